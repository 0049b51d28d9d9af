"""The HTTP server, on the runtime's event loop."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import uvicorn
from starlette.types import ASGIApp

from controller.live.service.runtime import Runtime
from controller.live.web.access.policy import Policy, is_loopback
from controller.live.web.api.report import Reporter
from controller.live.web.app import application
from controller.live.web.uvicorn_internals import GuestServer
from controller.settings.schema import Config
from controller.settings.signals import signal

_ALARM = signal("", "web")
_SECONDS_TO_RETRY = 2.0
_MOST_CONNECTIONS = 300


def _settings(app: ASGIApp) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        interface="asgi3",
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,  # or a client could choose the address that is audited and rationed
        server_header=False,
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=1,
    )


async def _serve_once(
    server: GuestServer, host: str, port: int, announce: Callable[[int], None]
) -> str | None:
    """Returns what went wrong."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:  # on a thread, as a host name may take long to resolve
        listener = await asyncio.to_thread(socket.create_server, (host, port), family=family)
    except (OSError, TypeError) as error:  # the latter for a name that cannot be encoded
        return f"no web server: cannot listen on {host}:{port}: {error}"
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms
        announce(listener.getsockname()[1])
        try:
            await server.serve_on(listener)
        except (Exception, SystemExit) as error:
            return f"the web server has failed: {error!r}"
    return None


@asynccontextmanager
async def serving(
    runtime: Runtime,
    host: str,
    port: int,
    *,
    policy: Policy = Policy(),  # noqa: B008 (it is frozen)
    load: Callable[[], Config] | None = None,
    report: Reporter | None = None,
    on_listening: Callable[[str], object] = lambda url: None,
) -> AsyncIterator[None]:
    """Serve while the block runs. A server that fails is an alarm, and is tried again.

    `load` reads the configuration again, for a reload. `report` makes the performance report.
    """
    closing, events = asyncio.Event(), runtime.events

    def announce(bound: int) -> None:
        scheme, name = "https" if policy.tls else "http", f"[{host}]" if ":" in host else host
        url = f"{scheme}://{name}:{bound}/"
        if is_loopback(host):
            events.tell("info", f"the console is at {url}")
        else:
            events.tell("warning", f"the console is at {url}: whoever can reach that can read it")
        on_listening(url)

    def should_stop() -> bool:
        events.set_alarm(_ALARM, None)  # only a server that works asks
        return closing.is_set()

    async def serve(app: ASGIApp) -> None:
        def new_server() -> GuestServer:  # with TLS as checked at the start, whatever becomes of the files
            return GuestServer(_settings(app), policy.tls, should_stop)

        while problem := await _serve_once(new_server(), host, port, announce):
            events.set_alarm(_ALARM, problem)
            with suppress(TimeoutError):
                await asyncio.wait_for(closing.wait(), _SECONDS_TO_RETRY)
                return

    async with application(runtime, policy, load, report) as app:
        task = asyncio.create_task(serve(app))
        try:
            yield
        finally:
            closing.set()
            await task
