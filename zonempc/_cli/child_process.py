"""Reports and audits for a running controller, made by a child process, away from the cycle."""

import asyncio
import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.live.history.database import DamagedError
from controller.live.history.reader import History, Period
from controller.settings.errors import InputError
from zonempc._cli import failures
from zonempc._cli.history_options import parse_period


async def report_in_a_process(data_dir: Path, start: str | None, end: str | None, form: str) -> bytes:
    """A `Reporter`, for the web server."""
    period = parse_period(start, end)
    return await _ask("report", str(data_dir), repr(period.start), repr(period.end), form)


async def audit_in_a_process(data_dir: Path, cycles: int) -> dict[str, Any]:
    """An `Auditor`, for the runtime."""
    return dict(await asyncio.to_thread(json.loads, await _ask("audit", str(data_dir), str(cycles))))


async def _ask(*arguments: str) -> bytes:
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__, *arguments),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # It must find the modules that we found, and none from the working directory.
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONIOENCODING": "utf-8"},
        creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
    )
    try:
        if sys.platform != "win32":
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, child.pid, 10)  # at the lowest, a busy PC would starve it
        answer, errors = await child.communicate()
    finally:
        if child.returncode is None:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()
    if child.returncode:
        lines = errors.decode(errors="replace").splitlines() or [f"its process ended with {child.returncode}"]
        raise (InputError if child.returncode == failures.BAD_INPUT else OSError)(lines[-1])
    return answer


def _report(data_dir: str, start: str, end: str, form: str) -> str:
    from controller.workbench.performance.figures import performance
    from controller.workbench.performance.report import render

    figures = performance(History(Path(data_dir)), Period(float(start), float(end)))
    return render(figures) if form == "html" else json.dumps(figures)


def _audit(data_dir: str, cycles: str) -> str:
    from controller.workbench.audit.history import latest
    from controller.workbench.audit.verdicts import audit

    return json.dumps(audit(*latest(History(Path(data_dir)), int(cycles))).as_data())


def _main(job: str, *arguments: str) -> None:
    try:
        text = _report(*arguments) if job == "report" else _audit(*arguments)
    except Exception as error:
        code, message = failures.describe(error)
        print(message, file=sys.stderr)
        sys.exit(failures.FAILURE if isinstance(error, DamagedError) else code)  # not the asker's mistake
    sys.stdout.buffer.write(text.encode(errors="backslashreplace"))


if __name__ == "__main__":
    _main(*sys.argv[1:])
