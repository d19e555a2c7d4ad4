"""One call's cost. The expected values are worked out from Google's list prices."""

from datetime import datetime
from pathlib import Path

import pytest

from converters.billing.cost import Tariff, plain_decimal
from converters.billing.prices import PRICES_DATE
from converters.billing.receipt import Receipt

HYDROGEN = "gemini-4-hydrogen"
PRO = "gemini-3.1-pro-preview"
LITE = "gemini-2.5-flash-lite"
MILLION = 10**6
GOOGLE = Tariff()
WEB = {"webSearchQueries": ["", "a", "b"], "groundingChunks": [{"web": {}}]}
MAPS = {"groundingChunks": [{"maps": {}}]}


def cost(model, counts=None, on="2026-12-21T12:00", tariff=GOOGLE, served=None, **candidate):
    counts = {"promptTokenCount": MILLION} | (counts or {})
    receipt = Receipt.of_gemini({"usageMetadata": counts, "modelVersion": served, "candidates": [candidate]})
    # A stream repeats its metadata.
    receipt.read_gemini({"candidates": [candidate]})
    found = tariff.cost(model, None, receipt.gemini_usage(), receipt, datetime.fromisoformat(on + "Z").timestamp())
    return found and round(found, 9)


def modalities(**counts):
    return [{"modality": name, "tokenCount": count} for name, count in counts.items()]


HALF_CACHED = {"cachedContentTokenCount": 500_000}
AUDIO = {"promptTokensDetails": modalities(AUDIO=600_000, TEXT=400_000)}


@pytest.mark.parametrize(
    ("model", "counts", "dollars"),
    [
        (HYDROGEN, HALF_CACHED | {"candidatesTokenCount": 1000, "thoughtsTokenCount": 1000}, 0.75 + 0.0375 + 0.015),
        (HYDROGEN, HALF_CACHED | {"serviceTier": "flex"}, 0.7875 / 2),
        (HYDROGEN, HALF_CACHED | {"trafficType": "ON_DEMAND_PRIORITY"}, 0.7875 * 1.8),
        (HYDROGEN, AUDIO, 1.5),
        (PRO, HALF_CACHED | {"serviceTier": "flex"}, 1 + 0.2),
        (PRO, HALF_CACHED | {"serviceTier": "priority"}, 2.2 * 1.8),
        (PRO, {"promptTokenCount": 200_000, "candidatesTokenCount": 1000}, 0.4 + 0.012),
        (PRO, {"promptTokenCount": 200_001, "candidatesTokenCount": 1000}, 0.800004 + 0.018),
        (LITE, AUDIO, 0.18 + 0.04),
        (LITE, AUDIO | HALF_CACHED | {"cacheTokensDetails": modalities(AUDIO=500_000)}, 0.03 + 0.04 + 0.015),
        (LITE, AUDIO | HALF_CACHED, 0.15 + 0.003 + 0.004),
        ("gemini-embedding-2", {"promptTokenDetails": modalities(DOCUMENT=200_000, VIDEO=100_000)}, 0.09 + 1.2 + 0.14),
        (
            "gemini-3-pro-image",
            {"candidatesTokenCount": 1500, "candidatesTokensDetails": modalities(IMAGE=1000)},
            2.126,
        ),
        ("gemini-3.5-transcribe", {"serviceTier": "flex"}, 2),
        ("gemma-4-31b-it", {"candidatesTokenCount": 5}, 0),
        (HYDROGEN, {"cachedContentTokenCount": 2 * MILLION, "candidatesTokenCount": -9}, 0.075),
    ],
)
def test_tokens(model, counts, dollars):
    assert cost(model, counts) == pytest.approx(dollars)


@pytest.mark.parametrize(
    ("model", "candidate", "dollars"),
    [
        (HYDROGEN, {}, 3),
        (HYDROGEN, {"groundingMetadata": WEB}, 1.5 + 0.028),
        (HYDROGEN, {"groundingMetadata": WEB, "urlContextMetadata": {"urlMetadata": []}}, 3 + 0.028),
        (HYDROGEN, {"groundingMetadata": {"groundingChunks": [{"retrievedContext": {}}]}}, 3),
        (HYDROGEN, {"groundingMetadata": MAPS}, 1.5 + 0.014),
        (
            HYDROGEN,
            {"content": {"parts": [{"toolCall": {"toolType": "GOOGLE_SEARCH_WEB", "args": {"queries": ["a"]}}}]}},
            1.514,
        ),
        (LITE, {"groundingMetadata": WEB}, 0.1 + 0.035),
        (LITE, {"groundingMetadata": MAPS | {"webSearchQueries": ["a", "b"]}}, 0.1 + 0.025),
    ],
)
def test_built_in_tools(model, candidate, dollars):
    assert cost(model, {"toolUsePromptTokenCount": MILLION}, **candidate) == pytest.approx(dollars)


