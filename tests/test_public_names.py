"""What `gemini_gateway` exports, to programs and to type checkers."""

import ast
import inspect
import re
import subprocess
import sys
from importlib import import_module

import pytest

import gemini_gateway
from tests.support.gateway import ROOT, environment


def run(program, folder):
    command = [sys.executable, "-c", program]
    return subprocess.run(command, cwd=folder, env=environment(folder), capture_output=True, text=True, timeout=60)


def test_programs_and_type_checkers_get_exactly_the_listed_names():
    module = ast.parse(inspect.getsource(gemini_gateway))
    [for_type_checkers] = [node.body for node in module.body if isinstance(node, ast.If)]
    homes = {alias.name: line.module for line in for_type_checkers for alias in line.names}
    lazy_homes = {name: home for home, names in gemini_gateway._NAMES_BY_MODULE.items() for name in names}
    assert sorted(homes) == sorted(gemini_gateway.__all__) and homes == lazy_homes
    assert set(homes) <= set(dir(gemini_gateway))
    for name, home in homes.items():
        assert getattr(gemini_gateway, name) is getattr(import_module(home), name)


def test_the_docs_list_the_same_names():
    table = (ROOT / "docs" / "development.md").read_text().partition("| For | Names |")[2].partition("\n\n")[0]
    assert sorted(re.findall(r"`(\w+)`", table)) == sorted(gemini_gateway.__all__)


def test_another_name_is_an_import_error():
    with pytest.raises(ImportError):
        from gemini_gateway import Dispatcher  # noqa: F401


def test_importing_it_loads_nothing_else(tmp_path):
    loaded = run("import gemini_gateway, sys; print(*sys.modules)", tmp_path).stdout.split()
    assert "gemini_gateway" in loaded
    assert not {"app", "providers", "converters", "fastapi", "pydantic", "aiohttp"} & set(loaded)


def test_a_hidden_package_is_explained_where_it_is_needed(tmp_path):
    (tmp_path / "app.py").write_text("raise RuntimeError")
    done = run("from gemini_gateway import Provider; print('fine'); from gemini_gateway import Gateway", tmp_path)
    assert done.stdout == "fine\n"
    assert re.search(r"ImportError: .*app\.py hides the gateway's own package 'app'", done.stderr)
