"""Every route, behind the gate."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, closing
from functools import partial

from fastapi import APIRouter, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from controller.live.service.runtime import Runtime
from controller.live.web.access.audit import Refusals
from controller.live.web.access.gate import Gate, audit, refusal
from controller.live.web.access.policy import Policy
from controller.live.web.access.sessions import Sessions
from controller.live.web.api.alarms import add_alarms
from controller.live.web.api.changing import add_changing
from controller.live.web.api.logins import add_logins
from controller.live.web.api.preview import Previewer
from controller.live.web.api.reading import add_reading
from controller.live.web.api.report import Reporter, add_report
from controller.live.web.api.shapes import Refusal
from controller.live.web.api.views import Views
from controller.live.web.background import BackgroundWork
from controller.live.web.metrics import Metrics
from controller.live.web.pages import add_pages
from controller.settings.schema import Config

_SECONDS_BETWEEN_LOOKS = 5.0  # at the credentials, so that their alarm does not wait for a request


@asynccontextmanager
async def application(
    runtime: Runtime, policy: Policy, load: Callable[[], Config] | None, report: Reporter | None = None
) -> AsyncIterator[ASGIApp]:
    with ExitStack() as stack:
        # Apart, so that neither a long preview nor a slow disk keeps the screens waiting.
        screens, previews, disk = (stack.enter_context(closing(BackgroundWork(runtime))) for _ in range(3))
        metrics, sessions, refusals = (
            Metrics(runtime),
            Sessions(policy, runtime.events),
            Refusals(runtime.events),
        )
        stack.callback(refusals.sum_up)
        views = Views(runtime, screens, lambda: metrics.cycling)

        refused = {"model": Refusal, "description": "Refused, with the reason."}
        api = APIRouter(prefix="/api/v1", responses={"4XX": refused, 503: refused})
        add_reading(api, runtime, views, disk)
        add_alarms(api, runtime, screens)
        add_report(api, runtime.data_dir, report)
        add_logins(api, sessions, runtime)
        add_changing(api, runtime, Previewer(runtime, previews), load)
        app = FastAPI(
            title="zonempc",
            version="1",
            openapi_url=None,  # FastAPI's own route works on the event loop, and its pages load from a CDN
            redirect_slashes=False,
            generate_unique_id_function=lambda route: route.name,
        )

        @api.get("/openapi.json", include_in_schema=False)
        async def description() -> Response:
            return await screens.run(lambda: JSONResponse(app.openapi()))

        app.include_router(api)
        _add_monitoring(app, runtime, metrics, screens)
        _add_refusals(app, refusals)
        add_pages(app)

        async def watch_credentials() -> None:
            while True:
                await sessions.refresh()
                await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)

        for chore in (watch_credentials(), views.recall(disk)):
            stack.callback(asyncio.create_task(chore).cancel)
        yield Gate(app, policy, sessions, refusals)


def _add_monitoring(app: FastAPI, runtime: Runtime, metrics: Metrics, background: BackgroundWork) -> None:
    @app.get("/metrics", include_in_schema=False)
    async def scrape() -> Response:
        return Response(
            await background.run(partial(generate_latest, metrics.registry)), media_type=CONTENT_TYPE_LATEST
        )

    @app.get("/healthz", include_in_schema=False)
    async def health() -> Response:
        cycle = runtime.cycle
        state = {
            "mode": cycle.mode,
            "reason": cycle.switch.reason,
            "alarms": [*runtime.events.alarms.values()],
        }
        return JSONResponse({"cycling": metrics.cycling, **state}, 200 if metrics.cycling else 503)


def _add_refusals(app: FastAPI, refusals: Refusals) -> None:
    @app.exception_handler(HTTPException)
    async def refuse(request: Request, error: HTTPException) -> Response:
        audit(refusals, request, error)
        return refusal(error)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        """FastAPI's own answer repeats the input, which may be a token."""
        problems = (
            f"{'.'.join(str(part)[:50] for part in each['loc'][1:3] or each['loc'])}: {each['msg']}"
            for each in error.errors()[:5]
        )
        return await refuse(request, HTTPException(422, "; ".join(problems)))

    @app.exception_handler(TimeoutError)
    async def overdue(request: Request, _: TimeoutError) -> Response:
        return await refuse(request, HTTPException(503, "the answer takes too long to compute"))
