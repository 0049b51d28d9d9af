"""What the runtime needs from whatever decides the set-points."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from controller.core.decision import Decision, Readings
from controller.core.plausibility import ReadingScreen
from controller.core.state import Stateful
from controller.settings.schema import Config


class Conditions(NamedTuple):
    """The options of `ControlLaw.step`, checked and with none left out."""

    optimise: bool
    frozen: Collection[str]
    wound_up: Mapping[str, str]
    dropped: Collection[str]
    measured: Readings
    markers: Readings
    now: float | None
    retest: Collection[str]


def _check_names(argument: str, names: Collection[str], known: Collection[str]) -> None:
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"{argument}: unknown variables {sorted(unknown)}; choose from {list(known)}")


class ControlLaw(Stateful, ABC):
    """Synchronous and deterministic: no I/O and no clock."""

    _config: Config
    CHECKPOINT_LIFE: float = 30  # in samples; what the plant did in a longer stop is unknown

    def step(
        self,
        readings: Readings,
        *,
        optimise: bool = True,
        frozen: Collection[str] = (),
        wound_up: Mapping[str, str] | None = None,
        dropped: Collection[str] = (),
        measured: Readings | None = None,
        markers: Readings | None = None,
        now: float | None = None,
        validated: bool = False,
        retest: Collection[str] = (),
    ) -> Decision:
        """Take one sample's readings and decide the next set-points.

        Parameters
        ----------
        readings
            By name. MV entries are the set-points in force over the sample that has just ended. A
            value that is absent, None or NaN is no reading. One that cannot be true is not used
            either, and `Decision.refused` says why. A variable with an `expression` is calculated
            from its inputs; its own entry counts only if one of theirs is absent.
        optimise
            False only updates the estimate.
        frozen
            MVs that must not be moved in this sample.
        wound_up
            MVs whose loops can go no further: "high", "low" or "both".
        dropped
            CVs whose readings are lost. Their limits are lifted, and the MVs that affect them make
            no moves for economic ends.
        measured
            Actual values of MVs, which feed the model in place of their set-points.
        markers, now
            For CVs with an analyser: its counter, flag or timestamp, and the present time on the
            clock of the timestamps, in seconds.
        validated
            The caller has made its own check that the CVs and DVs can be true, as `zonempc run` does.
        retest
            MVs to which zone MPC adds test moves, within every limit. Name them in each sample of the test.
        """
        given = Conditions(
            optimise, frozen, wound_up or {}, dropped, measured or {}, markers or {}, now, retest
        )
        cvs, mvs = self._config.cv, self._config.mv
        _check_names("readings", readings, {**cvs, **mvs, **self._config.dv, **self._config.aux})
        _check_names("frozen, wound_up and measured", [*frozen, *given.wound_up, *given.measured], mvs)
        _check_names("retest", retest, mvs)
        _check_names("dropped and markers", [*dropped, *given.markers], cvs)
        if not set(given.wound_up.values()) <= {"low", "high", "both"}:
            raise ValueError(f'wound_up takes "low", "high" or "both", not {dict(given.wound_up)}')
        usable, refused = self._screen.screen(readings, validated=validated)
        decision = self._decide(usable, given)
        notices = [f"{name} is not used: {why}" for name, why in refused.items() if not validated]
        notices += [each.text for each in decision.findings if each.new and not validated]
        if refused or notices:
            return decision.amended(refused=refused, notices=(*notices, *decision.notices))
        return decision

    @cached_property
    def _screen(self) -> ReadingScreen:
        return ReadingScreen(self._config)

    @abstractmethod
    def _decide(self, readings: Readings, given: Conditions) -> Decision: ...

    @abstractmethod
    def change(self, name: str, **settings: float | bool | str | None) -> None:
        """Change limits, costs, ranks, weights or `in_service` of a CV, an MV or a constraint.

        The keys are those of the configuration, and None restores a default. The change acts from
        the next step, without a bump. One that is refused raises ValueError and changes nothing.
        """

    @abstractmethod
    def skip(self, samples: int) -> None:
        """Say that so many samples passed without a call to `step`."""

    @property
    def memory(self) -> int:
        """For how many samples a move goes on having an effect."""
        return 0

    @property
    def ramping(self) -> bool:
        """Whether a limit was still on its way in at the last step."""
        return False

    def finish_ramps(self) -> None:
        """Let such limits arrive at once. For looking ahead on a copy: it bumps."""

    def take_over_from(self, old: "ControlLaw") -> None:
        """At a reload, go on with what the recent readings alone do not tell."""

    def recall(self, state: Any, names: Collection[str], samples: float) -> None:
        """From a state so many samples old that cannot be restored, keep what is still true of these CVs."""

    def stale(self) -> list[str]:
        """The CVs whose analysers have given no usable result within their `max_age`."""
        return []

    def tuning_toml(self) -> str:
        """The tuning in force, as keys that pin it when added to the configuration."""
        return ""
