"""Vertex AI's search can exclude whole domains by itself."""

import pytest

from tests.support.messages import SEARCH, ask


@pytest.mark.parametrize(("blocked", "is_described"), [(["a.test"], False), (["a.test", "b.test/ads"], True)])
async def test_only_paths_are_left_to_the_system_instruction(on_both, vertex, blocked, is_described):
    await ask(on_both(), model="vertex", tools=[SEARCH | {"blocked_domains": blocked}])
    assert vertex.body["tools"] == [{"googleSearch": {"excludeDomains": ["a.test"]}}]
    assert ("systemInstruction" in vertex.body) is is_described
