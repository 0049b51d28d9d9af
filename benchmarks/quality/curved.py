"""Two single-loop plants whose gain varies tenfold: a valve that steepens, and a titration curve."""

import math

import numpy as np

from controller.settings.loader import parse_config
from sim_plant.plant import Plant

LAGS = 6.0, 2.0
POINTS = 0.15, 0.5, 0.85


def _loads(u, p, step):
    """Ramps that take the MV over most of its range, and back; the leak is not measured."""
    for sample in range(401):
        load = np.interp(sample, [0, 20, 50, 110, 130, 190, 230, 290, 310], [0, 0, 1, 1, 0.3, 0.3, -1, -1, 0])
        yield sample * step, {"d": float(load), "leak": 0.15 * (160 <= sample < 260) - 0.15 * (sample >= 350)}


class Valve(Plant):
    """The gain rises tenfold from the first point to the last."""

    states, inputs, outputs = ("x", "y"), ("u", "d"), ("y",)
    parameters, initial_inputs, scenarios = {"leak": 0.0}, {"u": 0.5, "d": 0.0}, {"loads": _loads}
    load = -0.75, 2.0  # the effect of the smallest and the largest load, in the units of `curve`

    def curve(self, u):
        return 10 ** ((u - 0.5) / 0.7) - 1

    def demand(self, d):
        return np.interp(d, [-1, 0, 1], [self.load[0], 0, self.load[1]])

    def _drive(self, u, p):
        return self.curve(u["u"]) - self.demand(u["d"]) - p["leak"]

    def initial_state(self, u, p):
        return dict.fromkeys(self.states, self._drive(u, p))

    def derivatives(self, x, u, p):
        return {"x": (self._drive(u, p) - x["x"]) / LAGS[0], "y": (x["x"] - x["y"]) / LAGS[1]}


class Titration(Valve):
    """The gain is ten times as high in the middle as at either end."""

    load = -1.1, 1.1

    def curve(self, u):
        return 0.8 * (u - 0.5) + 0.864 * math.tanh((u - 0.5) / 0.12)


def configure(kind):
    plant = kind()

    def submodel(u, d):
        gain = (plant.curve(u + 1e-6) - plant.curve(u - 1e-6)) / 2e-6
        load = (plant.demand(d - 1e-6) - plant.demand(d + 1e-6)) / 2e-6
        response = {"u": {"gain": gain, "lags": list(LAGS)}, "d": {"gain": float(load), "lags": list(LAGS)}}
        return {
            "at": {"u": u, "d": d, "y": float(plant.curve(u) - plant.demand(d))},
            "response": {"y": response},
        }

    return parse_config(
        {
            "name": kind.__name__.lower(),
            "sample_time": "1s",
            "cv": {"y": {"range": [-2, 2], "low": -0.05, "high": 0.05, "noise": 0.01}},
            "mv": {"u": {"range": [0, 1], "max_move": 0.05}},
            "dv": {"d": {"range": [-1, 1]}},
            "model": {"submodels": [submodel(u, d) for u, d in zip(POINTS, (-0.8, 0.0, 0.8), strict=True)]},
            "simulation": {
                "plant": f"{__file__}:{kind.__name__}",
                "scenario": "loads",
                "duration": "400s",
                "noise": {"y": 0.01},
            },
        }
    )
