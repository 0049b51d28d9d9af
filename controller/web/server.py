"""/metrics and /healthz, served on the runtime's event loop."""

import asyncio
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

import uvicorn
from fastapi import FastAPI
from fastapi.responses import JSONResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from controller.runtime.events import Events
from controller.runtime.loop import Runtime
from controller.settings.signals import signal
from controller.web.metrics import Metrics

_ALARM = signal("", "web")
_SECONDS_TO_RETRY = 2.0


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI, events: Events, closing: asyncio.Event) -> None:
        super().__init__(uvicorn.Config(app, log_config=None, lifespan="off", timeout_graceful_shutdown=1))
        self._events, self._closing = events, closing
        self.servers = []

    async def on_tick(self, counter: int) -> bool:
        await super().on_tick(counter)
        self._events.set_alarm(_ALARM, None)
        return self._closing.is_set()

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # signals belong to the runtime


def _app(runtime: Runtime) -> FastAPI:
    metrics = Metrics(runtime)
    app = FastAPI(openapi_url=None)

    @app.get("/metrics")
    def scrape() -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz")
    async def health() -> Response:
        cycle = runtime.cycle
        state = {
            "mode": cycle.mode,
            "reason": cycle.switch.reason,
            "alarms": [*runtime.events.alarms.values()],
        }
        return JSONResponse({"cycling": metrics.cycling, **state}, 200 if metrics.cycling else 503)

    return app


async def _serve_once(server: _Server, host: str, port: int) -> str | None:
    """Returns what went wrong."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:  # on a thread, as a host name may take long to resolve
        listener = await asyncio.to_thread(socket.create_server, (host, port), family=family)
    except (OSError, TypeError) as error:  # the latter for a name that cannot be encoded
        return f"no web server: cannot listen on {host}:{port}: {error}"
    with listener:
        try:
            await server.serve([listener])
        except (Exception, SystemExit) as error:  # uvicorn exits when it cannot start
            for accepting in server.servers:
                accepting.close()
            return f"the web server has failed: {error!r}"
    return None


@asynccontextmanager
async def serving(runtime: Runtime, host: str, port: int) -> AsyncIterator[None]:
    """Serve while the block runs. A server that fails is an alarm, and is tried again."""
    app, closing = _app(runtime), asyncio.Event()

    async def serve() -> None:
        while problem := await _serve_once(_Server(app, runtime.events, closing), host, port):
            runtime.events.set_alarm(_ALARM, problem)
            with suppress(TimeoutError):
                await asyncio.wait_for(closing.wait(), _SECONDS_TO_RETRY)
                return

    task = asyncio.create_task(serve())
    try:
        yield
    finally:
        closing.set()
        await task
