"""Notices when a package of the user's has the name of one of the gateway's, and would be imported in its place."""

from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("app", "providers", "converters")
"""Each imports only those after it."""


def require_unhidden(module: str) -> None:
    """Raises an ImportError that names the cause, if a package that this module needs is hidden."""
    installed_in = Path(__file__).parent.parent
    first_needed = _PACKAGES.index(module.partition(".")[0])
    for name in _PACKAGES[first_needed:]:
        # This finds the package without running it.
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve() != (installed_in / name / "__init__.py").resolve():
            raise ImportError(
                f"{spec.origin} hides the gateway's own package '{name}'. "
                "Rename it, take its folder off PYTHONPATH, or install the gateway apart with pipx or 'uv tool' "
                "and run it with PYTHONPATH unset."
            )
