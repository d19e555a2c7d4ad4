"""Our prices, profiles and shipped names, held against the model lists in the vendors' installed SDKs.

A failure after an SDK's upgrade means that it lists a new model. Price it or map it, and add it here.
"""

import re
from datetime import UTC, datetime
from importlib import import_module
from typing import get_args

import pytest

from app.config.loading import load_config
from app.registry import Registry
from converters.billing.prices import PRICES_DATE, UNPRICED, list_price
from converters.profiles import profile_for
from tests.support.gateway import ROOT

TODAY = datetime.fromisoformat(PRICES_DATE).replace(tzinfo=UTC).timestamp()
SMALL, MEDIUM, LARGE = "gemini-3.5-flash-lite", "gemini-3.8-flash", "gemini-4-hydrogen"
# The first row that matches a whole name, less its date, gives its size. A tier with a new name matches none.
SIZES = [
    (r"gpt-3\.5-.*|gpt-4o-mini.*|gpt-[\d.]+-(nano|luna)(-\w+)?|claude-haiku-[\d-]+", SMALL),
    (r"(gpt-[\d.]+|gpt-audio|o\d|codex)-(mini|terra)(-.+)?|claude-sonnet-[\d-]+", MEDIUM),
    (r"gpt-4o?(-.+)?|chatgpt-4o-latest|o\d(-preview|-pro|-deep-research)?", LARGE),
    (r"gpt-[\d.]+(-(pro|codex|chat|sol|astra|cyber|rosalind)(-\w+)?)?|gpt-(daybreak|rosalind)-.+", LARGE),
    (r"claude-(opus|fable|mythos)-[\d-]+", LARGE),
]
# The first needs OpenAI's computer tool, and the second makes music.
NOT_SERVED = ("computer-use-preview", "lyria-")
GEMINI_CLI_DEFAULTS = [SMALL, MEDIUM, "gemini-3.1-pro-preview-customtools", "gemini-3-flash-preview"]


def literals(annotation):
    if isinstance(annotation, str):
        return [annotation]
    return [name for part in get_args(annotation) for name in literals(part)]


def listed(module, alias):
    names = literals(getattr(import_module(module), alias))
    assert names, f"{module}.{alias} lists no model"
    return names


def served(names):
    return [name for name in names if not name.startswith(NOT_SERVED)]


def expected_size(name):
    undated = re.sub(r"-\d{4}-\d\d-\d\d$", "", name)
    return next((model for pattern, model in SIZES if re.fullmatch(pattern, undated)), "a tier that SIZES lacks")


@pytest.fixture(scope="module")
def shipped():
    return Registry.of(load_config(ROOT / "config.yaml", variables={}))


@pytest.fixture(scope="module")
def google_models():
    # The SDK has its list nowhere in public.
    return listed("google.genai._gaos.types.interactions.model", "Model")


def test_each_of_googles_models_has_a_price_or_a_reason(google_models):
    assert {name for name in google_models if not list_price(name, TODAY)} == set(UNPRICED)


def test_what_the_shipped_names_and_gemini_cli_reach_has_a_price(shipped):
    aliases = [target.model for target in map(shipped.target, shipped.names) if not target.is_wildcard]
    assert [model for model in aliases + GEMINI_CLI_DEFAULTS if not list_price(model, TODAY)] == []


def test_googles_names_are_let_through_unchanged(shipped, google_models):
    names = served(google_models)
    assert [shipped.resolve(name)[0].model for name in names] == names


def test_profiles_and_prices_agree_on_which_models_make_pictures(google_models):
    prices = {name: list_price(name, TODAY) for name in google_models if name not in UNPRICED}
    by_price = {name for name, price in prices.items() if price.image_output}
    assert {name for name in prices if profile_for(name).kind == "image"} == by_price


def test_each_of_googles_models_has_a_profile_of_its_kind(google_models):
    words = {"image": "image", "banana": "image", "tts": "speech", "transcribe": "transcription"}
    for name in served(google_models):
        kind = next((kind for word, kind in words.items() if word in name), "chat")
        assert profile_for(name).kind == kind, name


@pytest.mark.parametrize(
    ("module", "alias"), [("openai.types", "AllModels"), ("anthropic.types", "Model")], ids=["openai", "anthropic"]
)
def test_chat_names_reach_a_model_of_their_size(shipped, module, alias):
    names = served(listed(module, alias))
    assert {name: shipped.resolve(name)[0].model for name in names} == {name: expected_size(name) for name in names}


@pytest.mark.parametrize(
    ("module", "alias", "kind"),
    [
        ("openai.types", "EmbeddingModel", "embedding"),
        ("openai.types", "ImageModel", "image"),
        ("openai.types", "AudioModel", "transcription"),
        ("openai.types.audio", "SpeechModel", "speech"),
    ],
)
def test_other_names_reach_a_model_of_their_kind(shipped, module, alias, kind):
    names = listed(module, alias)
    assert {name: shipped.resolve(name)[0].profile.kind for name in names} == dict.fromkeys(names, kind)


@pytest.mark.parametrize("family", ["opus", "sonnet", "haiku"])
def test_the_newest_claude_of_each_family_is_listed_by_name(shipped, family):
    """Claude Code offers only the names in the model list."""
    names = [name for name in listed("anthropic.types", "Model") if family in name]
    newest = max(names, key=lambda name: [int(number) for number in re.findall(r"\d+", name)])
    assert newest in shipped.exact_names
