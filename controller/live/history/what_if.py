"""What another configuration would have asked for.

It is open loop: each cycle starts from the recorded readings and set-points, which the other
configuration's moves never reached.
"""

from contextlib import suppress

from controller.core.state import capture, restore
from controller.core.tuning.derivation import with_derived
from controller.live.alarms.events import Events
from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.kept_tuning import KeptTuning
from controller.live.cycle.modes import Mode
from controller.live.cycle.records import Command
from controller.live.cycle.reload import bring_up_to_date
from controller.live.history.reader import History, StoredCycle, StoredSnapshot
from controller.live.history.replay import Replayer
from controller.live.history.rows import variables_of
from controller.live.storage.checkpoint import model_identity
from controller.settings.changes import CHANGEABLE, changed
from controller.settings.errors import InputError
from controller.settings.review_mark import marked, with_marks
from controller.settings.schema import Config


class WhatIf(Replayer):
    def __init__(self, history: History, other: Config) -> None:
        super().__init__(history)
        self._other, self._identity = other, model_identity(other)
        self.notes: dict[str, None] = {}  # each once, in order

    def _objection(self, stored: StoredCycle) -> str | None:
        if unread := self._other.aux.keys() - stored.report().record.sample.values.keys():
            return f"the other configuration reads {', '.join(sorted(unread))}, which was not recorded"
        if (stored.run.variables, stored.run.sample_time) == (
            variables_of(self._other),
            self._other.sample_time,
        ):
            return None
        return "the other configuration has other variables, in name or order, or another sample time"

    def _resume(self, found: StoredSnapshot, before: ControlCycle | None) -> ControlCycle:
        self._other = with_derived(self._other)  # searches once, before any operator's change
        self._other = with_marks(self._other, marked(found.file))  # so that the modes are as recorded
        if KeptTuning.of(found.file).outdated and self._other.tuning.derived:
            self.notes["The record has earlier default tuning, and this has the new one."] = None
        cycle = ControlCycle(self._with_operator_changes(found), Mode.OFF, events=Events())
        state, cold = found.snapshot.state, capture(cycle.law)
        if model_identity(found.file) == self._identity:
            with suppress(ValueError, KeyError):  # other move instants, or the state of a step test
                restore(cycle, state)
                return cycle
        restore(cycle, state | {"law": cold})
        if before:
            bring_up_to_date(cycle.law, before.recent)
            cycle.law.take_over_from(before.law)
            cycle.recent.extend(before.recent)
        else:
            self.notes["The recorded estimate does not fit it, so it starts cold at each start."] = None
        return cycle

    def _with_operator_changes(self, found: StoredSnapshot) -> Config:
        """As at a reload: they stay in force, unless the other file has edited that same setting."""
        config = self._other
        for section, keys in CHANGEABLE.items():
            others = getattr(self._other, section)
            for name, entry in getattr(found.snapshot.config, section).items():
                written = getattr(found.file, section)[name]
                settings = {
                    key: getattr(entry, key)
                    for key in keys
                    if name in others
                    and getattr(entry, key) != getattr(written, key) == getattr(others[name], key)
                }
                try:
                    config = changed(config, name, settings) if settings else config
                except InputError as error:
                    self._note_refusal(error)
        return config

    def _apply(self, cycle: ControlCycle, command: Command) -> None:
        try:
            cycle.apply(command)
        except InputError as error:
            self._note_refusal(error)

    def _note_refusal(self, error: InputError) -> None:
        self.notes[f"It would have refused an operator: {error}"] = None
