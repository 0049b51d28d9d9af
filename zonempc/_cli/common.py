"""Arguments and signal handling that several commands share."""

import asyncio
import math
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from controller.settings.limits import LARGEST
from zonempc._cli.windows_console import stop_on_close

_SLOWEST = 1e-6  # of --speed


def _positive(value: float) -> float:
    if not (math.isfinite(value) and value > 0):
        raise typer.BadParameter("must be a number above 0")
    if not _SLOWEST <= value <= LARGEST:
        raise typer.BadParameter(f"must be from {_SLOWEST:g} to {LARGEST:g}")
    return value


ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Speed = Annotated[float, typer.Option(callback=_positive, help="Seconds of plant time per second.")]


@contextmanager
def stop_on_signal(stop: Callable[[], object]) -> Iterator[None]:
    """Call `stop` on Ctrl-C or SIGTERM, and on Windows also on Ctrl-Break or the closing of the console."""
    loop = asyncio.get_running_loop()

    def ask(*_: object) -> None:
        loop.call_soon_threadsafe(stop)

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    previous = {number: signal.signal(number, ask) for number in numbers}  # Windows' loop takes no handlers
    try:
        with stop_on_close(ask):
            yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
