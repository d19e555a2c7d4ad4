"""Reads /metrics."""

from prometheus_client.parser import text_string_to_metric_families


async def samples(app, name, label):
    families = text_string_to_metric_families((await app.get("/metrics")).text)
    return {s.labels[label]: s.value for family in families for s in family.samples if s.name == name}
