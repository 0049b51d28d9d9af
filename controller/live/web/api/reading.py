"""The routes that anyone who reaches the server may use."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from controller.live.history.reader import AUDIT_TRAIL, History
from controller.live.service.runtime import Runtime
from controller.live.web.api import shapes
from controller.live.web.api.trends import MOST_SAMPLES
from controller.live.web.api.views import Views
from controller.live.web.background import BackgroundWork
from controller.settings.errors import InputError

_MOST_TRENDS = 50


def json_response(text: str) -> Response:
    return Response(text, media_type="application/json")


def add_reading(router: APIRouter, runtime: Runtime, views: Views, disk: BackgroundWork) -> None:
    @router.get("/state", response_model=shapes.State)
    async def state() -> Response:
        """The mode, devices, alarms, variables and constraints."""
        return json_response(await views.state())

    @router.get("/audit", response_model=shapes.Audit)
    async def model_audit() -> Response:
        """The latest audit of the model, channel by channel, or why there is none."""
        return json_response(await views.audit())

    @router.get("/trends", response_model=shapes.Trends)
    async def trends(
        name: Annotated[list[str], Query(default_factory=list, max_length=_MOST_TRENDS)],
        samples: Annotated[int, Query(ge=1, le=MOST_SAMPLES)] = 200,
    ) -> Response:
        """Past values and limits, and the prediction or plan, of each `name`; and the sub-models' weights."""
        try:
            return json_response(await views.trends(name, samples))
        except InputError as error:
            raise HTTPException(404, str(error)) from error

    @router.get("/events", response_model=shapes.Events)
    async def events(
        audit: bool = False,
        count: Annotated[int, Query(ge=1, le=1000)] = 100,
        before: Annotated[int | None, Query(ge=0, lt=2**63)] = None,
    ) -> Response:
        """The log, or with `audit` what people did. For the next page, pass the last id as `before`."""
        if runtime.data_dir is None:
            raise HTTPException(503, "this run keeps no history")
        query = partial(
            History(runtime.data_dir).latest_events, count, kinds=AUDIT_TRAIL * audit, before=before
        )

        def answer() -> str:
            return shapes.Events(events=[shapes.Event(**vars(each)) for each in query()]).model_dump_json()

        try:
            return json_response(await disk.run(answer))
        except (InputError, OSError) as error:
            raise HTTPException(503, f"the events cannot be read: {error}") from error
