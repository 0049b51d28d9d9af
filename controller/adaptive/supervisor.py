"""When a loop may learn."""

from controller.adaptive.loop import Loop
from controller.state import Stateful


class Supervisor(Stateful):
    """Learning needs a regressor of sound samples, and a CV that has lately moved by more than noise.

    At a steady set point the only thing that moves the MV is feedback on noise. An estimate fed with
    that drifts towards the inverse of the controller, until the loop bursts into oscillation.
    """

    _STATE = ("_unsound_for", "_anchor", "_lively_for", "_setpoint", "_setpoint_moved")

    def __init__(self, loop: Loop) -> None:
        self._loop, self._threshold = loop, loop.excitation / loop.cv_scale
        # The published forms, which have no threshold, take the plant to have been at rest.
        self._unsound_for = loop.refill if self._threshold else 0
        self._anchor, self._lively_for = 0.0, 0
        self._setpoint: float | None = None
        self._setpoint_moved = False

    def distrust(self) -> None:
        """The newest sample of the past is not what the plant did."""
        self._unsound_for = self._loop.refill

    def reset(self) -> None:
        self._setpoint_moved = False

    def oversee(self, setpoint: float, adapt: bool) -> None:
        """Call once in each sample, when the past is up to date."""
        loop = self._loop
        self._lively_for = max(self._lively_for - 1, 0)
        if abs(loop.past.y[0] - self._anchor) >= self._threshold:
            self._anchor, self._lively_for = float(loop.past.y[0]), loop.model.horizon
        if self._unsound_for:
            self._unsound_for -= 1
        elif adapt:
            if self._lively_for:
                loop.learn()
            # Outside control a new set point moves nothing, and so shows nothing.
            if loop.probed_for or (self._setpoint_moved and loop.past.u[0] != loop.past.u[1]):
                loop.probed_for += 1
        if self._setpoint is None or abs(setpoint - self._setpoint) > self._threshold:
            self._setpoint_moved = self._setpoint is not None and adapt
            self._setpoint = setpoint
