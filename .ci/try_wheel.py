"""Builds the wheel, installs it in a clean environment, and uses it from a folder outside the clone.

The tests run on the clone, so only this shows a file that the wheel lacks, or a dependency that is not declared.
"""

import json
import os
import re
import subprocess
import sys
import time
import tomllib
import urllib.request
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent
CONSOLE = ROOT / "app" / "web" / "console" / "static"
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
START_SECONDS = 60
USERS_PROGRAM = """
from gemini_gateway import Gateway, create_app, find_config, load_config

reveal_type(create_app(Gateway(load_config(find_config()))))
from gemini_gateway import misspelt
"""


def install_wheel(folder: Path) -> Path:
    """Returns the new environment's folder of programs. The dependencies have their pinned versions."""
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    programs = folder / "venv" / "bin"
    pip = [programs / "python", "-m", "pip", "--disable-pip-version-check", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    # As constraints, the pins install nothing that the wheel does not ask for.
    pins = re.findall(r"^(\w.*) \\$", (ROOT / "requirements.txt").read_text(), re.M)
    (folder / "pins.txt").write_text("\n".join(pins))
    [wheel] = folder.glob("*.whl")
    subprocess.run([*pip, "install", "--constraint", folder / "pins.txt", wheel], check=True)
    return programs


def announced_url(server: subprocess.Popen[bytes], log: Path) -> str:
    deadline = time.monotonic() + START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        if found := re.search(r"serving (http://\S+)/v1\n", log.read_text()):
            return found[1]
        time.sleep(0.1)
    sys.exit(f"The installed gateway did not start:\n{log.read_text()}")


def fetch(url: str, body: object = None) -> bytes:
    data = json.dumps(body).encode() if body else None
    request = urllib.request.Request(url, data, {"content-type": "application/json"})
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with without_proxy.open(request, timeout=30) as reply:
        return reply.read()


def try_demo(url: str) -> None:
    """The folder has no config, so the model's name is found in the one that the wheel ships."""
    chat = {"model": "gemini-3.8-flash", "messages": [{"role": "user", "content": "hi"}]}
    reply = json.loads(fetch(f"{url}/v1/chat/completions", chat))
    assert "simulated" in reply["choices"][0]["message"]["content"], reply
    assert fetch(f"{url}/v1/audio/speech", {"model": "tts-1", "input": "hi", "voice": "alloy"})
    assert json.loads(fetch(f"{url}/openapi.json"))["info"]["version"] == VERSION
    assert b"swagger" in fetch(f"{url}/docs")
    for path in CONSOLE.rglob("*.*"):
        assert fetch(f"{url}/console/{path.relative_to(CONSOLE).as_posix()}") == path.read_bytes(), path


def try_types(folder: Path, programs: Path) -> None:
    """A user's type checker sees through the lazy exports, and still refuses a name that is not one."""
    command = [sys.executable, "-m", "mypy", "--python-executable", programs / "python", "-c", USERS_PROGRAM]
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    assert 'Revealed type is "fastapi.applications.FastAPI"' in output, output
    assert 'no attribute "misspelt"' in output and "Found 1 error" in output, output


def main() -> None:
    os.environ.pop("PYTHONPATH", None)
    with TemporaryDirectory() as name:
        folder = Path(name)
        programs = install_wheel(folder)
        command = programs / "gemini-gateway"
        apart = {"cwd": folder, "env": {"HOME": name}}
        assert subprocess.check_output([command, "--version"], text=True, **apart) == f"gemini-gateway {VERSION}\n"
        log = folder / "gateway.log"
        with log.open("wb") as output:
            server = subprocess.Popen(
                [command, "serve", "--demo", "--port", "0"], stdout=output, stderr=output, **apart
            )
        try:
            try_demo(announced_url(server, log))
        finally:
            server.kill()
            server.wait()
        try_types(folder, programs)
    print(f"The wheel of version {VERSION} works.")


if __name__ == "__main__":
    main()
