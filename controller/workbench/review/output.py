"""What `check` prints and writes for each kind of control law. Only a report imports plotly."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from controller.core.arrays import Array
from controller.core.laws.registry import make_law
from controller.settings.schema import Config
from controller.workbench.pages.text import Table
from controller.workbench.pages.variables import variable_tables
from controller.workbench.review.adaptive_loops import LoopReview
from controller.workbench.review.design import FULL, QUICK, MpcDesign, Skipped
from controller.workbench.review.devices import device_findings
from controller.workbench.review.findings import Finding, findings, poor_loops, unsupervised
from controller.workbench.review.guessed_limits import guessed_limits
from controller.workbench.review.verdict import aimless, by_urgency
from controller.workbench.review.zone_mpc import Review, SubModelReview, review_design
from controller.workbench.review.zone_mpc_tables import tables

_MOST_ROWS = 60  # of a table in the terminal
_WIDTH = 98


@dataclass(frozen=True)
class Outcome:
    """Of a review of either kind. The parts that only one output needs are made when it is asked for."""

    tuning: str  # as TOML
    findings: list[Finding]
    data: Callable[[], dict[str, object]]
    tables: Callable[[], Iterable[Table]]
    html: Callable[[Sequence[str]], str]  # given the verdict

    def lines(self) -> Iterator[str]:
        if not any(finding.level == "warning" for finding in self.findings):
            yield from ("", "The review has no warnings.")
        for finding in self.findings:
            yield from ("", *_wrapped(f"{finding.level.capitalize()}: {finding.text}", "  "))
        for table in self.tables():
            yield from (
                "",
                table.title.upper(),
                *_wrapped(table.legend),
                *(f"  {line}" for line in table.lines()),
            )


def review_of(config: Config, further: list[Finding], full: bool) -> Outcome:
    """A configuration that its control law refuses is refused first, before the costly work."""
    common = (
        aimless(config) + guessed_limits(config) + unsupervised(config) + device_findings(config) + further
    )
    if config.loops:
        tuning, loops = make_law(config).tuning_toml(), LoopReview(config)
        found = by_urgency(common + loops.findings + poor_loops(config))
        return Outcome(
            tuning,
            found,
            lambda: {"loops": {name: asdict(facts) for name, facts in loops.facts.items()}},
            lambda: [loops.table(), *variable_tables(config)],
            lambda verdict: _report().render_loops(
                config.name, loops.table(), found, verdict, variable_tables(config)
            ),
        )
    design = MpcDesign.of(config)
    review = review_design(design, FULL if full else QUICK)
    found = by_urgency(common + findings(review))
    return Outcome(
        design.tuning.as_toml(config),
        found,
        partial(as_data, review),
        partial(tables, review, _MOST_ROWS),
        lambda verdict: _report().render(review, found, verdict),
    )


def _report() -> Any:
    from controller.workbench.review import report

    return report


def commented(lines: Iterable[str], *, wrap: bool = False) -> str:
    """Control characters are escaped: one in a name would end the comment, or reach the terminal."""
    lines = (part for line in lines for part in (_wrapped(line, "  ") if wrap else [line]))
    escaped = ("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines)
    return "\n".join(f"# {line}".rstrip() for line in escaped)


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _entries(review: Review, matrix: Array) -> dict[str, dict[str, float]]:
    """By CV, then input. As in a model, a pair that is missing is zero."""
    inputs = review.design.inputs
    return {
        cv: {inputs[column]: float(row[column]) for column in np.flatnonzero(row).tolist()}
        for cv, row in zip(review.design.config.cv, matrix, strict=True)
        if row.any()
    }


def _submodel(review: Review, sub: SubModelReview) -> dict[str, object]:
    gains = sub.gains
    return {
        "name": sub.name,
        "gains": _entries(review, gains.values * ~gains.integrates),
        "slopes": _entries(review, gains.values * gains.integrates),
        "singular_values": gains.singular_values.tolist(),
        "rank": gains.rank,
        "condition": gains.condition,
        "relative_gains": _entries(review, gains.relative),
        "authority": dict(zip(review.design.config.cv, sub.authority.tolist(), strict=True)),
        "states": sub.states and dict(zip(("reachable", "total"), sub.states, strict=True)),
        "zones": None if isinstance(sub.zones, Skipped) else asdict(sub.zones),
        "margins": None if isinstance(sub.margins, Skipped) else asdict(sub.margins),
    }


def as_data(review: Review) -> dict[str, object]:
    return {
        "submodels": [_submodel(review, sub) for sub in review.submodels],
        "collinear": [vars(pair) for pair in review.collinear],
        "sign_changes": [vars(change) for change in review.sign_changes],
        "cut_short": [vars(channel) for channel in review.cut_short],
        "quickness": None if isinstance(review.quickness, Skipped) else list(map(asdict, review.quickness)),
        "demands": asdict(review.demands),
    }
