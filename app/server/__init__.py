"""Runs the application under uvicorn, in one process or several."""

import math
import os
import signal
import socket
import sys
import tempfile
from contextlib import suppress

import uvicorn

from app.access.callers import NO_PROVIDER_KEY
from app.config.ignored import ignored_warning, read_by_shipped_config
from app.config.loading import ConfigError
from app.config.source import ConfigSource
from app.server.banner import banner
from app.server.parent import Parent
from app.server.protocol import BoundedProtocol
from app.server.reloading import require_servable
from app.server.worker import Worker
from app.telemetry import log
from app.telemetry.metrics import WORKERS_FOLDER_VARIABLE

_BACKLOG = 4096
# Longer than any usual client keeps an idle connection, so that the client is the one to close it.
_KEEP_ALIVE_SECONDS = 120
# uvicorn kills a worker that is silent for this long, and on a busy machine its imports outlast the usual five.
_WORKER_SILENCE_SECONDS = 30


def serve(source: ConfigSource) -> None:
    """Loads the config, listens, and serves until the process is told to stop."""
    config = source.load()
    # Not all of them: Kubernetes sets GATEWAY_PORT and more for any service named "gateway".
    for variable in read_by_shipped_config(config.ignored_variables):
        print(f"Warning: {ignored_warning(variable)}", file=sys.stderr, flush=True)
    require_servable(config, source.demo)
    worker = Worker(source, config)
    worker.reload_on_hangup()
    settings = config.server
    _allow_many_sockets()
    listener = _listen(settings.host, settings.port)
    print(banner(config, listener.getsockname()[1], source.demo), file=sys.stderr, flush=True)
    for name in config.providers_lacking_keys:
        print(f"Warning: the provider '{name}' cannot serve. {NO_PROVIDER_KEY}", file=sys.stderr, flush=True)
    options = uvicorn.Config(
        worker.start,
        factory=True,
        workers=settings.workers,
        http=BoundedProtocol,
        ws="none",
        lifespan="on",
        backlog=_BACKLOG,
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_worker_healthcheck=_WORKER_SILENCE_SECONDS,
        timeout_graceful_shutdown=math.ceil(settings.shutdown_grace),
    )
    if settings.workers == 1:
        server = uvicorn.Server(options)
        # uvicorn raises the signal again once it has shut down, which would turn a clean stop into a failure.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, server.handle_exit)
        server.run([listener])
        return
    log.choose_format(settings.log_format)
    log.take_over_library_logs()
    with tempfile.TemporaryDirectory(prefix="gemini-gateway-metrics-") as folder, log.in_background():
        os.environ[WORKERS_FOLDER_VARIABLE] = folder
        Parent(options, listener, worker).run()


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=_BACKLOG
        )
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise ConfigError(
            f"server: cannot listen on {host}:{port} ({reason}). Choose another --host or --port."
        ) from None


def _allow_many_sockets() -> None:
    """Raises the limit on open files. Each stream holds two sockets, and the usual limit is 1,024 or less."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 65536 if hard == resource.RLIM_INFINITY else min(hard, 65536)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
