"""The interface of a simulated plant."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType

Values = Mapping[str, float]


class Plant(ABC):
    """Differential equations over named states `x`, inputs `u` and parameters `p`."""

    states: Sequence[str] = ()
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    parameters: Values = MappingProxyType({})

    @abstractmethod
    def initial_state(self, u: Values, p: Values) -> Values:
        """The value of each state at the start."""

    @abstractmethod
    def derivatives(self, x: Values, u: Values, p: Values) -> Values:
        """The rate of change of each state, per time unit of the model."""

    def output(self, x: Values, u: Values, p: Values) -> Values:
        """The value of each output; by default, the state of the same name."""
        return {name: x[name] for name in self.outputs}
