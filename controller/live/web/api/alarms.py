"""The operator's alarm list, and acknowledging and shelving. Every credential has an operator's rights."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.security import HTTPBearer
from pydantic import ConfigDict, Field, TypeAdapter

from controller.live.alarms.alarm_list import Listed, NotListedError
from controller.live.service.runtime import Runtime
from controller.live.web.api.reading import json_response
from controller.live.web.api.shapes import Done, Line, Shape
from controller.live.web.background import BackgroundWork
from controller.settings.errors import InputError

_DOCUMENTED = [Depends(HTTPBearer(auto_error=False, description="A token from `zonempc credential add`."))]
_LONGEST_SHELF = 24 * 3600  # seconds
_DISK_PATIENCE = 2.0
_LIST = TypeAdapter(tuple[Listed, ...])


class _Request(Shape):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)
    note: Line = ""


class Acknowledgement(_Request):
    keys: Annotated[list[Line], Field(min_length=1, max_length=5000)]


class Unshelving(_Request):
    key: Line


class Shelving(Unshelving):
    seconds: Annotated[float, Field(ge=1, le=_LONGEST_SHELF)]


@contextmanager
def _attempt(request: Request, asked: str, subject: str) -> Iterator[str]:
    """Yields who asks. A refusal gets its status, and the words for the audit trail."""
    request.state.asked, request.state.subject = f"{asked} the alarm {subject}", subject
    try:
        yield request.state.credential.name
    except InputError as error:
        raise HTTPException(404 if isinstance(error, NotListedError) else 422, str(error)) from error


def add_alarms(router: APIRouter, runtime: Runtime, background: BackgroundWork) -> None:
    handler = runtime.alarms

    async def done(detail: str) -> Done:
        try:
            try:
                await handler.secure()
            finally:
                await runtime.secure_audit(_DISK_PATIENCE)
        except OSError as error:
            detail += f"; it is in force, but may not outlive a restart: {error}"
        return Done(detail=detail)

    @router.get("/alarms", response_model=list[Listed])
    async def alarms() -> Response:
        """Causes first, the most urgent first; then their consequences, which name them in `caused_by`."""
        handler.refresh()
        listed = handler.listed
        return json_response(await background.run(lambda: _LIST.dump_json(listed).decode()))

    @router.post("/alarms/acknowledge", dependencies=_DOCUMENTED)
    async def acknowledge(body: Acknowledgement, request: Request) -> Done:
        """Acknowledge alarms, all or none, each with its consequences."""
        with _attempt(request, "to acknowledge", body.keys[0]) as who:
            count = handler.acknowledge(body.keys, who, body.note)
        return await done(f"{count} acknowledged")

    @router.post("/alarms/shelve", dependencies=_DOCUMENTED)
    async def shelve(body: Shelving, request: Request) -> Done:
        """Put an alarm and its consequences aside for a time. The controller acts as before."""
        with _attempt(request, "to shelve", body.key) as who:
            handler.shelve(body.key, body.seconds, who, body.note)
        return await done(f"{body.key} is shelved")

    @router.post("/alarms/unshelve", dependencies=_DOCUMENTED)
    async def unshelve(body: Unshelving, request: Request) -> Done:
        """End an alarm's time on the shelf early."""
        with _attempt(request, "to unshelve", body.key) as who:
            handler.unshelve(body.key, who, body.note)
        return await done(f"{body.key} is off the shelf")
