"""How a resource stands in the store: its record, its claim and its places in the index. No stored name may change."""

import math
import time
from dataclasses import dataclass, field

import orjson

from app.archives.shares import share_amounts
from app.context import Home
from app.store.indexes import IndexEntry, member
from converters.jsonio import Json

CLAIMS = "things"
"""Each name's expiry and owner. A claim is written with its record, and outlasts it."""
CLAIMS_BY_EXPIRY = "index:expiring:things"
# Google's clock is not ours, and a cache that outlived its claim would be anybody's.
_CLAIM_OUTLASTS_SECONDS = 600
# About what a resource's claim and its place in the index take.
OVERHEAD_BYTES = 1500


@dataclass(frozen=True)
class Resource:
    """The gateway's record of a file, cache, batch or open upload: its owner, and the key that it lives on."""

    kind: str
    name: str
    """Unique among all kinds, as `files/abc` is."""
    owner: str
    """A caller's scope."""
    home: Home
    expires: float
    fields: Json = field(default_factory=dict)
    """Whatever its kind needs. A listing reads a page of them, so they stay small."""
    created: float = field(default_factory=lambda: time.time())


def table_of(owner: str) -> str:
    """Names the table of an owner's records."""
    return f"things:{owner}"


def listing_of(owner: str, kind: str, purpose: str | None = None) -> str:
    """Names the ordered set of an owner's resources of one kind, by time of creation."""
    return f"index:created:{kind}:{purpose or ''}:{owner}"


def by_expiry_of(owner: str) -> str:
    """Names the ordered set of an owner's resources, by time of expiry."""
    return f"index:expiring:things:{owner}"


def homes_of(owner: str) -> str:
    """Names the table that counts an owner's resources on each key."""
    return f"index:homes:{owner}"


def at_home(owner: str, key: str) -> str:
    """Names the ordered set of an owner's resources on one key, by time of creation."""
    return f"index:home:{key}:{owner}"


def by_creation(resource: Resource) -> str:
    """Returns a resource's member in the sets that are ordered by time of creation."""
    return member(resource.created, resource.name)


def index_entry(table: str, name: str, value: bytes) -> IndexEntry:
    """Says where a claim or a record stands in the index."""
    if table == CLAIMS:
        expires, _ = orjson.loads(value)
        return IndexEntry([(CLAIMS_BY_EXPIRY, member(expires, name))])
    resource = _parse(value)
    owner = resource.owner
    kind = resource.kind
    purpose = resource.fields.get("purpose")
    if kind == "upload":
        # It stands where its file will, because a replica that keeps no index may be the one to finish it.
        kind, purpose = "file", "user_data"
    ordered_sets = [listing_of(owner, kind), at_home(owner, resource.home.key)]
    if purpose:
        ordered_sets.append(listing_of(owner, kind, purpose))
    members = [(ordered_set, by_creation(resource)) for ordered_set in ordered_sets]
    members.append((by_expiry_of(owner), member(resource.expires, name)))
    amounts = [(homes_of(owner), resource.home.key, 1), *share_amounts(owner, len(value) + OVERHEAD_BYTES)]
    return IndexEntry(members, amounts)


def claims_of(resource: Resource) -> dict[str, bytes | None]:
    """Returns the stored claims on a resource's name and, for a batch, on that of its result file at Gemini."""
    claim = orjson.dumps([math.ceil(resource.expires) + _CLAIM_OUTLASTS_SECONDS, resource.owner])
    results = resource.fields.get("job", {}).get("results")
    return {name: claim for name in (resource.name, results) if name}


def claim_owner(claim: bytes) -> str:
    """Returns the owner that a stored claim names."""
    _, owner = orjson.loads(claim)
    return str(owner)


def has_expired(claim: bytes) -> bool:
    """Whether a stored claim's time is up."""
    expires, _ = orjson.loads(claim)
    return bool(expires <= time.time())


def _parse(record: bytes) -> Resource:
    fields = orjson.loads(record)
    return Resource(**fields | {"home": Home(**fields["home"])})


def live_resource(record: bytes | None) -> Resource | None:
    """Parses a stored record. Returns None if there is none, or if it has expired."""
    if not record:
        return None
    resource = _parse(record)
    return resource if resource.expires > time.time() else None


def unless_expired(record: bytes) -> bytes | None:
    """Returns a stored record as it is, or None if its time is up."""
    return record if live_resource(record) else None