def test_tier_leaves_searches_alone():
    assert cost(HYDROGEN, {"serviceTier": "flex"}, groundingMetadata=WEB) == 0.778


@pytest.mark.parametrize(
    ("model", "on", "dollars"),
    [
        ("gemini-3.8-flash", "2026-12-31T23:59:59", 0.75),
        ("gemini-3.8-flash", "2027-01-01T00:00", 1.5),
        ("gemini-4-carbon", "2026-11-30T23:59", 2),
        ("gemini-4-carbon", "2026-12-01T00:00", 4),
        ("gemini-2.5-pro", "2026-11-30T23:59", 2.5),
        ("gemini-2.5-pro", "2026-12-01T00:00", 0.75),
        ("gemini-2.5-pro", "2027-01-01T00:00", 1.5),
    ],
)
def test_dates(model, on, dollars):
    assert cost(model, on=on) == dollars


@pytest.mark.parametrize(
    ("model", "served", "dollars"),
    [
        ("gemini-flash-latest", None, 0.75),
        ("gemini-flash-latest", "models/gemini-4-neon", 3),
        ("gemini-flash-latest", "gemini-9", None),
        (HYDROGEN, HYDROGEN + "-001", 1.5),
        ("gemini-3.8-flash-image", None, None),
        ("gemma-3-27b-it", None, None),
    ],
)
def test_names(model, served, dollars):
    assert cost(model, served=served) == dollars


@pytest.mark.parametrize(
    ("model", "dollars"),
    [
        (HYDROGEN, 1.65),
        (PRO, 4.4),
        ("gemini-3.7-flash", 0.825),
        ("gemini-nano-banana-2.1", 1.65),
        (LITE, 0.1),
        ("gemini-2.5-flash-image", 0.3),
        ("gemini-embedding-001", 0.15),
    ],
)
def test_a_vertex_region_costs_more_from_gemini_3_on(model, dollars):
    assert cost(model, tariff=Tariff(developer_api=False, surcharge=1.1)) == dollars


@pytest.mark.parametrize(
    ("model", "rate"),
    [
        ("gemini-nano-banana-2.1", 1.5),
        ("gemini-3-pro-image", 2),
        ("gemini-3.1-flash-image", 0.5),
        ("gemini-3.1-flash-lite-image", 0.25),
    ],
)
def test_only_vertex_discounts_the_cached_input_of_image_models(model, rate):
    all_cached = {"cachedContentTokenCount": MILLION}
    assert cost(model, all_cached, tariff=Tariff(developer_api=False)) == pytest.approx(rate / 10)
    assert cost(model, all_cached) == rate


@pytest.mark.parametrize(
    ("variant", "dollars"),
    [
        (f"{PRO}-customtools", 4),
        (f"{PRO}-05-20", 4),
        (f"{HYDROGEN}-001", 1.5),
        (f"{HYDROGEN}-2026-11-05", 1.5),
        ("gemini-3-flash-preview-12-2025", 0.5),
        ("gemini-3.8-flash-latest", 0.75),
        ("gemini-2.5-pro-002", 0.75),
        ("gemini-embedding-001", 0.15),
        ("gemini-embedding-002", None),
        (f"{HYDROGEN}-2", None),
        (f"{HYDROGEN}-preview", None),
    ],
)
def test_a_variant_costs_what_its_model_does(variant, dollars):
    assert cost(variant) == dollars


def test_other_tariffs():
    regional = Tariff(developer_api=False, surcharge=1.1)
    assert cost("gemini-2.5-pro", tariff=regional) == 2.5
    assert cost("gemma-4-31b-it", tariff=regional) is None
    assert cost(HYDROGEN, {"serviceTier": "standard"}, tariff=Tariff(tier="batch")) == 0.75
    assert cost(HYDROGEN, tariff=Tariff(is_google=False)) is None


@pytest.mark.parametrize(
    ("usage", "stated"),
    [
        ({"cost": 0, "cost_details": {"upstream_inference_cost": 2}}, 0),
        ({"cost": 0.5, "is_byok": True, "cost_details": {"upstream_inference_cost": 2}}, 2.5),
        *(({"cost": odd}, None) for odd in (-1, True, "1", {"total": 1}, 1e300)),
    ],
)
def test_stated_cost(usage, stated):
    assert Receipt.of_openai({"usage": usage}).stated_cost == stated


def test_decimal_has_no_exponent():
    assert [plain_decimal(value) for value in (0, 1.5e-8, 100.0, 0.1 + 0.2)] == ["0", "0.000000015", "100", "0.3"]


def test_docs_give_the_date_of_the_table():
    assert PRICES_DATE in (Path(__file__).parents[3] / "docs" / "cost.md").read_text()
