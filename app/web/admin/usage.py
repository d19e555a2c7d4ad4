"""/admin/usage"""

from contextlib import suppress
from typing import Annotated, Literal

from fastapi import Query, Response

from app.store.base import StoreError
from app.usage.ledger import Ledger
from app.usage.reports import By, Question, report
from app.usage.spreadsheet import as_csv
from app.web.admin.route import admin_router, part
from converters.billing.prices import PRICES_DATE
from converters.jsonio import dumps

router = admin_router()


@router.get("/usage")
async def usage(
    ledger: Annotated[Ledger, part(Ledger)],
    by: Literal[By, ""] = "client",
    since: Annotated[str, Query(alias="from", description="A day, a month or a time, in UTC")] = "",
    until: Annotated[str, Query(alias="to", description="A day or a month is included whole")] = "",
    client: str = "",
    team: str = "",
    model: str = "",
    format: Literal["json", "csv", ""] = "json",
) -> Response:
    """Requests, tokens and estimated cost, added up over every worker and replica."""
    # A store that refuses writes can still be read.
    with suppress(StoreError):
        await ledger.flush()
    question = Question(by or "client", since, until, client or None, model or None, team or None)
    found = await report(ledger.records, question)
    if format == "csv":
        saved_as = {"content-disposition": f'attachment; filename="usage-by-{found.by}.csv"'}
        return Response(as_csv(found), media_type="text/csv", headers=saved_as)
    body = {"data": found.rows, "from": found.since, "to": found.until, "prices_date": PRICES_DATE}
    return Response(dumps(body), media_type="application/json")
