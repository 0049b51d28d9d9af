"""A heated tank with faults. One answered read is one sample."""

import math
from dataclasses import dataclass

from tests.support.campaign.layout import FLAGS, SENSORS, VALVES, WATER_LIMITS

_LAG = 1 - math.exp(-1 / 2)
_SAMPLES_BETWEEN_UPSETS = 25


@dataclass
class _Shown:
    register: str
    value: float
    until: int


class Plant:
    """It takes set-points whatever the handshake says, so that nothing hides a wrong write."""

    def __init__(self, random):
        self._random, self.samples = random, 0
        self.values = dict.fromkeys([*VALVES, *SENSORS], 50.0)
        self.values |= {"heartbeat": 0, "in_control": 0, "permit": 1, "plc_heartbeat": 0}
        self.values |= dict(zip(("water.low", "water.high"), WATER_LIMITS, strict=True))
        self.values |= {f"{name}.quality": 1 for name in SENSORS}
        self.values |= {f"{name}.{flag}": int(flag == "remote") for name in VALVES for flag in FLAGS}
        self.stuck_until = dict.fromkeys(VALVES, 0)
        self._shown, self._forced = [], []
        self._feed = 50.0

    def show(self, register, value, samples):
        """The controller reads this in place of the truth."""
        self._shown.append(_Shown(register, value, self.samples + samples))

    def force(self, valve, value, samples):
        """The plant moves a set-point, just before the next read. After so many samples it is in range."""
        self._forced.append(_Shown(valve, value, self.samples + samples))

    def write(self, register, value):
        if self.samples >= self.stuck_until.get(register, 0) and math.isfinite(value):
            self.values[register] = value

    def sample(self):
        """Advance, and return what the registers show."""
        self._advance()
        self._apply_forces()
        served = self.values | {name: self.values[name] + self._random.gauss(0, 0.2) for name in SENSORS}
        self._shown = [each for each in self._shown if self.samples <= each.until]
        return served | {each.register: each.value for each in self._shown}

    def _advance(self):
        values = self.values
        self.samples += 1
        values["plc_heartbeat"] = self.samples % 32768
        if self._random.random() < 1 / _SAMPLES_BETWEEN_UPSETS:
            self._feed = self._random.uniform(30, 70)
        steam, water, feed = (values[name] - 50 for name in ("steam", "water", "feed"))
        # The gains are not quite the model's.
        resting = {"temperature": 50 + 0.9 * steam - 0.35 * water, "level": 50 + 0.8 * (water - feed)}
        for name, value in (resting | {"feed": self._feed}).items():
            values[name] += _LAG * (value - values[name])

    def _apply_forces(self):
        for each in self._forced:
            valve = VALVES[each.register]
            over = self.samples >= each.until
            self.values[each.register] = min(max(each.value, valve.low), valve.high) if over else each.value
        self._forced = [each for each in self._forced if self.samples < each.until]
