"""The performance report. The front door supplies what makes it, since that is a workbench tool."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import HTMLResponse

from controller.settings.errors import InputError

Form = Literal["json", "html"]
# From the data directory and the two ends of the period as typed. It must work in another process, and end
# that when cancelled. It raises InputError for a bad or empty period, and OSError for any other failure.
Reporter = Callable[[Path, str | None, str | None, Form], Awaitable[bytes]]

_MOST_ASKING = 4  # one at work, and the others waiting
_PATIENCE = 300.0  # seconds, the wait included
_TIME = "ISO 8601, or a duration such as 8h that means so long ago."
_Start = Annotated[str | None, Query(alias="from", max_length=64, description=_TIME)]
_End = Annotated[str | None, Query(alias="to", max_length=64, description=_TIME)]


def add_report(router: APIRouter, data_dir: Path | None, reporter: Reporter | None) -> None:
    one_at_a_time, asking = asyncio.Lock(), 0

    async def make(start: str | None, end: str | None, form: Form) -> bytes:
        nonlocal asking
        if data_dir is None:
            raise HTTPException(503, "this run keeps no history")
        if reporter is None:
            raise HTTPException(503, "this run makes no reports; use `zonempc report`")
        if asking >= _MOST_ASKING:
            raise HTTPException(503, "other reports are being made; try again soon", {"retry-after": "30"})
        asking += 1
        try:
            async with asyncio.timeout(_PATIENCE), one_at_a_time:
                return await reporter(data_dir, start or None, end or None, form)  # a form sends empty fields
        except InputError as error:
            raise HTTPException(422, str(error)) from error
        except TimeoutError as error:
            raise HTTPException(503, "the report takes too long; choose a shorter period") from error
        except OSError as error:
            raise HTTPException(503, f"the report cannot be made: {error}") from error
        finally:
            asking -= 1

    @router.get("/report", response_model=dict[str, Any])
    async def report(start: _Start = None, end: _End = None) -> Response:
        """How the controller has performed, as `zonempc report --json` gives it."""
        return Response(await make(start, end, "json"), media_type="application/json")

    @router.get("/report.html", response_class=HTMLResponse)
    async def report_page(start: _Start = None, end: _End = None) -> Response:
        """The same as a page."""
        return HTMLResponse(await make(start, end, "html"))
