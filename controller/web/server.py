"""/metrics and /healthz, served on the runtime's event loop."""

import asyncio
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from fastapi import FastAPI
from fastapi.responses import JSONResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from controller.runtime.loop import Runtime
from controller.settings.signals import signal
from controller.web.metrics import Metrics

_ALARM = signal("", "web")


class _Server(uvicorn.Server):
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


@asynccontextmanager
async def serving(runtime: Runtime, host: str, port: int) -> AsyncIterator[None]:
    """Serve while the block runs. Control goes on without a server that cannot start."""
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        runtime.events.set_alarm(_ALARM, f"no metrics: cannot listen on {host}:{port}: {error}")
        yield
        return
    server = _Server(
        uvicorn.Config(_app(runtime), log_config=None, lifespan="off", timeout_graceful_shutdown=1)
    )

    async def serve() -> None:
        try:
            await server.serve([listener])
        except (Exception, SystemExit) as error:  # uvicorn exits when it cannot start
            runtime.events.set_alarm(_ALARM, f"the web server has failed: {error!r}")

    task = asyncio.create_task(serve())
    try:
        yield
    finally:
        server.should_exit = True
        await task
