"""The console's performance report, made by a child process so that it takes nothing from the cycle."""

import asyncio
import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from controller.live.history.database import DamagedError
from controller.live.history.reader import History, Period
from controller.settings.errors import InputError
from zonempc._cli import failures
from zonempc._cli.history_options import parse_period


async def report_in_a_process(data_dir: Path, start: str | None, end: str | None, form: str) -> bytes:
    """A `Reporter`, for the web server."""
    period = parse_period(start, end)
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__, str(data_dir), repr(period.start), repr(period.end), form),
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


def _main(data_dir: str, start: str, end: str, form: str) -> None:
    from controller.workbench.performance.figures import performance
    from controller.workbench.performance.report import render

    try:
        figures = performance(History(Path(data_dir)), Period(float(start), float(end)))
        text = render(figures) if form == "html" else json.dumps(figures)
    except Exception as error:
        code, message = failures.describe(error)
        print(message, file=sys.stderr)
        sys.exit(failures.FAILURE if isinstance(error, DamagedError) else code)  # not the asker's mistake
    sys.stdout.buffer.write(text.encode(errors="backslashreplace"))


if __name__ == "__main__":
    _main(*sys.argv[1:])
