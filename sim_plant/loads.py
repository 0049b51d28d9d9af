"""Unmeasured upsets for a plant that has no parameters of its own."""

from collections.abc import Iterable

from sim_plant.plant import Process, Values


def no_loads(inputs: Iterable[str]) -> dict[str, float]:
    return {f"load_{name}": 0.0 for name in inputs}


class LoadedProcess(Process):
    """The parameter load_NAME is added to the input NAME inside the plant, where no reading shows it."""

    def __init__(self, process: Process, loads: Values) -> None:
        self._process, self.parameters = process, dict(loads)

    def advance(self, seconds: float, inputs: Values) -> None:
        loaded = {name: value + self.parameters.get(f"load_{name}", 0.0) for name, value in inputs.items()}
        self._process.advance(seconds, loaded)

    def outputs(self) -> dict[str, float]:
        return self._process.outputs()
