import ast

import pytest

from converters.adjustments import Adjustments
from converters.explanations import ACTIONS, ACTIONS_WITH_VALUE, explain_header, in_words
from tests.support.gateway import ROOT


def spelled_out(node):
    """The actions that an expression can give. One with a value is cut after its colon."""
    if isinstance(node, ast.IfExp):
        return spelled_out(node.body) | spelled_out(node.orelse)
    if isinstance(node, ast.JoinedStr):
        return spelled_out(node.values[0])
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return {"".join(node.value.partition(":")[:2])}
    return set()


def reported_actions():
    actions = {"dropped", "max_tokens", "max_completion_tokens"}
    for path in [*ROOT.glob("app/**/*.py"), *ROOT.glob("converters/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and node.args:
                name = ast.unparse(node.func).rpartition(".")[2]
                if name.lstrip("_") in ("note", "report") and path.name != "excerpts.py":
                    actions |= spelled_out(node.args[-1])
    return actions


def test_the_tables_hold_exactly_the_actions_that_the_code_reports():
    assert reported_actions() == {*ACTIONS, *(f"{name}:" for name in ACTIONS_WITH_VALUE)}


@pytest.mark.parametrize(
    ("param", "action", "words"),
    [
        ("model", "fallback:llama3:8b", "the fallback llama3:8b."),
        ("reasoning_effort", "low", "or its least if none was."),
        ("reasoning_effort", "budget:128", "128 tokens"),
        ("service_tier", "priority", "used instead: priority."),
        ("size", "3:2/1K", "nearest is 3:2/1K."),
        ("size", "dropped", "Not sent"),
        ("tools.image_generation.output_format", "jpeg", "picture as jpeg."),
        ("finish_reason", "recitation", "was recitation"),
    ],
)
def test_a_value_is_named(param, action, words):
    assert words in in_words(param, action)


def test_a_header_is_read_back_with_odd_names_and_its_cut():
    adjustments = Adjustments()
    for name in ["a=b, c", *(f"field_{number}" for number in range(200))]:
        adjustments.drop(name)
    first, *_, last = explain_header(adjustments.header())
    assert first == ("a=b??c", "dropped", ACTIONS["dropped"])
    assert last.action.endswith(" more") and "cut" in last.text
    assert explain_header(None) == explain_header(" , nonsense") == []
