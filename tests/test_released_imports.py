"""Old modules and names, as a program written against a release imports them."""

import inspect
import subprocess
import sys
from importlib import import_module
from pkgutil import resolve_name

import pytest

from converters._moved import MOVED_MODULES, MOVED_NAMES
from tests.support.gateway import ROOT


@pytest.mark.parametrize("old", MOVED_MODULES)
def test_an_old_module_is_the_new_one(old):
    module = import_module(old)
    assert module is import_module(MOVED_MODULES[old])
    assert module.__spec__.name == MOVED_MODULES[old]


@pytest.mark.parametrize("module", MOVED_NAMES)
def test_an_old_name_is_the_new_object(module):
    for old, new in MOVED_NAMES[module].items():
        assert getattr(import_module(module), old) is resolve_name(new)


def test_a_module_with_old_names_is_otherwise_ordinary():
    module = import_module("converters.expansion")
    assert "class ExpansionLimit" in inspect.getsource(module)
    with pytest.raises(ImportError):
        from converters.expansion import never_offered  # noqa: F401


@pytest.mark.parametrize(
    "program",
    [
        "from providers.network import tls_context",
        "from converters import usage; usage.Usage",
        "import converters.usage; converters.usage.Usage",
        "from converters.responses.painter import with_painter",
    ],
)
def test_an_old_import_can_be_a_programs_first(program):
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0
