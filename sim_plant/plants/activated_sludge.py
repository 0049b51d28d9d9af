"""Aeration tank and three-layer settler (Strutzel and Bogle, 2018), in h, mg/L and m3/h."""

import itertools
import math
from types import MappingProxyType

import numpy as np

from sim_plant.ode import settle
from sim_plant.plant import Changes, Plant, Values

KINETICS = {"mu": 0.1824, "yc": 0.5948, "Ks": 300.0, "Kd": 5.5e-5, "Kc": 1.333e-4, "fkd": 0.2}
TANK = {"V": 3628.0, "xi": 80.0, "Kla": 0.7, "fk": 0.15039, "cs": 8.0, "K01": 1e-4}
SETTLER = {"As": 2449.4, "nr": 3.1563, "ar": 7.8567e-4, "ld": 2.0, "lb": 1.0, "lr": 1.5}


def storm(u: Values, p: Values, step: float) -> Changes:
    """A daily cycle about the starting influent, a storm from 48 h to 82 h, 8 % slower growth from 96 h."""
    slowed = False
    for sample in itertools.count():
        hours = sample * step
        if hours >= 96 and not slowed:
            slowed = True
            yield 96, {"mu": 0.92 * p["mu"]}
        day = math.sin(2 * math.pi * hours / 24)
        rain = float(np.interp(hours, [48, 52, 70, 82], [0, 1, 1, 0]))
        yield hours, {"si": u["si"] + 15 * day - 40 * rain, "qi": u["qi"] + 60 * day + 330 * rain}


class ActivatedSludge(Plant):
    states = outputs = ("x1", "s1", "c1", "xd", "xb", "xr")
    inputs = ("qr", "qp", "si", "qi")
    parameters = MappingProxyType(KINETICS | TANK | SETTLER)
    time_unit = "h"
    initial_inputs = MappingProxyType({"qr": 550.0, "qp": 35.0, "si": 340.0, "qi": 1080.0})
    limits = MappingProxyType({"s1": (None, 100.0), "x1": (1400.0, 2400.0), "xd": (None, 120.0)})
    scenarios = MappingProxyType({"storm": storm})

    def initial_state(self, u: Values, p: Values) -> Values:
        """The steady state, found by waiting out the slow sludge inventory."""
        guess = {"x1": 1800, "s1": 90, "c1": 1.5, "xd": 65, "xb": 500, "xr": 5000}
        return settle(self, guess, u, p, wait=10_000)

    def derivatives(self, x: Values, u: Values, p: Values) -> Values:
        x1, s1, c1, xd, xb, xr = (x[name] for name in self.states)
        qr, qp, si, qi = (u[name] for name in self.inputs)
        q, volume, area = qi + qr, p["V"], p["As"]
        growth = p["mu"] * s1 * x1 / (p["Ks"] + s1)
        decay = p["Kd"] * x1**2 / s1 + p["Kc"] * x1
        top, middle = (p["nr"] * layer * math.exp(-p["ar"] * layer) for layer in (xd, xb))
        return {
            "x1": p["yc"] * growth - decay + (p["xi"] * qi + xr * qr - q * x1) / volume,
            "s1": -growth + p["fkd"] * decay + qi * (si - s1) / volume,
            "c1": p["Kla"] * p["fk"] * (p["cs"] - c1) - p["K01"] * growth - q * c1 / volume,
            "xd": ((qi - qp) * (xb - xd) / area - top) / p["ld"],
            "xb": (q * (x1 - xb) / area + top - middle) / p["lb"],
            "xr": ((qr + qp) * (xb - xr) / area + middle) / p["lr"],
        }

    def trip(self, x: Values, u: Values, p: Values) -> str | None:
        if min(u.values()) < 0:
            return f"the input {min(u, key=lambda name: u[name])} is negative"
        if u["qp"] >= u["qi"]:
            return "the purge qp is not below the influent flow qi, so nothing flows over the weir"
        if x["s1"] <= 0:
            return "the substrate s1 is used up"
        return None


PLANT = ActivatedSludge
