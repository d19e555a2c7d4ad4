"""Keeps the old imports of `converters` and `providers` working after a module or a name has moved.

An old module imports as the very same object as its new one, and an old name gives the same object as its new one.
So patches and `isinstance` work across the two. To move or rename something that a release offered, add a row here.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

MOVED_MODULES = {
    "converters.completion": "converters.chat.completion",
    "converters.cost": "converters.billing.cost",
    "converters.defaults": "converters.chat.defaults",
    "converters.files": "converters.resources.files",
    "converters.json_pieces": "converters.jsonio.pieces",
    "converters.json_weight": "converters.jsonio.weight",
    "converters.long_strings": "converters.jsonio.long_strings",
    "converters.open_world": "converters.chat.unknown_types",
    "converters.openai_to_gemini.finish": "converters.finish_reasons",
    "converters.openai_to_gemini.images": "converters.media.images",
    "converters.openai_to_gemini.one_shot": "converters.media.one_shot",
    "converters.openai_to_gemini.options": "converters.chat.options",
    "converters.openai_to_gemini.pairing": "converters.chat.pairing",
    "converters.openai_to_gemini.signatures": "converters.chat.signatures",
    "converters.openai_to_gemini.spacing": "converters.media.spacing",
    "converters.openai_to_gemini.speech": "converters.media.speech",
    "converters.openai_to_gemini.stops": "converters.chat.stops",
    "converters.openai_to_gemini.transcription": "converters.media.transcription",
    "converters.openai_to_gemini.translation": "converters.media.translation",
    "converters.paging": "converters.resources.paging",
    "converters.prices": "converters.billing.prices",
    "converters.receipt": "converters.billing.receipt",
    "converters.refusals": "converters.openai_to_gemini.refusals",
    "converters.responses.painter": "converters.responses.image_tool",
    "converters.resumable": "converters.resources.resumable",
    "converters.text_completions": "converters.legacy_completions",
    "converters.text_filters": "converters.chat.text_filters",
    "converters.things": "converters.resources.names",
    "converters.tokens": "converters.billing.tokens",
    "converters.usage": "converters.billing.usage",
    "providers.fairness": "providers.scheduling",
    "providers.timers": "providers.scheduling",
    "providers.bodies": "providers.http.bodies",
    "providers.httpx_transport": "providers.http.httpx_transport",
    "providers.network": "providers.http.network",
    "providers.proxies": "providers.http.proxies",
}
"""Each old module, and the module that it is today."""

MOVED_NAMES = {
    "converters.batches.jobs": {"Progress": "converters.batches.jobs.JobProgress"},
    "converters.batches.matching": {"Matcher": "converters._retired.Matcher"},
    "converters.batches.notes": {
        "MAX_NOTEBOOK_BYTES": "converters.batches.notes.MAX_PACKED_BYTES",
        "Notebook": "converters.batches.notes.LineNotes",
        "NotebookWriter": "converters.batches.notes.LineNotesWriter",
    },
    "converters.chat.completion": {"as_chunks": "converters._retired.as_chunks"},
    "converters.errors": {"scrubbed": "converters.redaction.scrubbed"},
    "converters.expansion": {"Expansion": "converters.expansion.ExpansionLimit"},
    "converters.gemini_to_openai.history": {"openai_name": "converters.chat.tools.openai_name"},
    "converters.media.speech": {
        "EXTRA_ENCODINGS": "converters.media.encoders.EXTRA_ENCODINGS",
        "Encoding": "converters.media.encoders.Encoding",
    },
    "converters.media.transcription": {
        "diarized_events": "converters._retired.diarized_events",
        "text_events": "converters._retired.text_events",
    },
    "converters.messages.history": {"Transcript": "converters.messages.history.MessagesHistory"},
    "converters.openai_server.reply": {"FAILED_REASONS": "converters.chat.fields.FAILED_REASONS"},
    "converters.openai_to_gemini.content": {
        "MAX_LINK_LENGTH": "converters.chat.attachments.MAX_LINK_LENGTH",
        "Download": "converters.chat.attachments.Download",
        "Link": "converters.chat.attachments.Link",
        "split_url": "converters.chat.attachments.split_url",
        "standard_base64": "converters.chat.attachments.standard_base64",
    },
    "converters.openai_to_gemini.embeddings": {
        "MAX_INPUTS": "converters.embeddings.MAX_INPUTS",
        "MAX_TOKENS_IN_ARRAY": "converters.embeddings.MAX_TOKENS_IN_ARRAY",
        "input_items": "converters.embeddings.input_items",
        "input_texts": "converters.embeddings.input_texts",
        "in_batches": "converters.embeddings.in_batches",
        "require_one_each": "converters.embeddings.require_one_each",
    },
    "converters.openai_to_gemini.generation": {"SAMPLING": "converters.chat.fields.SAMPLING"},
    "converters.openai_to_gemini.history": {
        "NO_RESULT": "converters.chat.pairing.NO_RESULT",
        "in_system_tags": "converters.chat.content.in_system_tags",
        "orphan_heading": "converters.chat.pairing.orphan_heading",
    },
    "converters.openai_to_gemini.reply": {"code_as_text": "converters.chat.content.code_as_text"},
    "converters.openai_to_gemini.request": {"HARMLESS_FIELDS": "converters.chat.fields.HARMLESS_FIELDS"},
    "converters.openai_to_gemini.schema": {
        "map_children": "converters.chat.json_schema.map_children",
        "resolve_reference": "converters.chat.json_schema.resolve_reference",
    },
    "converters.openai_to_gemini.thinking": {"effort_for_budget": "converters.chat.effort.effort_for_budget"},
    "converters.openai_to_gemini.tools": {
        "CUSTOM_INPUT": "converters.chat.tools.CUSTOM_INPUT",
        "custom_as_function": "converters.chat.tools.custom_as_function",
    },
    "converters.responses.content": {
        "Content": "converters.chat.content.Content",
        "simplest": "converters.chat.content.simplest",
    },
    "converters.resources.paging": {"gemini_page": "converters._retired.gemini_page"},
    "converters.responses.image_tool": {"with_painter": "converters._retired.with_painter"},
    "converters.responses.items": {"Transcript": "converters.responses.items.ResponsesHistory"},
    "converters.state.envelope": {
        "Records": "converters.state.envelope.CallRecords",
        "Baggage": "converters.state.envelope.CarriedRecords",
    },
    "converters.state.keys": {"Trail": "converters.state.keys.HistoryDigest"},
    "converters.state.native": {
        "is_models": "converters.state.native.is_model_turn",
        "resigned": "converters.state.native.with_placeholder_signatures",
    },
    "providers.demo.storage": {"MOST_THINGS": "providers.demo.storage.MOST_RESOURCES"},
    "providers.resources": {
        "Progress": "providers.resources.UploadProgress",
        "Resources": "providers.resources.ResourceApi",
        "resources_of": "providers.resources.resource_api_of",
    },
}
"""For a module of today: each name that it used to have, and where that is now."""


class _MovedModuleLoader(Loader):
    """Loads an old module by putting the new one in its place."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED_MODULES[module.__name__])


class _MovedNamesLoader(Loader):
    """Loads a module as usual, and gives it a `__getattr__` that finds its old names."""

    def __init__(self, spec: ModuleSpec, usual: Loader) -> None:
        self._spec = spec
        self._usual = usual

    def exec_module(self, module: ModuleType) -> None:
        # Tracebacks and `inspect` ask the loader for the source, so the module keeps the usual one.
        module.__loader__ = self._spec.loader = self._usual
        vars(module)["__getattr__"] = partial(_moved_name, module.__name__)
        self._usual.exec_module(module)


def _moved_name(module: str, name: str) -> object:
    if name not in MOVED_NAMES[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    new_module, _, new_name = MOVED_NAMES[module][name].rpartition(".")
    return getattr(import_module(new_module), new_name)


class _Finder:
    """Takes over the import of the modules in the two tables, and leaves all others to Python."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in MOVED_MODULES:
            return ModuleSpec(name, _MovedModuleLoader())
        if name not in MOVED_NAMES:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec and spec.loader:
            spec.loader = _MovedNamesLoader(spec, spec.loader)
        return spec


sys.meta_path.insert(0, _Finder())
