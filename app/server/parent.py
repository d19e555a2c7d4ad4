"""The parent of several workers: it replaces those that die, and passes a reload on."""

import os
import signal
import socket
from contextlib import suppress

import uvicorn
from prometheus_client.multiprocess import mark_process_dead
from uvicorn.supervisors import Multiprocess

from app.server.reloading import reloaded
from app.server.worker import Worker
from app.telemetry import log


class Parent(Multiprocess):
    """uvicorn's supervisor of worker processes, changed to reload in place and to log each replaced worker."""

    def __init__(self, options: uvicorn.Config, listener: socket.socket, worker: Worker) -> None:
        super().__init__(options, [listener])
        self._worker = worker

    def handle_hup(self) -> None:
        """Checks the new config, and then tells each worker to reload.

        Checking it here reports a bad config once, and lets a replaced worker start on a good one.
        """
        worker = self._worker
        config = reloaded(worker.source, worker.config)
        if config is None:
            return
        worker.config = config
        for process in self.processes:
            if process.pid:
                with suppress(ProcessLookupError):
                    os.kill(process.pid, signal.SIGHUP)

    def keep_subprocess_alive(self) -> None:
        """Replaces dead workers, logs how they ended, and clears their gauges."""
        before = list(self.processes)
        super().keep_subprocess_alive()
        for process in before:
            if process not in self.processes:
                log.warn(f"Worker {process.pid} {_ending(process.exitcode or 0)}, and has been replaced.")
                # Its requests would otherwise count as in flight for ever.
                mark_process_dead(process.pid)  # type: ignore[no-untyped-call]

    def terminate_all(self) -> None:
        """Closes the listener and stops the workers. Left open, it would queue connections that nobody accepts."""
        for listener in self.sockets:
            listener.close()
        super().terminate_all()


def _ending(exit_code: int) -> str:
    return f"was ended by signal {-exit_code}" if exit_code < 0 else f"exited with status {exit_code}"
