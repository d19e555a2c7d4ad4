from typing import get_args

from app.flows.upstream_formats import UpstreamFormats
from providers.base import WireFormat
from providers.traits import FORMAT_TRAITS


async def test_every_wire_format_has_its_flows_and_its_traits(app_in_process):
    formats = app_in_process().gateway.parts[UpstreamFormats]
    assert set(get_args(WireFormat)) == set(formats.table) == set(FORMAT_TRAITS)
