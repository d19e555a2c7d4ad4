"""One serving process: it builds the application, reloads it on SIGHUP, and ends with its parent."""

import asyncio
import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Coroutine
from typing import Any

from fastapi import FastAPI

from app.config.loading import ConfigError
from app.config.schema import Config
from app.config.source import ConfigSource
from app.gateway import Gateway, SharedState, real_provider
from app.server.heap import keep_trimming
from app.server.protocol import BoundedProtocol
from app.server.reloading import reloaded, report_refusal
from app.telemetry import log, tracing
from app.telemetry.metrics import WORKERS_FOLDER_VARIABLE
from app.web.application import create_app, switch_gateway
from providers.factory import demo_provider

_POLL_SECONDS = 0.1


class Worker:
    """Builds and reloads the application in one serving process.

    It starts on the parent's config, because the file may have changed by the time that a worker is replaced.
    """

    def __init__(self, source: ConfigSource, config: Config) -> None:
        self.source = source
        self.config = config
        self._reload_is_wanted = False
        self._has_started = False
        self._tasks: set[asyncio.Task[None]] = set()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Takes over the signals of a new child process. Nothing else of ours runs there before uvicorn does."""
        vars(self).update(state)
        self.reload_on_hangup()
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, self._stop_cleanly)

    def _stop_cleanly(self, *_: object) -> None:
        """Handles a signal to stop while uvicorn does not: before it serves, and after it has shut down.

        uvicorn raises the signal again then, and the parent may send one more. By default either would end the process
        before Python's exit handlers, in which OpenTelemetry sends what it still holds.
        """
        if not self._has_started:
            sys.exit(0)

    def reload_on_hangup(self) -> None:
        """Makes SIGHUP ask for a reload, on systems that have the signal."""
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: setattr(self, "_reload_is_wanted", True))

    def start(self) -> FastAPI:
        """Builds the application and starts its background tasks. uvicorn calls this on the loop that will serve."""
        self._has_started = True
        log.take_over_library_logs()
        app = self.build_app()
        self._spawn(self._watch(app))
        self._spawn(keep_trimming(app.state.gateway.shared.load))
        # What exists by now lives for ever, and parsed JSON has no cycles, so the collector can do much less.
        gc.freeze()
        gc.set_threshold(20_000, 10, 10)
        return app

    def build_app(self) -> FastAPI:
        """Sets up this process's logging and tracing, and returns the application."""
        self._apply_to_process()
        if tracing.is_wanted() and (obstacle := tracing.start_exporting()):
            warning = f"Warning: OTEL_ variables ask for traces, but none are sent: {obstacle}"
            print(warning, file=sys.stderr, flush=True)
        return create_app(self._build_gateway(self.config, None), telemetry=tracing.may_be_observed())

    def _apply_to_process(self) -> None:
        log.choose_format(self.config.server.log_format)
        BoundedProtocol.client_timeout = self.config.server.client_timeout

    def _build_gateway(self, config: Config, shared: SharedState | None) -> Gateway:
        if not self.source.demo:
            return Gateway(config, real_provider, lasting=shared)
        if config.server.workers > 1:
            config = config.model_copy(update={"store": f"sqlite:///{os.environ[WORKERS_FOLDER_VARIABLE]}/demo.sqlite"})
        return Gateway(config, lambda _, connection: demo_provider(connection), lasting=shared, is_demo=True)

    async def _watch(self, app: FastAPI) -> None:
        """Reloads when a signal has asked for it, and stops this process when its parent has ended."""
        parent = multiprocessing.parent_process()
        while parent is None or parent.is_alive():
            await asyncio.sleep(_POLL_SECONDS)
            if self._reload_is_wanted:
                self._reload_is_wanted = False
                self._reload(app)
        log.warn(f"Worker {os.getpid()} is stopping, because its parent has ended.")
        signal.raise_signal(signal.SIGTERM)

    def _reload(self, app: FastAPI) -> None:
        has_parent = self.config.server.workers > 1
        config = reloaded(self.source, self.config, is_quiet=has_parent)
        if config is None:
            return
        try:
            gateway = self._build_gateway(config, app.state.gateway.shared)
        except Exception as error:
            # Another error's text could hold a key.
            report_refusal(str(error) if isinstance(error, ConfigError) else type(error).__name__)
            return
        self.config = config
        self._apply_to_process()
        self._spawn(switch_gateway(app, gateway))
        log.inform(f"Process {os.getpid()} has reloaded the config.")

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
