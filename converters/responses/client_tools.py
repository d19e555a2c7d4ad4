"""Function declarations for OpenAI's client-side tools: apply_patch, shell and local_shell.

OpenAI's models are trained on their arguments, so requests hold no schema for them. Any other model needs one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from converters.jsonio import Json, without_none

_TEXTS = {"type": "array", "items": {"type": "string"}, "minItems": 1}
_DIFF = (
    "For create_file: the file's lines, each with + in front. "
    "For update_file: one or more hunks. A hunk opens with a line of @@, which may go on with the text of a line above "
    "the change, such as a function's first. Then come lines that start with a space (unchanged), - (removed) or "
    "+ (added), with three unchanged lines on each side. No line numbers and no file headers."
)


@dataclass(frozen=True)
class ClientTool:
    """A built-in tool that the client runs, and how its calls map to those of a plain function."""

    name: str
    """The tool's type, and the name of the function that stands for it."""
    id_prefix: str
    field: str
    """The field of a call item that holds the function's arguments."""
    description: str
    properties: Json
    required: tuple[str, ...]
    read: Callable[[Json], Json]
    """Makes that field from the arguments. Raises one of `errors.MISSHAPEN` if they do not fit."""

    @property
    def call_type(self) -> str:
        return f"{self.name}_call"

    def declaration(self, tool: Json) -> Json:
        """Returns the function that stands for the tool. Its description lists any skills that `tool` has."""
        lines = [self.description]
        listed = _environment(tool).get("skills")
        if isinstance(listed, list):
            skills = [
                f"- {skill.get('name')} ({skill.get('path')}): {skill.get('description')}"
                for skill in listed
                if isinstance(skill, dict)
            ]
            if skills:
                lines += ["Read a skill's SKILL.md in its folder before using it. The skills:", *skills]
        parameters = {"type": "object", "properties": self.properties, "required": list(self.required)}
        description = "\n".join(lines)
        return {"name": self.name, "description": description, "parameters": parameters}

    def arguments_of(self, item: Json) -> Json:
        """Returns the arguments of the function call that a call item stands for."""
        given = item.get(self.field)
        if not isinstance(given, dict):
            return {}
        return {name: value for name, value in given.items() if name in self.properties and value not in (None, {})}


def runs_at_the_client(tool: Json) -> bool:
    """Returns whether this is a built-in tool whose environment is the client's own machine."""
    return tool["type"] in CLIENT_TOOLS and _environment(tool).get("type", "local") == "local"


def _environment(tool: Json) -> Json:
    environment = tool.get("environment")
    return environment if isinstance(environment, dict) else {}


def _texts(value: Any) -> list[str]:
    if not isinstance(value, list) or not value:
        raise TypeError("not a list of texts")
    return [str(item) for item in value]


def _whole_number(value: Any) -> int | None:
    return None if value is None else int(value)


def _patch(arguments: Json) -> Json:
    """Builds the `operation` of an `apply_patch_call` from the model's arguments."""
    operation = {"type": arguments["type"], "path": str(arguments["path"])}
    if operation["type"] not in ("create_file", "update_file", "delete_file"):
        raise ValueError("unknown operation")
    if operation["type"] != "delete_file":
        operation["diff"] = str(arguments.get("diff") or "")
    return operation


def _shell(arguments: Json) -> Json:
    """Builds the `action` of a `shell_call` from the model's arguments."""
    commands = arguments["commands"]
    if isinstance(commands, str):
        commands = [commands]
    return {
        "commands": _texts(commands),
        "timeout_ms": _whole_number(arguments.get("timeout_ms")),
        "max_output_length": _whole_number(arguments.get("max_output_length")),
    }


def _local_shell(arguments: Json) -> Json:
    """Builds the `action` of a `local_shell_call` from the model's arguments."""
    action = {
        "type": "exec",
        "command": _texts(arguments["command"]),
        "env": {name: str(value) for name, value in (arguments.get("env") or {}).items()},
        "timeout_ms": _whole_number(arguments.get("timeout_ms")),
        "working_directory": arguments.get("working_directory"),
    }
    return without_none(action)


_TOOLS = (
    ClientTool(
        name="apply_patch",
        id_prefix="apc",
        field="operation",
        description="Creates, changes or deletes one file in the user's workspace.",
        properties={
            "type": {"type": "string", "enum": ["create_file", "update_file", "delete_file"]},
            "path": {"type": "string", "description": "Relative to the workspace."},
            "diff": {"type": "string", "description": _DIFF},
        },
        required=("type", "path"),
        read=_patch,
    ),
    ClientTool(
        name="shell",
        id_prefix="sh",
        field="action",
        description="Runs shell commands on the user's machine, in order. None of them can read from a terminal.",
        properties={"commands": _TEXTS, "timeout_ms": {"type": "integer"}, "max_output_length": {"type": "integer"}},
        required=("commands",),
        read=_shell,
    ),
    ClientTool(
        name="local_shell",
        id_prefix="lsh",
        field="action",
        description='Runs one program on the user\'s machine, with no shell. For one, use ["bash", "-lc", "..."].',
        properties={
            "command": _TEXTS | {"description": "The program, then its arguments."},
            "working_directory": {"type": "string"},
            "env": {"type": "object", "additionalProperties": {"type": "string"}},
            "timeout_ms": {"type": "integer"},
        },
        required=("command",),
        read=_local_shell,
    ),
)
CLIENT_TOOLS = {tool.name: tool for tool in _TOOLS}
