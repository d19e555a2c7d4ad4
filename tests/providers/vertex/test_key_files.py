import json

import pytest
from aiohttp import web

from providers.vertex import tokens
from tests.support.vertex import PROJECT, private_key

pytestmark = pytest.mark.filterwarnings("ignore:The load_credentials_from_dict")


@pytest.fixture
def federated(vertex, tmp_path):
    (tmp_path / "identity").write_text("token-of-the-workload")
    return {
        "type": "external_account",
        "audience": "//pools.invalid/projects/4711/locations/global/workloadIdentityPools/a/providers/b",
        "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
        "token_url": f"{vertex.url}/token",
        "credential_source": {"file": str(tmp_path / "identity")},
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("kind", ["account", "federated"])
async def test_any_kind_of_file_as_windows_saves_and_names_it(
    on_vertex, vertex, federated, tmp_path, monkeypatch, kind, encoding
):
    fields, project = (vertex.account(), PROJECT) if kind == "account" else (federated, "4711")
    (tmp_path / "my key.json").write_text(json.dumps(fields, indent=2), encoding=encoding, newline="\r\n")
    monkeypatch.setenv("GOOGLE_APPLICATION_CREDENTIALS", f'"{tmp_path / "my key.json"}" ')
    assert (await on_vertex(credentials=None).chat()).status_code == 200
    assert f"/projects/{project}/" in vertex.requests[0].url
    assert kind == "account" or vertex.token_requests[0]["scope"].endswith("/cloud-platform")


@pytest.mark.parametrize("line_end", ["\r\n", "\\n"])
async def test_line_ends_inside_the_private_key(on_vertex, vertex, tmp_path, line_end):
    key_file = vertex.key_file(tmp_path, private_key=private_key().replace("\n", line_end))
    assert (await on_vertex(credentials=key_file).chat()).status_code == 200


async def test_a_quota_project_is_named_only_when_asked_for(on_vertex, vertex, monkeypatch):
    await on_vertex().chat()
    monkeypatch.setenv("GOOGLE_CLOUD_QUOTA_PROJECT", "billed")
    await on_vertex().chat()
    assert [headers.get("x-goog-user-project") for headers in vertex.headers] == [None, "billed"]


async def test_a_rotated_file_is_read_after_a_refusal(on_vertex, vertex, tmp_path, monkeypatch):
    monkeypatch.setattr(tokens, "_PAUSE_SECONDS", 0)
    app = on_vertex()
    vertex.token_reply = lambda form: web.json_response({"error": "invalid_grant"}, status=400)
    (tmp_path / "key.json").write_text("half of a fi")
    assert "invalid_grant" in (await app.chat()).text
    vertex.token_reply = None
    vertex.key_file(tmp_path, project_id="second-project")
    assert (await app.chat()).status_code == 200 and "/second-project/" in vertex.requests[0].url


@pytest.mark.parametrize("kind", ["authorized_user", "new_kind"])
async def test_an_unusable_file_is_named_and_not_shown(on_vertex, tmp_path, kind):
    (tmp_path / "other.json").write_text(json.dumps({"type": kind, "refresh_token": "hidden"}))
    message = (await on_vertex(credentials=str(tmp_path / "other.json")).chat()).json()["error"]["message"]
    assert "incomplete, or of an unknown 'type'" in message and "hidden" not in message
