"""What the gateway must know of a provider, beyond the calls in its Protocol."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from converters.adjustments import Adjustments
from converters.billing.cost import Tariff
from converters.dialect import DEVELOPER_API, Dialect
from converters.jsonio import Json
from converters.model_rules import apply_to_gemini_body, apply_to_openai_body
from converters.passthrough import ReplyWatcher
from converters.profiles import Profile
from providers.base import Provider, WireFormat


@dataclass(frozen=True)
class Traits:
    """The facts about one provider. Its wire format decides them, unless the provider has attributes of its own."""

    needs_key: bool
    """Whether a call without a key is bound to fail."""
    takes_google_options: bool
    """Whether a chat request's `google` options and Google's hosted tools can be honoured."""
    uses_thought_signatures: bool
    """Whether the history goes upstream with Gemini's signatures, which hold for every provider of the same dialect."""
    tariff: Tariff
    name_in_traces: str
    generation_in_traces: str
    watch_event: Callable[[ReplyWatcher, Json], None]
    """Shows a watcher one event, or a whole reply, in this format."""
    apply_model_rules: Callable[[Json, Profile, str, Adjustments], Json]
    """Holds a body in this format to a profile. See `converters.model_rules`."""
    dialect: Dialect = DEVELOPER_API
    url: str | None = None


FORMAT_TRAITS: dict[WireFormat, Traits] = {
    "gemini": Traits(
        needs_key=True,
        takes_google_options=True,
        uses_thought_signatures=True,
        tariff=Tariff(is_google=True),
        name_in_traces="gcp.gemini",
        generation_in_traces="generate_content",
        watch_event=ReplyWatcher.read_gemini,
        apply_model_rules=apply_to_gemini_body,
    ),
    "openai": Traits(
        needs_key=False,
        takes_google_options=False,
        uses_thought_signatures=False,
        tariff=Tariff(is_google=False),
        name_in_traces="openai",
        generation_in_traces="chat",
        watch_event=ReplyWatcher.read_openai,
        apply_model_rules=apply_to_openai_body,
    ),
}
_OPTIONAL_ATTRIBUTES = ("url", "dialect", "tariff", "name_in_traces")


def traits_of(provider: Provider) -> Traits:
    """Returns the traits of the provider's format, with those that the provider sets for itself."""
    own = {name: getattr(provider, name) for name in _OPTIONAL_ATTRIBUTES if getattr(provider, name, None)}
    return replace(FORMAT_TRAITS[provider.format], **own)
