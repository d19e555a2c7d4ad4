"""An interactive program in a terminal of its own, which tmux provides."""

import subprocess
import time
from contextlib import suppress

import psutil


class Screen:
    def __init__(self, script, folder, socket, env):
        self._tmux = ["tmux", "-S", str(socket)]
        self._env = env | {"LANG": "C.UTF-8"}
        self._ask("new-session", "-d", "-x", "160", "-y", "100", "-c", str(folder), "sh", "-ec", script)
        self._server = psutil.Process(int(self._ask("display-message", "-p", "#{pid}")))

    def shows(self, words, seconds=30):
        """Waits until the words are on the screen, and gives all that is."""
        deadline = time.monotonic() + seconds
        while words not in (shown := self._ask("capture-pane", "-p")):
            assert time.monotonic() < deadline, f"{words!r} never appeared in:\n{shown.strip()}"
            time.sleep(0.1)
        return shown

    def press(self, *keys):
        self._ask("send-keys", *keys)

    def enter(self, words):
        self.press("-l", words)
        # An Enter that arrives with the words would be taken for part of a paste.
        self.shows(words)
        self.press("Enter")

    def close(self):
        for process in [*self._server.children(recursive=True), self._server]:
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def _ask(self, *command):
        done = subprocess.run([*self._tmux, *command], env=self._env, capture_output=True, encoding="utf-8", timeout=30)
        assert done.returncode == 0, done.stderr
        return done.stdout
