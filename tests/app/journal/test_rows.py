"""The stored form of an entry."""

from app.journal.rows import entry_in
from app.store.history import Row

STORED = bytes.fromhex("ab2639e16077057221520b00")


def test_a_stored_row_still_opens():
    entry = entry_in(Row(0, "", "", STORED))
    assert entry == {"route": "chat_completions", "client": "anonymous", "upstream_status": 200, "trace_id": ""}
