"""What the history can be asked for. The admin routes and the command line share it."""

from pydantic import BaseModel, Field, field_validator

from app.journal.lanes import ENTRIES, FAILURES, STRANGERS
from app.journal.rows import position_at, tag
from app.store.history import LAST_POSITION, Search
from app.usage.moments import read_moment
from converters.errors import InvalidRequest

LARGEST_PAGE = 2000


class Filters(BaseModel):
    """Exact filters. A request must pass all that are given."""

    client: str | None = None
    team: str | None = None
    model: str | None = Field(default=None, description="The requested or the served model, or any that was tried")
    provider: str | None = Field(default=None, description="On any attempt")
    key: str | None = Field(default=None, description="A key's label, such as gemini#1, on any attempt")
    route: str | None = None
    status: int | None = Field(default=None, ge=100, le=599)
    failed: bool | None = None
    cause: str | None = None
    since: str | None = Field(default=None, alias="from", description="A day, a month or a time, in UTC")
    until: str | None = Field(default=None, alias="to", description="A day or a month is included whole")

    @field_validator(*__annotations__, mode="before")
    @classmethod
    def _empty_is_absent(cls, value: object) -> object:
        return None if value == "" else value

    def search(self, oldest: int) -> Search:
        """Returns the store's search for these filters, back to the position `oldest`. Raises for a bad range."""
        start = 0
        end = LAST_POSITION
        if self.since:
            start = _position(self.since, "from", is_end=False)
        if self.until:
            end = _position(self.until, "to", is_end=True)
        if self.since and self.until and start >= end:
            raise InvalidRequest("'from' must be earlier than 'to'.", param="from")
        values = self.model_dump(include=Filters.model_fields.keys() - {"since", "until"}, exclude_none=True)
        lanes = (FAILURES, STRANGERS) if self.failed else tuple(ENTRIES.lanes)
        return Search(lanes, tuple(tag(name, value) for name, value in values.items()), max(start, oldest), end)


class PageQuestion(Filters):
    """Filters, and which page of the matching requests is wanted."""

    limit: int = Field(default=100, ge=1, description=f"A page has at most {LARGEST_PAGE:,} requests")
    after: str | None = Field(default=None, description="The `next` of the page before, or its last id")


def _position(text: str, param: str, is_end: bool) -> int:
    return min(max(position_at(read_moment(text, param, is_end=is_end)), 0), LAST_POSITION)
