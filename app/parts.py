"""The parts of a gateway, found by their types. A feature's parts are built when one of them is first asked for."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")
Builder = Callable[["Parts"], object]


class Parts:
    """What a route's handler can ask for, by the type of a parameter.

    `builders` has a function for each part that is not `ready`, under the dotted name of the part's class. It is a
    name, because the class itself would have to be imported at start-up.
    """

    def __init__(self, ready: Iterable[object], builders: Mapping[str, Builder]) -> None:
        self._built: dict[type, Any] = {type(part): part for part in (*ready, self)}
        self._builders = builders

    def __getitem__(self, kind: type[T]) -> T:
        if kind not in self._built:
            self._built[kind] = self._builders[_dotted_name(kind)](self)
        part: T = self._built[kind]
        return part

    def __contains__(self, kind: object) -> bool:
        return isinstance(kind, type) and (kind in self._built or _dotted_name(kind) in self._builders)


def _dotted_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"
