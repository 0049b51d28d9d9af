"""What `check` prints and writes for each kind of control law. Only a report imports plotly."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from controller.core.arrays import Array
from controller.core.laws.registry import make_law
from controller.settings.schema import Config
from controller.workbench.pages.text import Table
from controller.workbench.review.adaptive_loops import LoopReview
from controller.workbench.review.design import FULL, QUICK, MpcDesign, Skipped
from controller.workbench.review.devices import device_findings
from controller.workbench.review.findings import Finding, findings, unsupervised
from controller.workbench.review.zone_mpc import Review, SubModelReview, review_design
from controller.workbench.review.zone_mpc_tables import tables

_MOST_ROWS = 60  # of a table in the terminal

_Output = tuple[dict[str, object], Iterable[str]]  # as JSON, and as lines
_WIDTH = 98


def prepare(config: Config, full: bool) -> tuple[str, Callable[[list[Finding], Path | None], _Output]]:
    """The tuning as TOML, and the review, which takes further findings and the path of its report.

    A configuration that its control law refuses is refused here, before the costly work.
    """
    if config.loops:
        return make_law(config).tuning_toml(), partial(_loops, config)
    design = MpcDesign.of(config)
    return design.tuning.as_toml(config), partial(_zone_mpc, design, full)


def _zone_mpc(design: MpcDesign, full: bool, notes: list[Finding], report: Path | None) -> _Output:
    review = review_design(design, FULL if full else QUICK)
    found = unsupervised(design.config) + findings(review) + device_findings(design.config) + notes
    if report:
        from controller.workbench.review.report import render

        report.write_text(render(review, found), encoding="utf-8")
    return {"findings": list(map(asdict, found)), **as_data(review)}, as_lines(review, found)


def _loops(config: Config, notes: list[Finding], report: Path | None) -> _Output:
    review = LoopReview(config)
    found, table = unsupervised(config) + review.findings + device_findings(config) + notes, review.table()
    if report:
        from controller.workbench.review.report import render_loops

        report.write_text(render_loops(config.name, table, found), encoding="utf-8")
    loops = {name: asdict(facts) for name, facts in review.facts.items()}
    return {"findings": list(map(asdict, found)), "loops": loops}, _lines(found, [table])


def commented(lines: Iterable[str]) -> str:
    """Control characters are escaped: one in a name would end the comment, or reach the terminal."""
    escaped = ("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines)
    return "\n".join(f"# {line}".rstrip() for line in escaped)


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _aligned(table: Table) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
    for row in table.rows:
        cells = enumerate(zip(row, widths, strict=True))
        yield "  " + "  ".join(c.ljust(w) if i < table.text_columns else c.rjust(w) for i, (c, w) in cells)


def as_lines(review: Review, findings: Sequence[Finding]) -> Iterator[str]:
    return _lines(findings, tables(review, _MOST_ROWS))


def _lines(findings: Sequence[Finding], shown: Iterable[Table]) -> Iterator[str]:
    if not any(finding.level == "warning" for finding in findings):
        yield from ("", "The review has no warnings.")
    for finding in findings:
        yield from ("", *_wrapped(f"{finding.level.capitalize()}: {finding.text}", "  "))
    for table in shown:
        yield from ("", table.title.upper(), *_wrapped(table.legend), *_aligned(table))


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
    }
