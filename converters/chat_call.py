"""A chat request together with what the chat format cannot say.

Chat is the hub: Responses, Messages and legacy completions are rewritten as chat, so that repairs, schemas and
signatures exist once. Whatever such a client needs beyond chat's fields travels beside the body, in a `ChatCall`.
"""

from dataclasses import dataclass, field, replace

from converters.adjustments import Adjustments
from converters.chat.domains import DomainFilter, read_search_filters
from converters.chat.options import with_google_options
from converters.chat.stops import NamedStops
from converters.jsonio import Json
from converters.state.envelope import CarriedRecords


@dataclass(slots=True)
class ChatCall:
    """A chat request, and what its client needs beyond it."""

    body: Json
    is_translated: bool = False
    """Whether the gateway wrote the body from another format. A client's own chat body is changed less."""
    carried: CarriedRecords | None = None
    """The signatures and reasoning that the client holds for the gateway, if its format has a place for them."""
    google_options: Json = field(default_factory=dict)
    """Gemini options, with camelCase keys. They yield to the body's own, and win over the model's defaults."""
    reports_matched_stop: bool = False
    """Whether the client must learn which stop sequence matched. No upstream says, so the gateway applies them all."""
    least_thinking: bool = False
    """Whether the client switched thinking off. Few models can stop, so their thoughts must not use up its limit."""
    keeps_fences: bool = False
    """Whether the reply's text must stay as the model wrote it, though JSON is asked for and it may be in a fence."""
    search_domains: DomainFilter | None = None
    """The domains that a web search is held to."""
    fetch_domains: DomainFilter | None = None
    """The domains that the model's own fetching of pages is held to."""

    @classmethod
    def from_body(cls, body: Json, is_translated: bool = False) -> "ChatCall":
        """Returns the call for a body that came alone, such as one from `as_body`."""
        return cls(body, is_translated, reports_matched_stop=isinstance(body.get("stop"), NamedStops))

    def with_search_filters_read(self, adjustments: Adjustments) -> "ChatCall":
        """Returns the call with any `web_search_options.filters` moved from its body into `search_domains`."""
        search = self.body.get("web_search_options")
        if not isinstance(search, dict) or "filters" not in search:
            return self
        domains = read_search_filters(search, "web_search_options", "web_search_options.filters", adjustments)
        others = {name: value for name, value in search.items() if name != "filters"}
        return replace(self, body=self.body | {"web_search_options": others}, search_domains=domains)

    def as_body(self) -> Json:
        """Returns one chat body with the options and stops folded in, for a program that passes only bodies on."""
        body = self.body
        if self.reports_matched_stop and body.get("stop"):
            body = body | {"stop": NamedStops(body["stop"])}
        if self.search_domains:
            body = body | {"web_search_options": {"filters": self.search_domains.as_json()}}
        if self.google_options:
            body = with_google_options(body, self.google_options)
        return body
