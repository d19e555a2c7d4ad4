"""How to install, start and address each gateway in the comparison."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import orjson

from benchmarks.compare import namespace
from benchmarks.harness.launch import AUTHORIZATION, CLIENT_KEY, REPOSITORY, UPSTREAM_KEY, start_gateway, write_config
from benchmarks.harness.markdown import progress
from benchmarks.harness.process import Service, free_port

OURS, RELEASE = "ours", "release"
RELEASED_COMMIT = "25b1aa7"
PEERS = {"litellm": "LiteLLM", "portkey": "Portkey", "ferrogw": "ferrogw"}
USUAL = {OURS: "gemini-gateway", RELEASE: "Its last release", **PEERS}
NAMES = USUAL | {"journal": "With the journal", "capture": "With captured bodies"}

# With clients and no admin key, nobody may read the journal, so it is off.
_ADMIN = {"admin_key": "bench-admin-0123456789"}
OUR_CONFIGS: dict[str, dict[str, Any]] = {
    OURS: {},
    "journal": _ADMIN,
    "capture": _ADMIN | {"console": {"capture_bodies": True}},
}

_PINS = {"litellm": "litellm[proxy]==1.108.22", "portkey": "@portkey-ai/gateway@1.15.2", "ferrogw": "ferrogw==1.5.10"}
_PORTKEY = "node/node_modules/@portkey-ai/gateway"
_PROGRAMS = {
    RELEASE: f"{RELEASED_COMMIT}/bin/gemini-gateway",
    "litellm": "litellm/bin/litellm",
    "portkey": f"{_PORTKEY}/build/start-server.js",
    "ferrogw": "ferrogw/bin/ferrogw",
}


def install(gateway: str, folder: Path) -> None:
    if gateway in OUR_CONFIGS or (folder / _PROGRAMS[gateway]).exists():
        return
    progress(f"Installing {gateway} in {folder}")
    if gateway == RELEASE:
        _install_release(folder / RELEASED_COMMIT)
    elif gateway != "portkey":
        _run(sys.executable, "-m", "venv", folder / gateway)
        _run(folder / gateway / "bin/pip", "install", "--quiet", _PINS[gateway])
    elif shutil.which("npm"):
        _run("npm", "install", "--ignore-scripts", "--prefix", folder / "node", _PINS[gateway])
    else:
        raise SystemExit("Portkey needs Node and npm. Install them, or leave it out of --gateways.")


def _install_release(venv: Path) -> None:
    """From this repository's history, with the dependencies that it pinned."""
    _run(sys.executable, "-m", "venv", venv)
    _run("git", "-C", REPOSITORY, "archive", "--prefix=source/", "--output", venv / "source.tar", RELEASED_COMMIT)
    _run("tar", "-C", venv, "-xf", venv / "source.tar")
    _run(venv / "bin/pip", "install", "--quiet", "--require-hashes", "-r", venv / "source/requirements.txt")
    _run(venv / "bin/pip", "install", "--quiet", "--no-deps", venv / "source")


def _run(*command: str | Path) -> None:
    if subprocess.run(command, stdout=sys.stderr).returncode:
        raise SystemExit(f"This failed: {' '.join(map(str, command))}")


def version(peer: str, folder: Path) -> str:
    """Read from what is installed, which in a folder made by hand need not be the pinned one."""
    if peer == RELEASE:
        return RELEASED_COMMIT
    if peer == "portkey":
        return str(orjson.loads((folder / _PORTKEY / "package.json").read_bytes())["version"])
    return next(folder.glob(f"{peer}/lib/*/site-packages/{peer}-*.dist-info")).stem.removeprefix(f"{peer}-")


def headers(gateway: str, upstream: Service) -> dict[str, str]:
    if gateway != "portkey":
        return AUTHORIZATION
    # Portkey has no config or client keys: each request names its upstream and carries that upstream's key.
    return {
        "authorization": f"Bearer {UPSTREAM_KEY}",
        "x-portkey-provider": "google",
        "x-portkey-custom-host": upstream.url,
    }


def start(gateway: str, folder: Path, home: Path, upstream: Service) -> Service:
    if gateway in OUR_CONFIGS:
        return start_gateway(home, upstream, **OUR_CONFIGS[gateway])
    if gateway == RELEASE:
        return start_gateway(home, upstream, folder / _PROGRAMS[RELEASE])
    if not namespace.is_isolated():
        raise SystemExit(f"Refusing to start {NAMES[gateway]} where it could be reached from the network.")
    starter = {"litellm": _litellm, "portkey": _portkey, "ferrogw": _ferrogw}[gateway]
    return starter(folder / _PROGRAMS[gateway], free_port(), home, f"{upstream.url}/v1beta")


def _litellm(program: Path, port: int, home: Path, base_url: str) -> Service:
    target = {"model": "gemini/gemini-*", "api_base": base_url, "api_key": UPSTREAM_KEY}
    config = {
        "general_settings": {"master_key": CLIENT_KEY},
        "model_list": [{"model_name": "gemini-*", "litellm_params": target}],
        "litellm_settings": {"drop_params": True},  # or it refuses a request for base64 embeddings
    }
    command = [str(program), "--config", str(write_config(home, config)), "--host", "127.0.0.1", "--port", str(port)]
    return Service(command, port, home, {"LITELLM_LOCAL_MODEL_COST_MAP": "True"})


def _portkey(program: Path, port: int, home: Path, _base_url: str) -> Service:
    return Service(["node", program, f"--port={port}", "--headless"], port, home)


def _ferrogw(program: Path, port: int, home: Path, base_url: str) -> Service:
    env = {
        "PORT": str(port),
        "MASTER_KEY": CLIENT_KEY,
        "GEMINI_API_KEY": UPSTREAM_KEY,
        "GEMINI_BASE_URL": base_url,
        "FERRO_MODEL_CATALOG_TIMEOUT": "0",
        "RATE_LIMIT_RPS": "0",
    }
    return Service([program, "serve"], port, home, env)
