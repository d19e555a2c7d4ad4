"""Whether requests are traced. FastAPI imports OpenTelemetry's API; the SDK and our spans load only when needed."""

import os
import sys

from opentelemetry.trace import get_current_span

from app.config.schema import missing_extra
from providers.base import Provider
from providers.traits import Traits

_SWITCHES = ("OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "OTEL_TRACES_EXPORTER")


def is_wanted() -> bool:
    """Tells whether the standard variables ask for traces."""
    disabled = os.environ.get("OTEL_SDK_DISABLED", "").strip().lower() == "true"
    no_exporter = os.environ.get("OTEL_TRACES_EXPORTER", "").strip().lower() == "none"
    return not disabled and not no_exporter and any(os.environ.get(name, "").strip() for name in _SWITCHES)


def may_be_observed() -> bool:
    """Tells whether OpenTelemetry may be set up: by us, by FastAPI or by a program that launched this one."""
    return "opentelemetry.sdk" in sys.modules or any(name.startswith("OTEL_") for name in os.environ)


def start_exporting() -> str | None:
    """Sends this process's traces where the variables say. Returns what is wrong, if that cannot be done."""
    how_to_install = missing_extra("opentelemetry.exporter.otlp.proto.http", "otel")
    if how_to_install:
        return how_to_install
    from app.telemetry.exporting import install_provider

    return install_provider()


def current_trace_id() -> str | None:
    """Returns the current trace's id in hex, or None outside a trace."""
    span = get_current_span().get_span_context()
    return f"{span.trace_id:032x}" if span.is_valid else None


def traced(provider: Provider, traits: Traits) -> Provider:
    """Wraps a provider so that its model calls are recorded as spans."""
    from app.telemetry.spans import TracedProvider

    return TracedProvider(provider, traits)
