"""Function declarations for Anthropic's client-side tools: bash, the text editor and memory.

Claude is trained on their arguments, so requests hold no schema for them. Any other model needs one.
"""

from converters.jsonio import Json


def _text(description: str) -> Json:
    return {"type": "string", "description": description}


def _commands(*names: str) -> Json:
    return {"type": "string", "enum": list(names)}


_EDITS = ("view", "create", "str_replace", "insert")
_FILE_ARGUMENTS = {
    "path": _text("The file or folder."),
    "view_range": {
        "type": "array",
        "items": {"type": "integer"},
        "description": "For view: the first and the last line, counted from 1. A last line of -1 means the end.",
    },
    "file_text": _text("For create: the whole text of the file."),
    "old_str": _text("For str_replace: the exact text to replace. It must occur once."),
    "new_str": _text("For str_replace: the text that takes its place."),
    "insert_line": {"type": "integer", "description": "For insert: the line after which the text goes, or 0."},
    "insert_text": _text("For insert: the text."),
}
_EDITOR = "Views a file or a folder, creates a file, or changes one."
# Editors before this version take the text of an insertion in `new_str`.
_INSERT_TEXT_SINCE = "text_editor_20250728"
_NO_UNDO_SINCE = "text_editor_20250429"


def declaration(family: str, dated_type: str) -> Json | None:
    """Returns the description and parameters of the function that stands for a tool, or None for an unknown tool.

    `family` is the tool's type without its date, as `bash` is for `bash_20250124`.
    """
    if family == "bash":
        restart = {"type": "boolean", "description": "Starts a new shell, instead of running a command."}
        arguments = {"command": _text("The command line."), "restart": restart}
        return _function("Runs a command in a bash shell that keeps its state between calls.", arguments, [])
    if family == "text_editor":
        return _function(_EDITOR, _editor_arguments(dated_type), ["command", "path"])
    if family == "memory":
        description = "Keeps notes between conversations, in files under /memories. View that folder before a task."
        renaming = {"old_path": _text("For rename: the present path."), "new_path": _text("For rename: the new path.")}
        arguments = {"command": _commands(*_EDITS, "delete", "rename"), **_FILE_ARGUMENTS, **renaming}
        return _function(description, arguments, ["command"])
    return None


def _editor_arguments(dated_type: str) -> Json:
    """Returns the arguments that this version of the text editor takes."""
    commands = list(_EDITS)
    if dated_type < _NO_UNDO_SINCE:
        commands.append("undo_edit")
    arguments = {"command": _commands(*commands), **_FILE_ARGUMENTS}
    if dated_type < _INSERT_TEXT_SINCE:
        del arguments["insert_text"]
        arguments["new_str"] = _text("For str_replace and insert: the new text.")
    return arguments


def _function(description: str, arguments: Json, required: list[str]) -> Json:
    return {"description": description, "parameters": {"type": "object", "properties": arguments, "required": required}}
