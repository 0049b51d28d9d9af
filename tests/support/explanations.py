"""Puts the controller's sentences to the test, through its public calls alone."""

import copy
import re
from collections import Counter

from controller.core.laws.zone_mpc.law import ZoneMpc

_NAMED = {
    r"the (low|high) limit of (\w+)": lambda side, name: (name, {side: None}),
    r"the set point of (\w+)": lambda name: (name, {"setpoint": None}),
    r"(?:the cost of|earn more from) (\w+)": lambda name: (name, {"cost": 0.0}),
    r"the ideal value of (\w+)": lambda name: (name, {"ideal": None}),
    r"^(\w+) .* its ideal value": lambda name: (name, {"ideal": None}),
    r"the constraint (\w+)": lambda name: (name, {"in_service": False}),
}


def causes(sentence):
    """The changes that take away what it names."""
    return [
        change(*each.groups())
        for pattern, change in _NAMED.items()
        for each in re.finditer(pattern, sentence)
    ]


class Doubting(ZoneMpc):
    """Every so often, makes each step again without the cause that it gave for a move.

    A flip is a cause that gives way to another for one sample, while the MV goes the same way.
    One that is joined by another has not given way.
    """

    def __init__(self, config, every=1):
        super().__init__(config)
        self.tally, self.failures, self._every, self._count, self._said = Counter(), [], every, 0, {}

    def step(self, readings, **options):
        self._count += 1
        before = copy.deepcopy(self) if self._count % self._every == 0 else None
        decision = super().step(readings, **options)
        for name, setpoint in decision.setpoints.items():
            sentence = decision.reasons[name]
            way = re.match(r"\w+ is (rising|falling)", sentence)
            named = causes(sentence) if way else []
            said = self._said[name] = [*self._said.get(name, [])[-2:], (way and way[1], named)]
            if len(said) == 3 and all(own and each == way[1] for each, own in said if way) and way:
                self.tally["runs"] += 1
                self.tally["flips"] += said[0][1] == said[2][1] and not any(
                    each in said[1][1] for each in named
                )
            if before and way:
                self.tally["moves"] += 1
                self.tally["named"] += bool(named)
            if before and named:
                other = copy.deepcopy(before)
                for variable, settings in named:
                    other.change(variable, **settings)
                left = ZoneMpc.step(other, readings, **options).setpoints[name] - readings[name]
                shrinks = left / (setpoint - readings[name]) < 0.999
                self.tally["hold"] += shrinks
                self.failures += [sentence] * (not shrinks)
        return decision
