"""The Temperature Control Lab: two heaters, each with a sensor, in s, °C and per cent."""

from types import MappingProxyType

from sim_plant.plant import Plant, Values


class Tclab(Plant):
    """The defaults are the figures of the `tclab` package's model, at the firmware's default power.

    room: temperature of the air.
    heating1, heating2: how fast a heater warms, in °C/s for each per cent.
    tau_room, tau_between: time constants of a heater's loss to the air, and to the other heater.
    tau_sensor: lag of a sensor behind its heater.
    offset1, offset2: by how much a sensor reads high.
    """

    states = ("H1", "H2", "T1", "T2")
    inputs = ("Q1", "Q2")
    outputs = ("T1", "T2")
    parameters = MappingProxyType(
        {
            "room": 21.0,
            "heating1": 200 / 5720,
            "heating2": 100 / 5720,
            "tau_room": 20.0,
            "tau_between": 100.0,
            "tau_sensor": 140.0,
            "offset1": 0.0,
            "offset2": 0.0,
        }
    )
    time_unit = "s"
    initial_inputs = MappingProxyType({"Q1": 0.0, "Q2": 0.0})

    def initial_state(self, u: Values, p: Values) -> Values:
        """At rest. The mean of the heaters loses heat only to the air; their difference also inwards."""
        first, second = _heating(u, p)
        mean = p["room"] + (first + second) / 2 * p["tau_room"]
        spread = (first - second) / 2 / (1 / p["tau_room"] + 2 / p["tau_between"])
        return {"H1": mean + spread, "H2": mean - spread, "T1": mean + spread, "T2": mean - spread}

    def derivatives(self, x: Values, u: Values, p: Values) -> Values:
        first, second = _heating(u, p)
        across = (x["H1"] - x["H2"]) / p["tau_between"]
        return {
            "H1": first - (x["H1"] - p["room"]) / p["tau_room"] - across,
            "H2": second - (x["H2"] - p["room"]) / p["tau_room"] + across,
            "T1": (x["H1"] - x["T1"]) / p["tau_sensor"],
            "T2": (x["H2"] - x["T2"]) / p["tau_sensor"],
        }

    def output(self, x: Values, u: Values, p: Values) -> Values:
        return {"T1": x["T1"] + p["offset1"], "T2": x["T2"] + p["offset2"]}


def _heating(u: Values, p: Values) -> tuple[float, float]:
    first, second = (p[f"heating{i}"] * min(max(u[f"Q{i}"], 0.0), 100.0) for i in "12")
    return first, second


PLANT = Tclab
