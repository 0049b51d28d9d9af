"""Finds out at start-up which tuning a data directory has run with."""

from contextlib import suppress
from pathlib import Path

from controller.live.cycle.kept_tuning import KeptTuning, check_fit
from controller.live.history.reader import History
from controller.live.storage.checkpoint import checkpoint_method
from controller.live.storage.derived_tuning import FILE_NAME, DamagedTuningError, read_tuning
from controller.live.storage.files import set_aside
from controller.settings.errors import InputError
from controller.settings.schema import Config


def earlier_tuning(data_dir: Path, file: Config) -> tuple[KeptTuning, str | None]:
    """With a warning, if there is cause. It blocks, and raises InputError for a newer format."""
    try:
        if stored := read_tuning(data_dir):
            _check(stored.kept, file)
            return stored.kept, None
        problem = None
    except OSError as error:
        problem = f"the stored tuning cannot be read: {error}"
    except DamagedTuningError as error:
        problem = f"the stored tuning is damaged: {error}"
        with suppress(OSError):
            problem += f"; it is set aside as {set_aside(data_dir / FILE_NAME)}"
    kept, outcome = _from_other_files(data_dir)
    return kept, problem and f"{problem}. {outcome}"


def _check(kept: KeptTuning, file: Config) -> None:
    if kept.derived and kept.is_for(file):
        try:
            check_fit(kept.derived, file)
        except ValueError as error:
            raise DamagedTuningError(str(error)) from error


def _from_other_files(data_dir: Path) -> tuple[KeptTuning, str]:
    with suppress(InputError, OSError):  # what is wrong with the history is for its recorder to tell
        if last := History(data_dir).last_replayable_snapshot():
            return KeptTuning.of(last.file), "The tuning is taken from the history"
    if checkpoint_method(data_dir) == "rules":
        return KeptTuning("rules"), "The tuning stays with the rules, as in the checkpoint"
    return KeptTuning(), "The tuning is derived afresh; check it"
