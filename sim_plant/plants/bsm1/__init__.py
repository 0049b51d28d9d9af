"""The IWA Benchmark Simulation Model 1 with its oxygen and nitrate loops, as the package bsm2-python runs it.

Concentrations are in g/m3, flows in m3/d and power in kW. The inputs are the set-points of the two loops.
"""

from types import MappingProxyType
from typing import TYPE_CHECKING

from sim_plant.plant import Changes, PlantError, SteppingPlant, Values

if TYPE_CHECKING:
    from sim_plant.plants.bsm1.works import Works

_FORTNIGHT = 14 * 24 * 60  # minutes


def rain(u: Values, p: Values, step: float) -> Changes:
    """The benchmark's protocol: a dry fortnight, and then the one with rain."""
    yield _FORTNIGHT, {"rain": 1}


def loads(u: Values, p: Values, step: float) -> Changes:
    """Dry weather, for a step test: a fortnight each at the usual flow, at less and at more."""
    yield _FORTNIGHT, {"load": 0.85}
    yield 2 * _FORTNIGHT, {"load": 1.15}


class Bsm1(SteppingPlant):
    """`load` multiplies the influent's flow, and `rain` = 1 chooses the weather with rain.

    `as_published` = 1 mends the two places where the package's default control is not the benchmark's.
    """

    inputs = ("oxygen_sp", "nitrate_sp")
    outputs = ("ammonia", "nitrogen", "power", "flow", "ammonia_in", "ammonia_5", "oxygen_5", "nitrate_2")
    parameters = MappingProxyType({"load": 1.0, "rain": 0.0, "as_published": 0.0})
    time_unit = "min"
    initial_inputs = MappingProxyType({"oxygen_sp": 2.0, "nitrate_sp": 1.0})
    limits = MappingProxyType({"ammonia": (None, 4.0), "nitrogen": (None, 18.0)})
    scenarios = MappingProxyType({"rain": rain, "loads": loads})
    works: "Works"

    def start(self, u: Values, p: Values) -> Values:
        try:
            from sim_plant.plants.bsm1.works import Works
        except ImportError as error:
            raise PlantError(
                f'the plant "bsm1" needs a package: pip install "zonempc[bsm1]" ({error})'
            ) from error
        self.works, self._owed = (
            Works(u["oxygen_sp"], u["nitrate_sp"], published=bool(p["as_published"])),
            0.0,
        )
        return self.step(u, p, 1)

    def step(self, u: Values, p: Values, span: float) -> Values:
        self.works.set_influent(p["load"], rain=bool(p["rain"]))
        minutes, self._owed = divmod(self._owed + span + 1e-9, 1)
        for _ in range(int(minutes)):
            self.works.run_a_minute(u["oxygen_sp"], u["nitrate_sp"])
        return self.works.readings()


PLANT = Bsm1
