"""The interface of a simulated plant."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Protocol

Values = Mapping[str, float]
Changes = Iterable[tuple[float, Values]]
Scenario = Callable[[Values, Values, float], Changes]
Limits = Mapping[str, tuple[float | None, float | None]]


class PlantError(ValueError):
    """A mistake in a plant's code, or equations that cannot be solved."""


class Trip(ValueError):
    """The plant has left the region in which it can run."""

    def __init__(self, reason: str = "no reason was given") -> None:
        super().__init__(reason)


class Description:
    """What every plant says about itself. Only `inputs` and `outputs` are required.

    parameters: default values, by name.
    time_unit: "s", "min" or "h"; None means the time unit of the controller's model.
    initial_inputs: where the inputs start, unless the configuration says otherwise.
    limits: the real (low, high) limits of outputs, for reports. None leaves a side open.
    scenarios: functions `(u, p, step)`, by name. Given the starting inputs, the parameters and the
        sample time, each yields `(time, new values of inputs or parameters)` in order of time, for
        ever if it likes. What it yields at time 0 becomes the point at which the plant starts.
    """

    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    parameters: Values = MappingProxyType({})
    time_unit: str | None = None
    initial_inputs: Values = MappingProxyType({})
    limits: Limits = MappingProxyType({})
    scenarios: Mapping[str, Scenario] = MappingProxyType({})


class Plant(Description, ABC):
    """Differential equations over named states `x`, inputs `u` and parameters `p`.

    Set `states`, `inputs` and `outputs`, and as needed `parameters`, `time_unit`, `initial_inputs`,
    `limits` and `scenarios`.
    """

    states: Sequence[str] = ()

    @abstractmethod
    def initial_state(self, u: Values, p: Values) -> Values:
        """The value of each state at the start."""

    @abstractmethod
    def derivatives(self, x: Values, u: Values, p: Values) -> Values:
        """The rate of change of each state, per time unit."""

    def output(self, x: Values, u: Values, p: Values) -> Values:
        """The value of each output; by default, the state of the same name."""
        return {name: x[name] for name in self.outputs}

    def trip(self, x: Values, u: Values, p: Values) -> str | None:
        """Why the plant cannot go on from here, or None if it can. Asked at least once a sample."""
        return None


class SteppingPlant(Description, ABC):
    """A simulator that only steps: given inputs `u`, parameters `p` and a time span, it returns the outputs.

    Set `inputs` and `outputs`, and as needed `parameters`, `time_unit`, `initial_inputs`, `limits` and
    `scenarios`. Each run gets a new instance. Raise `Trip` to say that the plant cannot go on.
    """

    @abstractmethod
    def start(self, u: Values, p: Values) -> Values:
        """Set the simulator up, and return the outputs at time 0."""

    @abstractmethod
    def step(self, u: Values, p: Values, span: float) -> Values:
        """Hold the inputs for `span` time units, and return the outputs at its end.

        A span is often less than a sample: events, analysers and a served plant's clock divide it.
        """

    def close(self) -> None:
        """Release what `start` took. Called once, even if `start` or `step` has failed."""


class Process(Protocol):
    """A plant in motion. `parameters` holds those that may change while it runs."""

    parameters: dict[str, float]

    def advance(self, seconds: float, inputs: Values) -> None: ...
    def outputs(self) -> dict[str, float]: ...


class ProcessPlant(Description, ABC):
    """A built-in plant that is not a set of differential equations, such as one with dead time."""

    @abstractmethod
    def process(self, u: Values, p: Values, unit: float) -> Process:
        """The plant at its start. `unit` is its time unit in seconds."""


AnyPlant = Plant | SteppingPlant | ProcessPlant
