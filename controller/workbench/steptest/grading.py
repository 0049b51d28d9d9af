"""What the test learns of its own data from an identification, which others supply."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Channel:
    output: str
    input: str
    grade: str
    reason: str
    next_test: str | None  # None if nothing more is needed
    hold: int  # samples that a step should last


# Starts to grade a point's file, for the inputs named. Beside a plant it must return at once.
Grader = Callable[[Path, Sequence[str]], Future[list[Channel]]]


def wanting(channels: Sequence[Channel]) -> list[Channel]:
    return [channel for channel in channels if channel.next_test is not None]
