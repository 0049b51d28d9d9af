"""What a campaign counts."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Result:
    """The sum of two is that of both campaigns."""

    violations: list[tuple[str, str]] = field(default_factory=list)  # the rule, and the occasion
    faults: Counter = field(default_factory=Counter)
    kills: Counter = field(default_factory=Counter)
    writes: Counter = field(default_factory=Counter)  # all that were checked, and those at some bound
    cycles: int = 0
    cycles_in_control: int = 0
    acknowledged: int = 0
    recorded_once: int = 0  # of those, among the history's events
    cut_short: int = 0  # changes that a kill left without an acknowledgement
    resumes: int = 0  # by the operator
    sound_histories: int = 0
    cpu_seconds: float = 0.0  # of the campaign and its controllers
    harms: list = field(default_factory=list)
    false_findings: Counter = field(default_factory=Counter)  # of supervision, by the last fault before
    recoveries: Counter = field(default_factory=Counter)  # by the samples that they took
    strays: Counter = field(default_factory=Counter)  # samples, by the distance to a tenth
    long_lives: list[int] = field(default_factory=list)  # the cycles of each campaign's last life
    resources: list[dict[str, tuple[float, float]]] = field(default_factory=list)  # early and late in it

    def __add__(self, other):
        return Result(**{name: value + getattr(other, name) for name, value in vars(self).items()})
