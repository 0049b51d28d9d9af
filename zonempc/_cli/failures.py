"""What the user sees when a command fails, and with which exit code."""

import dis
import traceback
from pathlib import Path
from types import TracebackType

from controller.settings.errors import InputError

BAD_INPUT = 2
FAILURE = 1

_OUR_PACKAGES = ("controller", "drivers", "sim_plant", "zonempc")
_WRONG_PATHS = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError)


def describe(error: BaseException) -> tuple[int, str]:
    """The exit code and the message."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, OSError):
        text = f"{error.filename}: {error.strerror}" if error.filename else str(error) or type(error).__name__
        return BAD_INPUT if isinstance(error, _WRONG_PATHS) else FAILURE, text
    if isinstance(error, InputError) or (isinstance(error, ValueError) and _is_refusal(error.__traceback__)):
        return BAD_INPUT, str(error)
    frames = traceback.extract_tb(error.__traceback__)
    where = f" in {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
    summary = str(error).partition("\n")[0]
    return (
        FAILURE,
        f"unexpected {type(error).__name__}{where}: {summary} (set PYTHONDEVMODE=1 for a traceback)",
    )


def _is_refusal(trace: TracebackType | None) -> bool:
    """Whether one of our own `raise` statements began this traceback.

    The drivers and the simulated plant cannot import InputError, so they refuse bad input with a
    plain ValueError. One that comes out of a library or a built-in function is a bug.
    """
    if trace is None:
        return False
    while trace.tb_next is not None:
        trace = trace.tb_next
    package = trace.tb_frame.f_globals.get("__name__", "").partition(".")[0]
    return (
        package in _OUR_PACKAGES
        and dis.opname[trace.tb_frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"
    )
