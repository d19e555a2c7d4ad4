"""The console's typedefs, against what the admin routes send."""

import re

from app.usage.reports import COLUMNS
from tests.support.gateway import ROOT

TYPEDEFS = (ROOT / "app" / "web" / "console" / "static" / "lib" / "replies.js").read_text()


def test_every_typed_field_is_one_that_the_gateway_sends(gateway):
    schemas = gateway.http.get("/openapi.json").json()["components"]["schemas"]
    sent = {name: set(schema.get("properties", ())) for name, schema in schemas.items()} | {"UsageRow": set(COLUMNS)}
    sent["RequestPage"] = sent["Page"]
    typedefs = re.findall(r"@typedef \{object\} (\w+)\n(.*?)\*/", TYPEDEFS, re.S)
    assert len(typedefs) == TYPEDEFS.count("@typedef {object}") > 0
    for name, body in typedefs:
        fields = set(re.findall(r"@property \{.*\} \[?(\w+)", body, re.M))
        assert fields and fields <= sent[name], name
