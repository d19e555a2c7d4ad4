import os

import pytest

from tests.support.gateway import MODEL, provider
from tests.support.vertex import Vertex


@pytest.fixture(autouse=True)
def no_google_settings(monkeypatch, tmp_path):
    """The machine's own credentials must never be found."""
    for name in [name for name in os.environ if name.startswith(("GOOGLE_", "GCLOUD_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("CLOUDSDK_CONFIG", str(tmp_path))


@pytest.fixture(scope="session")
def running_vertex():
    vertex = Vertex()
    yield vertex
    vertex.close()


@pytest.fixture
def vertex(running_vertex):
    running_vertex.reset()
    return running_vertex


@pytest.fixture
def entry(vertex, tmp_path):
    return provider(vertex, "vertex", keys=(), credentials=vertex.key_file(tmp_path))


@pytest.fixture
def on_vertex(app_in_process, entry):
    """Builds a gateway with one provider, whose settings can be changed."""

    def build(sections=None, **settings):
        config = {"providers": {"vertex": entry | settings}, "models": {"*": {"provider": "vertex"}}}
        return app_in_process(**config | (sections or {}))

    return build


@pytest.fixture
def on_both(app_in_process, entry, upstream):
    """Builds gateways that serve one model under the names `vertex` and `gemini`."""
    providers = {"vertex": entry, "gemini": provider(upstream)}
    return lambda: app_in_process(
        providers=providers, models={name: {"provider": name, "model": MODEL} for name in providers}
    )
