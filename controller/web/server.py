"""/metrics and /healthz, served on the runtime's event loop."""

import asyncio
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from fastapi import FastAPI
from fastapi.responses import JSONResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from controller.runtime.logs import log
from controller.web.metrics import Metrics


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # signals belong to the runtime


def _app(metrics: Metrics) -> FastAPI:
    app = FastAPI(openapi_url=None)

    @app.get("/metrics")
    def scrape() -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz")
    def health() -> Response:
        return JSONResponse({"cycling": metrics.cycling, **metrics.state}, 200 if metrics.cycling else 503)

    return app


@asynccontextmanager
async def serving(metrics: Metrics, host: str, port: int) -> AsyncIterator[None]:
    """Serve while the block runs. Control goes on without a server that cannot start."""
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        log.error("no metrics: cannot listen on %s:%d: %s", host, port, error)
        yield
        return
    server = _Server(
        uvicorn.Config(_app(metrics), log_config=None, lifespan="off", timeout_graceful_shutdown=1)
    )
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await task
