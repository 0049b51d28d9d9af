"""The routes that need a credential. The gate has checked that there is one."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.security import HTTPBearer

from controller.live.cycle.modes import Mode
from controller.live.cycle.records import Command
from controller.live.cycle.retest import SUBJECT
from controller.live.service.runtime import Runtime
from controller.live.web.access.credentials import Credential
from controller.live.web.api import shapes
from controller.live.web.api.preview import Previewer, UnavailableError
from controller.live.web.api.reading import json_response
from controller.live.web.api.rules import ForbiddenError, StaleError, check_allowed, check_expected
from controller.settings.errors import InputError
from controller.settings.schema import Config

_DOCUMENTED = [Depends(HTTPBearer(auto_error=False, description="A token from `zonempc credential add`."))]
_STATUS = {ForbiddenError: 403, StaleError: 409}
_DISK_PATIENCE, _PATIENCE_TO_LEAVE = 10.0, 1.0  # seconds


@contextmanager
def _attempt(request: Request, asked: str, subject: str = "") -> Iterator[Credential]:
    """Yields who asks. A refusal gets its status, and the words for the audit trail."""
    request.state.asked, request.state.subject = asked, subject
    try:
        yield request.state.credential
    except InputError as error:
        raise HTTPException(_STATUS.get(type(error), 422), str(error)) from error
    except UnavailableError as error:
        raise HTTPException(503, f"there is no preview: {error}") from error
    except TimeoutError:
        raise
    except OSError as error:
        raise HTTPException(503, f"the change cannot be stored, so it is not made: {error}") from error


def _words(body: shapes.Proposal) -> str:
    return f"{body.name}: {', '.join(f'{key} = {json.dumps(value)}' for key, value in body.settings.items())}"


async def _done(runtime: Runtime, detail: str, patience: float = _DISK_PATIENCE) -> shapes.Done:
    """The answer to what is in force already, once its event would outlive a kill."""
    try:
        await runtime.secure_audit(patience)
    except OSError as error:
        detail += f"; it is in force, but not yet in the audit trail: {error}"
    return shapes.Done(detail=detail)


def add_changing(
    router: APIRouter, runtime: Runtime, previewer: Previewer, load: Callable[[], Config] | None
) -> None:
    choices = left_at = 0  # a request for control that waits for the disk must not undo a later one to leave
    stops = 0  # likewise for a retest

    @router.post("/preview", dependencies=_DOCUMENTED, response_model=shapes.Preview)
    async def preview(body: shapes.Proposal, request: Request) -> Response:
        """What a change would do. Nothing is changed."""
        with _attempt(request, f"a preview of {_words(body)}", body.name) as person:
            check_allowed(runtime.cycle.config, person.role, body.name, body.settings)
            result = await previewer.preview(Command(person.name, name=body.name, settings=body.settings))
        return json_response(result.model_dump_json())

    @router.post("/changes", dependencies=_DOCUMENTED)
    async def change(body: shapes.Change, request: Request) -> shapes.Done:
        """Change settings of one variable or constraint, all or none. Answers once they are on disk."""

        def check() -> None:
            check_allowed(runtime.cycle.config, person.role, body.name, body.settings)
            check_expected(runtime.cycle.config, body.name, body.expected or {})

        with _attempt(request, f"a change of {_words(body)}", body.name) as person:
            await runtime.commands.submit(
                Command(person.name, None, body.name, body.settings, body.note), check
            )
        return await _done(runtime, _words(body))

    @router.post("/mode", dependencies=_DOCUMENTED)
    async def mode(body: shapes.ModeChange, request: Request) -> shapes.Done:
        """Choose the mode. Control is refused, with the reason, unless the last cycle was healthy."""

        def check() -> None:
            if body.mode is Mode.CONTROL and body.expected not in (None, now := runtime.cycle.mode):
                raise StaleError(f"the mode has become {now} meanwhile")

        nonlocal choices, left_at
        entering = body.mode is Mode.CONTROL
        with _attempt(request, f"mode {body.mode}", body.mode) as person:
            choices += 1
            if entering:  # refused if it could not be recorded; leaving never is
                mine = choices
                await runtime.secure_audit(_DISK_PATIENCE)
                if left_at > mine:
                    raise StaleError("somebody has chosen another mode meanwhile")
            else:
                left_at = choices
            await runtime.commands.submit(Command(person.name, mode=body.mode, note=body.note), check)
        return await _done(runtime, f"mode {body.mode}", _DISK_PATIENCE if entering else _PATIENCE_TO_LEAVE)

    @router.post("/retest/start", dependencies=_DOCUMENTED)
    async def start_retest(body: shapes.RetestStart, request: Request) -> shapes.Done:
        """Add test moves while control goes on. For engineers."""

        def check() -> None:
            if stops != stops_before:
                raise StaleError("somebody has asked to stop the retest meanwhile")
            if runtime.cycle.retest.mvs:
                raise StaleError(f"a retest is on already, started by {runtime.cycle.retest.who}")

        asked, stops_before = f"a retest of {', '.join(body.mvs) or 'every MV'}", stops
        with _attempt(request, asked, SUBJECT) as person:
            if person.role != "engineer":
                raise ForbiddenError("only an engineer may start a retest")
            await runtime.secure_audit(_DISK_PATIENCE)
            await runtime.commands.submit(Command.to_retest(person.name, body.mvs, body.note), check)
        return await _done(runtime, asked)

    @router.post("/retest/stop", dependencies=_DOCUMENTED)
    async def stop_retest(request: Request, body: shapes.RetestStop | None = None) -> shapes.Done:
        """End the test moves, if there are any. Control goes on."""
        nonlocal stops
        with _attempt(request, "the end of the retest", SUBJECT) as person:
            stops += 1
            why = f"{person.name} has stopped it ({body.note})" if body and body.note else ""
            await runtime.commands.submit(Command.to_retest(person.name, None, why))
        return await _done(runtime, "no retest is on now", _PATIENCE_TO_LEAVE)

    @router.post("/reload", dependencies=_DOCUMENTED)
    async def reload(request: Request, body: shapes.Reload | None = None) -> shapes.Done:
        """Read the configuration and the model again, or go back to the previous ones. For engineers."""
        accept, back = (body.accept_tuning, body.go_back) if body else (False, False)
        asked = "a reload" + " that goes back" * back + " that accepts new tuning" * accept
        with _attempt(request, asked) as person:
            if person.role != "engineer":
                raise ForbiddenError("only an engineer may reload")
            if accept and back:
                raise InputError("ask for go_back or for accept_tuning, not both")
            if load is None:
                raise InputError("this run has no file to reload")
            await runtime.secure_audit(_DISK_PATIENCE)
            if back:
                done = await runtime.commands.go_back(person.name)
            else:
                done = await runtime.commands.reload(load, person.name, accept_tuning=accept)
        return await _done(runtime, done)
