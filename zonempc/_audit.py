"""Finds the data for an audit, and joins an update of the model with its design review."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from controller.live.history.reader import History, Period
from controller.settings.errors import InputError
from controller.settings.schema import Config
from controller.workbench.audit import report, update
from controller.workbench.audit.history import records_in
from controller.workbench.audit.verdicts import Audit, audit
from controller.workbench.data import ReadOptions, read_variables
from controller.workbench.pages.text import Table
from zonempc._library.review import Review
from zonempc._library.sources import resolve
from zonempc._model import Model

_VAGUE = 0.3  # of a refitted gain


def audit_history(config: Config, history: History, period: Period) -> Audit:
    records, notes = records_in(history, config, period)
    found = audit(config, records)
    return replace(found, notes=[*notes, *found.notes])


def audit_files(config: Config, paths: Sequence[Path], options: ReadOptions) -> Audit:
    """At the files' own sample time if the model allows, since points drawn between are no data."""
    inputs = [*config.mv, *config.dv]
    discrete = any(sub.state_space and sub.state_space.discrete for sub in config.model.submodels)
    options = replace(
        options, held=inputs, sample_time=config.sample_time if discrete else options.sample_time
    )
    records = read_variables(paths, [*config.cv, *inputs], options, config)
    return audit(config.model_copy(update={"sample_time": records[0].sample_time}), records)


@dataclass(frozen=True)
class Proposal:
    audit: Audit
    model: Model
    config: Config  # with that model
    refits: list[update.Refit]
    errors: tuple[dict[str, float], dict[str, float]]  # held-out: the old model's, and the new one's
    review: Review

    @property
    def warnings(self) -> list[str]:
        old, new = self.errors
        found = [
            f"the gain from {each.input} to {each.output} is uncertain by {each.uncertainty:.0%}; retest it"
            for each in self.refits
            if each.uncertainty > _VAGUE
        ]
        for name in dict.fromkeys(each.output for each in self.refits):
            if not new.get(name, 0) < old.get(name, 0):
                found.append(f"the held-out data do not show that the new model of {name} is better")
        return [*found, *(f"design review: {text}" for text in self.review.warnings)]

    @property
    def tables(self) -> list[Table]:
        return report.update_tables(self.config, self.refits, self.errors)

    def as_data(self) -> dict[str, Any]:
        return {
            "changes": list(map(asdict, self.refits)),
            "held_out": dict(zip(("old", "new"), self.errors, strict=True)),
            "review": self.review.to_dict()["review"],
            "audit": self.audit.as_data(),
            "warnings": self.warnings,
        }

    def html(self) -> str:
        findings = [["Level", "Finding"], *([each.level, each.text] for each in self.review.findings)]
        review = Table(
            "Design review of the new model", self.review.verdict, findings if findings[1:] else [], 2
        )
        at_the_data = self.config.model_copy(update={"sample_time": self.audit.config.sample_time})
        tables = [*self.tables, review, report.channel_table(self.audit)]
        return report.render(self.audit, "a proposed model", [], self.warnings, tables, at_the_data)


def propose(path: Path, found: Audit, holdout: float) -> Proposal:
    """`found` has wrong channels."""
    content, refits = update.refitted(found, holdout)
    try:
        loaded = resolve(path, model := Model(content))
    except InputError as error:
        raise InputError(f"the refitted model does not load, and is not written: {error}") from error
    at_the_data = loaded.config.model_copy(update={"sample_time": found.config.sample_time})
    old, new = (update.held_out_errors(found, each, holdout) for each in (found.config, at_the_data))
    return Proposal(found, model, loaded.config, refits, (old, new), Review(loaded, full=False))
