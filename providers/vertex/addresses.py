"""Vertex AI's hosts and paths."""

import re

from providers.base import GLOBAL, LOCATION_NAME, PROJECT_NAME

# The list of models is in no other version.
LISTING_VERSION = "v1beta1"
_MULTI_REGIONS = ("us", "eu")


def host_for(location: str) -> str:
    """Returns the host that serves a location: the global one, a multi-region's or a region's."""
    _require(LOCATION_NAME, location, "location")
    if location == GLOBAL:
        return "aiplatform.googleapis.com"
    if location in _MULTI_REGIONS:
        return f"aiplatform.{location}.rep.googleapis.com"
    return f"{location}-aiplatform.googleapis.com"


def root_and_version(base_url: str | None, location: str) -> tuple[str, str]:
    """Returns the root URL and the API version, from `base_url` if it is set and else from the location."""
    url = (base_url or f"https://{host_for(location)}").rstrip("/")
    root, _, last = url.rpartition("/")
    if last in ("v1", "v1beta1"):
        return root, last
    return url, "v1beta1"


def models_path(project: str | None, location: str) -> str:
    """Returns the path under which Google's models are. With no project, it is the path of express mode."""
    if project is None:
        return "publishers/google/models"
    _require(PROJECT_NAME, project, "project")
    _require(LOCATION_NAME, location, "location")
    return f"projects/{project}/locations/{location}/publishers/google/models"


def _require(form: re.Pattern[str], name: str, what: str) -> None:
    if not form.fullmatch(name):
        raise ValueError(f"not the name of a {what}")
