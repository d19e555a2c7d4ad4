"""Sets OpenTelemetry's SDK up from the standard variables. Needs the `otel` extra."""

import os
from importlib.metadata import entry_points, version

from opentelemetry import trace
from opentelemetry.sdk.resources import OTELResourceDetector, Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor

_OTLP_EXPORTERS = {"http/protobuf": "otlp_proto_http", "grpc": "otlp_proto_grpc"}


def install_provider() -> str | None:
    """Installs the global tracer provider with its exporters. Returns what is wrong, if that cannot be done."""
    if isinstance(trace.get_tracer_provider(), TracerProvider):
        return None  # A launcher such as opentelemetry-instrument has done it.
    installed = entry_points(group="opentelemetry_traces_exporter")
    names = _exporter_names()
    for name in names:
        if name not in installed.names:
            return f"the exporter '{name}' is not installed. The 'otel' extra has 'console', and OTLP as http/protobuf"
    ours = Resource.create({"service.name": "gemini-gateway", "service.version": version("gemini-gateway")})
    try:
        provider = TracerProvider(resource=ours.merge(OTELResourceDetector().detect()))
        for name in names:
            provider.add_span_processor(BatchSpanProcessor(installed[name].load()()))
    except ValueError as error:
        return f"one of them has a value that OpenTelemetry refuses ({error})"
    trace.set_tracer_provider(provider)
    return None


def _exporter_names() -> list[str]:
    """Returns the entry point names of the exporters that the variables ask for."""
    protocol = os.environ.get("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL") or os.environ.get("OTEL_EXPORTER_OTLP_PROTOCOL")
    protocol = (protocol or "http/protobuf").strip()
    given = os.environ.get("OTEL_TRACES_EXPORTER", "").strip().lower() or "otlp"
    names = [name.strip() for name in given.split(",")]
    return [_OTLP_EXPORTERS.get(protocol, protocol) if name == "otlp" else name for name in names]
