"""People's requests to a running controller: checked, stored, then carried out between cycles."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from controller.core.laws.interface import ControlLaw
from controller.core.laws.registry import make_law
from controller.live.cycle.control_cycle import ControlCycle
from controller.live.cycle.kept_tuning import KeptTuning, acceptance, tuned
from controller.live.cycle.records import Command
from controller.live.cycle.reload import bring_up_to_date, check_compatible
from controller.live.storage.operator_changes import OperatorChanges
from controller.settings.errors import InputError
from controller.settings.schema import Config
from drivers.bugs import describe_bug


class CommandHandler:
    """`turn` is held during each cycle. Nothing slow is done while holding it here."""

    def __init__(
        self,
        cycle: ControlCycle,
        file: Config,
        changes: OperatorChanges,
        turn: asyncio.Lock,
        make: Callable[[Config], ControlLaw],
        on_replaced: Callable[[Config], None],
        law_is_busy: Callable[[], bool] = lambda: False,
        tuning_stored: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        self._cycle, self._file, self._changes, self._turn = cycle, file, changes, turn
        self._make_law, self._on_replaced = make, on_replaced
        self._law_is_busy, self._tuning_stored = law_is_busy, tuning_stored
        self._one_at_a_time = asyncio.Lock()
        self.previous: Config | None = (
            None  # the file as it was before the last reload that changed the model
        )

    async def submit(self, command: Command, check: Callable[[], None] = lambda: None) -> None:
        """Returns once the command is in force and, if it is a change, on disk.

        Raises InputError if it is refused, and OSError if it cannot be stored. Nothing has changed then.
        `check` may refuse it too: nothing else happens between its last call and the command's effect.
        """
        if not command.is_a_change:  # never waits behind a disk or a reload
            async with self._turn:
                check()
                self._cycle.apply(command)
        else:  # a caller who hangs up must not leave it half done
            await asyncio.shield(self._change(command, check))

    async def _change(self, command: Command, check: Callable[[], None]) -> None:
        async with self._one_at_a_time:
            check()
            self._cycle.check(command)
            before = self._changes.entries
            after = self._changes.with_command(command, self._file, time.time())
            try:
                await self._changes.save(after)
            except OSError as error:
                text = f"a change of {command.name} is refused, as it cannot be stored: {error}"
                self._cycle.events.tell("warning", text, command.name, command.who)
                raise
            try:
                async with self._turn:
                    check()
                    self._cycle.apply(command)
            except InputError:  # a tag has changed the other limit meanwhile
                self._changes.entries = before  # even if the disk fails now
                await self._changes.save(before)
                raise

    async def reload(self, load: Callable[[], Config], who: str, *, accept_tuning: bool = False) -> str:
        """Go on with the model and tuning that `load` returns. If anything is wrong, nothing changes.

        Raises InputError then, with the cause. Otherwise it returns what it has done, in words.
        Default tuning from an earlier version stays, unless `accept_tuning`.
        """
        cycle = self._cycle
        async with self._one_at_a_time:
            before = KeptTuning.of(self._file)
            try:
                file = await asyncio.to_thread(load)
                check_compatible(self._file, file)
                if self._make_law is make_law:
                    file = await asyncio.to_thread(tuned, file, before, accept=accept_tuning)
                config, kept, dropped = self._changes.applied_to(file)
                config = cycle.with_operator_tags(config)
                law = await asyncio.to_thread(self._make_law, config)
                old = self._file
                await self._swap(file, config, law)
                self.previous = old if old.model != file.model else self.previous
            except Exception as error:  # whatever a new model does to its law, the old one goes on
                cause = str(error)
                if not isinstance(error, ValueError | OSError):
                    cause = describe_bug(error)
                    cycle.events.set_bugs("configuration reload", error)
                text = f"the reload is refused, and nothing has changed: {cause}"
                cycle.events.tell("warning", text, who=who)
                raise InputError(cause) from error
            cycle.events.set_bugs("configuration reload")
            done = "the configuration and model are reloaded"
            if accept_tuning:
                done += f"; {acceptance(before, file)[1]}"
            cycle.events.tell("reload", done, who=who)
            await self._changes.adopt(kept, dropped)
        if accept_tuning and self._tuning_stored:  # or a kill could bring the old one back
            await self._tuning_stored()
        return done

    async def go_back(self, who: str) -> str:
        """A reload of `previous`, from memory. Raises InputError as `reload` does, or if there is none."""
        if (previous := self.previous) is None:
            raise InputError("no other model has been in force since the controller started")
        await self.reload(lambda: previous, who)
        done = (
            "the configuration and model are back as they were before the model was changed; the files are "
            "not, so put them right before the next reload or restart"
        )
        self._cycle.events.tell("warning", done, who=who)
        return done

    async def _swap(self, file: Config, config: Config, law: ControlLaw) -> None:
        cycle = self._cycle
        behind = list(cycle.recent)
        while True:
            await asyncio.to_thread(bring_up_to_date, law, behind)
            async with self._turn:
                recent = list(cycle.recent)
                seen = next((i for i, call in enumerate(recent) if behind and call is behind[-1]), -1)
                behind = recent[seen + 1 :]
                if len(behind) <= 2:
                    if self._law_is_busy():  # in mid-step, it has nothing sound to hand over
                        raise InputError("the control law has yet to answer; try again")
                    bring_up_to_date(law, behind)
                    law.take_over_from(cycle.law)
                    cycle.replace(config, law)
                    self._file = file
                    self._on_replaced(file)
                    return
