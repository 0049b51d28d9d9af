"""Four tanks fed by two pumps through split valves (Johansson, 2000), in s, cm and V."""

import math
from types import MappingProxyType

from sim_plant.plant import Changes, Plant, Values

GRAVITY = 981.0
TANKS = {"A1": 28.0, "A2": 32.0, "A3": 28.0, "A4": 32.0}
OUTLETS = {"a1": 0.071, "a2": 0.057, "a3": 0.071, "a4": 0.057}
PUMPS = {"k1": 3.33, "k2": 3.35, "gamma1": 0.70, "gamma2": 0.60}


def non_minimum_phase(u: Values, p: Values, step: float) -> Changes:
    """Most of the water goes by way of the upper tanks, which puts a zero in the right half-plane."""
    yield 0, {"v1": 3.15, "v2": 3.15, "k1": 3.14, "k2": 3.29, "gamma1": 0.43, "gamma2": 0.34}


class QuadrupleTank(Plant):
    """Tank 3 drains into tank 1, and tank 4 into tank 2. The defaults are the minimum-phase setting."""

    states = ("h1", "h2", "h3", "h4")
    inputs = ("v1", "v2")
    outputs = ("y1", "y2", *states)
    parameters = MappingProxyType(TANKS | OUTLETS | PUMPS | {"kc": 0.5})
    time_unit = "s"
    initial_inputs = MappingProxyType({"v1": 3.0, "v2": 3.0})
    scenarios = MappingProxyType({"non-minimum-phase": non_minimum_phase})

    def initial_state(self, u: Values, p: Values) -> Values:
        """At rest, each outlet passes all that flows in."""
        f1, f2, f3, f4 = _pumped(u, p)
        flows = enumerate((f1 + f3, f2 + f4, f3, f4), start=1)
        return {f"h{i}": (flow / p[f"a{i}"]) ** 2 / (2 * GRAVITY) for i, flow in flows}

    def derivatives(self, x: Values, u: Values, p: Values) -> Values:
        f1, f2, f3, f4 = _pumped(u, p)
        # The integrator may try a level just below zero as a tank runs dry.
        q1, q2, q3, q4 = (p[f"a{i}"] * math.sqrt(2 * GRAVITY * max(x[f"h{i}"], 0.0)) for i in "1234")
        return {
            "h1": (f1 + q3 - q1) / p["A1"],
            "h2": (f2 + q4 - q2) / p["A2"],
            "h3": (f3 - q3) / p["A3"],
            "h4": (f4 - q4) / p["A4"],
        }

    def output(self, x: Values, u: Values, p: Values) -> Values:
        return {"y1": p["kc"] * x["h1"], "y2": p["kc"] * x["h2"], **x}

    def trip(self, x: Values, u: Values, p: Values) -> str | None:
        if min(_pumped(u, p)) < 0:
            return "a flow is negative: v1 and v2 must be at least 0, and gamma1 and gamma2 from 0 to 1"
        return None


def _pumped(u: Values, p: Values) -> tuple[float, float, float, float]:
    """The flow from the pumps into each tank."""
    first, second = p["k1"] * u["v1"], p["k2"] * u["v2"]
    return p["gamma1"] * first, p["gamma2"] * second, (1 - p["gamma2"]) * second, (1 - p["gamma1"]) * first


PLANT = QuadrupleTank
