from tests.support.gateway import provider


async def test_only_codex_gets_the_catalogue(app_in_process, upstream):
    models = {"gemini-*": {"provider": "g"}, "gpt-5*": {"provider": "g", "model": "gemini-3.8-flash"}}
    app = app_in_process(providers={"g": provider(upstream)}, models=models)

    plain = (await app.get("/v1/models")).json()
    for_codex = (await app.get("/v1/models?client_version=1.0.0")).json()

    entries = {entry["slug"]: entry for entry in for_codex.pop("models")}
    assert for_codex == plain
    assert "gemini-embedding-2" not in entries and "gpt-6-sol" not in entries
    hydrogen = entries["gemini-4-hydrogen"]
    assert (hydrogen["context_window"], hydrogen["visibility"]) == (1000, "list")
    assert [level["effort"] for level in hydrogen["supported_reasoning_levels"]] == ["low", "medium", "high", "xhigh"]
    assert (entries["gpt-5.5"]["context_window"], entries["gpt-5.5"]["visibility"]) == (1000, "hide")
