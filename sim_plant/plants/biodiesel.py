"""A stirred, cooled tank that turns oil and methanol into methyl ester, in s, kmol/m3 and degrees C.

The equations are our own, fitted to the step tests that Ho published for another model: this is not a
validated reactor. The rate constants are Noureddini and Zhu's (1997), for soybean oil.
"""

import math
from types import MappingProxyType

from sim_plant.ode import settle
from sim_plant.plant import Plant, Values

# Forwards and backwards for each of the three steps: m3/(kmol min) at 50 C, and cal/mol.
KINETICS = ((0.050, 13145), (0.110, 9932), (0.215, 19860), (1.228, 14639), (0.242, 6421), (0.007, 9588))
GAS_CONSTANT = 1.9872
BOILING = 64.7  # of methanol

SUPPLY = {"oil_supply": 1.11, "methanol_supply": 21.499, "oil_share": 0.7635, "feed_temperature": 62.8474}
TANK = {"volume": 21.0, "heat_capacity": 1800.0, "stirrer": 6.0, "ester_lag": 185.0, "temperature_lag": 17.0}
JACKET = {"jacket_volume": 1.5, "transfer": 1100.0, "water_capacity": 4180.0, "coolant_temperature": 5.0}


class Biodiesel(Plant):
    """The inputs are valve openings in %. The outputs lag behind `e` and `t` in the tank."""

    states = ("tg", "dg", "mg", "e", "gl", "a", "t", "tj", "ester", "temperature")
    inputs = ("feed", "coolant")
    outputs = ("ester", "temperature")
    parameters = MappingProxyType(SUPPLY | TANK | JACKET)
    time_unit = "s"
    initial_inputs = MappingProxyType({"feed": 17.0, "coolant": 26.8})
    limits = MappingProxyType({"temperature": (None, BOILING)})

    def initial_state(self, u: Values, p: Values) -> Values:
        guess = (0.43, 0.11, 0.06, 0.97, 0.24, 4.1, 60, 59, 0.97, 60)
        return settle(self, dict(zip(self.states, guess, strict=True)), u, p, wait=100_000)

    def derivatives(self, x: Values, u: Values, p: Values) -> Values:
        tg, dg, mg, e, gl, a, t, tj, ester, temperature = (x[name] for name in self.states)
        warmth = (1 / 323.15 - 1 / (t + 273.15)) / GAS_CONSTANT
        k1, k2, k3, k4, k5, k6 = (rate / 60 * math.exp(energy * warmth) for rate, energy in KINETICS)
        r1, r2, r3 = k1 * tg * a - k2 * dg * e, k3 * dg * a - k4 * mg * e, k5 * mg * a - k6 * gl * e
        turnover, water = 0.007 * u["feed"] / p["volume"], 0.0001 * u["coolant"]
        cooling = p["transfer"] * (p["stirrer"] / 6) ** (2 / 3) * (t - tj)
        return {
            "tg": turnover * (p["oil_share"] * p["oil_supply"] - tg) - r1,
            "dg": -turnover * dg + r1 - r2,
            "mg": -turnover * mg + r2 - r3,
            "e": -turnover * e + r1 + r2 + r3,
            "gl": -turnover * gl + r3,
            "a": turnover * ((1 - p["oil_share"]) * p["methanol_supply"] - a) - (r1 + r2 + r3),
            "t": turnover * (p["feed_temperature"] - t) - cooling / (p["volume"] * p["heat_capacity"]),
            "tj": (water * (p["coolant_temperature"] - tj) + cooling / p["water_capacity"])
            / p["jacket_volume"],
            "ester": (e - ester) / p["ester_lag"],
            "temperature": (t - temperature) / p["temperature_lag"],
        }

    def trip(self, x: Values, u: Values, p: Values) -> str | None:
        if min(u.values()) < 0:
            return f"the input {min(u, key=lambda name: u[name])} is negative"
        return "the stirrer's speed is negative" if p["stirrer"] < 0 else None


PLANT = Biodiesel
