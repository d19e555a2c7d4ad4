"""The gateway as a real process."""

import json
import os
import re
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import httpx
import psutil

from tests.support.upstream import eventually

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "app"]
CLIENT_KEY = "client-key-for-tests"
OTHER_CLIENT_KEY = "other-client-key-for-tests"
GEMINI_KEY = "gemini-key-for-tests"
MODEL = "gemini-3.8-flash"
HI = [{"role": "user", "content": "hi"}]


def provider(upstream, kind="gemini", keys=(GEMINI_KEY,), **more):
    retry = {"attempts": 3, "initial_delay": 0.01, "max_delay": 0.02}
    return {"type": kind, "base_url": upstream.url, "api_keys": list(keys), "retry": retry, **more}


def usual_config(upstream):
    return {
        "providers": {"gemini": provider(upstream), "local": provider(upstream, "openai", keys=())},
        "models": {
            "gemini-*": {"provider": "gemini"},
            "alias": {"provider": "gemini", "model": MODEL, "defaults": {"max_tokens": 99}},
            "local/*": {"provider": "local", "model": "*"},
        },
        "clients": [{"name": "tests", "key": CLIENT_KEY}, {"name": "other", "key": OTHER_CLIENT_KEY}],
        "media": {"allow_hosts": [f"127.0.0.1:{upstream.port}"], "max_bytes": 10_000},
    }


def environment(home, **variables):
    """No key, config or proxy of the machine's own may reach a test."""
    foreign = re.compile(r"GEMINI_|GOOGLE_|VERTEX_|CLOUDSDK_|GATEWAY_|OPENAI_|OTEL_|XDG_|.*_PROXY$", re.IGNORECASE)
    kept = {name: value for name, value in os.environ.items() if not foreign.match(name)}
    return kept | {"HOME": str(home), "XDG_STATE_HOME": str(home), "PYTHONPATH": str(ROOT)} | variables


class GatewayProcess:
    """With no `config`, it runs on the shipped one."""

    def __init__(self, home, config=None, flags=(), **variables):
        self.home = home
        self._log = home / f"gateway-{len(list(home.glob('*.log')))}.log"
        if config is not None:
            self._log.with_suffix(".yaml").write_text(json.dumps(config))
            flags = ["--config", str(self._log.with_suffix(".yaml")), *flags]
        with self._log.open("wb") as log:
            command, env = [*COMMAND, "serve", "--port", "0", *flags], environment(home, **variables)
            self.process = subprocess.Popen(command, cwd=home, env=env, stdout=log, stderr=log)
        self.url = eventually(self._announced_url, 60)
        self.http = httpx.Client(
            base_url=self.url, headers={"authorization": f"Bearer {CLIENT_KEY}"}, timeout=30, trust_env=False
        )
        assert self.http.get("/healthz").status_code == 200

    @cached_property
    def sdk(self):
        import openai  # It is slow to import, and most tests never use it.

        return openai.OpenAI(base_url=f"{self.url}/v1", api_key=CLIENT_KEY, max_retries=0, timeout=30)

    @property
    def log(self):
        return self._log.read_text()

    def request_log(self, response):
        """The log line of one request, which is written just after its reply."""
        request_id = response.headers["x-request-id"]
        return json.loads(
            eventually(lambda: [line for line in self.log.splitlines() if f'"id":"{request_id}"' in line])[0]
        )

    def chat(self, messages=HI, headers=None, **fields):
        return self.http.post(
            "/v1/chat/completions", json={"model": MODEL, "messages": messages, **fields}, headers=headers
        )

    def kill(self):
        if self.process.poll() is None:
            workers = psutil.Process(self.process.pid).children(recursive=True)
            self.process.kill()
            for worker in workers:
                if worker.is_running():
                    worker.kill()
        self.process.wait()

    def _announced_url(self):
        assert self.process.poll() is None, self.log
        found = re.search(r"serving (http://\S+)/v1\n", self.log)
        return found and found[1]


def events(response):
    """The JSON events of an SSE body."""
    data = [line.removeprefix(b"data: ") for line in response.content.splitlines() if line.startswith(b"data: ")]
    return [json.loads(line) for line in data if line != b"[DONE]"]


def adjustments(response):
    return response.headers.get("x-gateway-adjustments", "").split(", ")
