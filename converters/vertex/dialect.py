"""Vertex AI's dialect of Gemini's format."""

from dataclasses import dataclass

from converters.adjustments import Adjustments
from converters.dialect import Dialect
from converters.jsonio import Json
from converters.profiles import Profile
from converters.vertex import embeddings
from converters.vertex.request import fit_count, fit_generate


@dataclass
class VertexDialect(Dialect):
    """Fits requests to Vertex AI. `has_flex` says whether the flex tier can be asked for."""

    has_flex: bool
    issuer = "vertex"
    needs_media_types = True
    can_exclude_domains = True
    takes_vertex_fields = True
    lists_every_model = False

    def fit(self, method: str, body: Json, profile: Profile, adjustments: Adjustments) -> Json:
        if method == "generate":
            return fit_generate(body, self.has_flex, adjustments)
        if method == "count_tokens":
            return fit_count(body, adjustments)
        return embeddings.fit_embed(body, method == "embed", profile, adjustments)

    def embedding_batches(self, requests: list[Json], profile: Profile) -> list[list[Json]]:
        return embeddings.batches(requests, profile)
