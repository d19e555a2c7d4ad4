"""How one of Google's APIs differs from the Gemini format that every translation writes."""

from converters.adjustments import Adjustments
from converters.embeddings import in_batches
from converters.jsonio import Json
from converters.profiles import Profile
from converters.state.restoring import GEMINI


class Dialect:
    """The Developer API's, which differs in nothing."""

    issuer = GEMINI
    """Signatures hold wherever this is the same."""
    needs_media_types = False
    """Whether a link must come with its media type."""
    lists_every_model = True

    def fit(self, method: str, body: Json, profile: Profile, adjustments: Adjustments) -> Json:
        """The body as this API takes it. The one given is not changed."""
        return body

    def embedding_batches(self, requests: list[Json], profile: Profile) -> list[list[Json]]:
        """The requests, in order, in groups that one call can take."""
        return in_batches(requests)


DEVELOPER_API = Dialect()
