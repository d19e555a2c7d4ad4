"""Finds the providers that other installed packages offer as entry points."""

import inspect
from collections.abc import Callable
from importlib import invalidate_caches
from importlib.metadata import EntryPoint, entry_points
from typing import get_args

from providers.base import Connection, Provider, WireFormat

GROUP = "gemini_gateway.providers"
_METHODS = ("call", "stream", "list_models", "check", "close")


class PluginError(ValueError):
    """An installed package offers a provider that cannot be used."""


def installed_types() -> frozenset[str]:
    """The names of the provider types on offer. No package is imported."""
    return frozenset(entry_points(group=GROUP).names)


def load_plugin(kind: str) -> Callable[[Connection], Provider] | None:
    """Imports the provider class that an installed package offers as this type, if one does."""
    # The package may have been installed since the process started, ahead of a reload.
    invalidate_caches()
    offers = list(entry_points(group=GROUP, name=kind))
    if not offers:
        return None
    if len({offer.value for offer in offers}) > 1:
        sources = " and by ".join(sorted(map(_source, offers)))
        raise PluginError(f"the type '{kind}' is offered by {sources}. Uninstall all but one")
    subject = f"the type '{kind}', from {_source(offers[0])},"
    try:
        loaded: Callable[[Connection], Provider] = offers[0].load()
    except (Exception, SystemExit) as error:
        raise PluginError(f"{subject} could not be imported: {type(error).__name__}: {error}") from error
    if fault := _shape_fault(loaded):
        raise PluginError(f"{subject} is not a provider: {fault}")
    return loaded


def _source(offer: EntryPoint) -> str:
    package = offer.dist.name if offer.dist else "unknown"
    return f"the package {package} ({offer.value})"


def _shape_fault(loaded: object) -> str | None:
    """Says how this falls short of the `Provider` protocol, so that the fault shows before the first request."""
    if not inspect.isclass(loaded):
        return "its entry point must name a class"
    if getattr(loaded, "format", None) not in get_args(WireFormat):
        return f"its class must set 'format' to one of: {', '.join(get_args(WireFormat))}"
    if not isinstance(getattr(loaded, "capabilities", None), frozenset | set):
        return "its class must set 'capabilities' to a frozenset, such as frozenset({'chat'})"
    if missing := [name for name in _METHODS if not callable(getattr(loaded, name, None))]:
        return f"its class lacks the methods: {', '.join(missing)}"
    try:
        inspect.signature(loaded).bind("connection")
    except (TypeError, ValueError):
        return "its class must be built from one argument, the Connection"
    return None
