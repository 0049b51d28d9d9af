"""What goes into a cycle and what comes out: all that history keeps and replay needs."""

from dataclasses import dataclass, field
from typing import Any, Literal

from controller.core.decision import Decision
from controller.live.cycle.modes import Mode
from controller.settings.schema import Config
from drivers.bugs import is_internal

# How the law fared: in time; too late to use; not run, being still busy with an earlier sample; raised.
LawOutcome = Literal["done", "late", "busy", "error"]


@dataclass(frozen=True)
class Command:
    """A person's request: a mode, a retest, or else new settings for a variable or constraint."""

    who: str
    mode: Mode | None = None
    name: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    note: str = ""

    @classmethod
    def to_retest(cls, who: str, mvs: list[str] | None, note: str = "") -> "Command":
        """An empty list stands for every MV, and None stops the test."""
        return cls(who, settings={"retest": mvs}, note=note)

    @property
    def is_a_change(self) -> bool:
        return self.mode is None and (bool(self.name) or "retest" not in self.settings)


@dataclass(frozen=True)
class Sample:
    """Everything from outside that a cycle depends on."""

    values: dict[str, float | None]  # by signal name; None unless the device called it good
    time: float = 0.0  # Unix seconds
    causes: dict[str, str] = field(default_factory=dict)  # of the values that are None, and see `bug_note`
    skipped: int = 0  # samples lost since the last cycle
    written: dict[str, float] = field(default_factory=dict)  # set-points that the last cycle tried to write

    def bug_note(self, *keys: str) -> str:
        """Words to add to a fault that sounds like the plant's, if a bug of ours is behind these signals.

        `signal(name, "write")` stands for the last cycle's write of an MV.
        """
        return next((f" ({cause})" for key in keys if is_internal(cause := self.causes.get(key, ""))), "")


@dataclass(frozen=True)
class CycleRecord:
    index: int
    sample: Sample
    commands: tuple[Command, ...]  # carried out between the last cycle and this one
    mode: Mode
    values: dict[str, float | None]  # of each variable, after validation
    outcome: LawOutcome
    decision: Decision | None
    moves: dict[str, float]  # the set-points to write, before rounding to the devices' types
    wound_up: dict[str, str]


@dataclass(frozen=True)
class Write:
    value: float
    outcome: str  # "ok", "refused" or "unknown"


@dataclass(frozen=True)
class Timing:
    """In seconds."""

    lateness: float
    read: float
    compute: float
    write: float


@dataclass(frozen=True)
class CycleReport:
    """A cycle, with what became of its moves."""

    record: CycleRecord
    writes: dict[str, Write]
    timing: Timing
    # The model health score and gain ratio of each CV that had them as the cycle began.
    # None in a cycle that was stored before the history kept these and the shadow prices.
    health: dict[str, tuple[float, float]] | None = field(default_factory=dict)


@dataclass(frozen=True)
class Snapshot:
    """From which `ControlCycle.resume` goes on with cycle `index`, exactly."""

    index: int
    time: float
    config: Config  # with the changes in force
    state: Any  # for `controller.core.state.pack`
    fresh: bool  # the run started or was reloaded here, so the cycles before do not lead to it
