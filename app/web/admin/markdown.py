"""Parses the Markdown of the playground's replies."""

from typing import Any

from fastapi import Response
from pydantic import BaseModel, Field

from app.web.admin.route import AdminRoute, Listing, admin_router
from converters.jsonio import dumps

_MOST_CHARACTERS = 300_000


class _LongTextRoute(AdminRoute):
    # JSON spends at most six bytes on a character.
    most_body_bytes = 6 * _MOST_CHARACTERS + 1024


router = admin_router(_LongTextRoute)


class Markdown(BaseModel):
    """A reply, or as much of it as has come."""

    text: str = Field(max_length=_MOST_CHARACTERS)
    highlight: bool = Field(default=False, description="Whether to colour the code, which takes longer.")


@router.post("/markdown", summary="Markdown as a tree of safe elements", response_model=Listing[dict[str, Any]])
def format_markdown(markdown: Markdown) -> Response:
    """Lists the text's blocks, for the playground. Nothing is kept."""
    # The parsers load at first use. FastAPI runs a plain function in a thread, so neither step holds up a request.
    from app.web.console.markdown import parse_markdown

    blocks = parse_markdown(markdown.text, markdown.highlight)
    return Response(dumps({"data": blocks}), media_type="application/json")
