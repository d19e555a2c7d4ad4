"""How one of Google's APIs differs from the Gemini format that every translation writes."""

from converters.adjustments import Adjustments
from converters.embeddings import in_batches
from converters.jsonio import Json
from converters.profiles import Profile
from converters.state.restoring import GEMINI


class Dialect:
    """Fits requests to one of Google's APIs. This base class is the Developer API, which needs no changes."""

    issuer = GEMINI
    """The name in the records of its signatures. Upstreams with the same issuer accept each other's."""
    needs_media_types = False
    """Whether a link must come with its media type."""
    can_exclude_domains = False
    """Whether its search tool takes `excludeDomains`."""
    takes_vertex_fields = False
    """Whether it knows the request fields that only Vertex AI has."""
    lists_every_model = True
    """Whether a model that its listing lacks can be taken not to exist."""

    def fit(self, method: str, body: Json, profile: Profile, adjustments: Adjustments) -> Json:
        """Returns the body as this API takes it. The one given is not changed."""
        return body

    def embedding_batches(self, requests: list[Json], profile: Profile) -> list[list[Json]]:
        """Splits the requests, in order, into groups that one call can take."""
        return in_batches(requests)


DEVELOPER_API = Dialect()
