"""The review's figures as tables of text, for the terminal and for the report."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from controller.workbench.pages.text import Table, listed, number
from controller.workbench.pages.variables import variable_tables
from controller.workbench.review.design import Skipped
from controller.workbench.review.input_gains import InputGains
from controller.workbench.review.margins import GREATEST_FACTOR, LEAST_FACTOR, Factors, Margins
from controller.workbench.review.performance import BAND, followed_for
from controller.workbench.review.reachability import ZoneReach
from controller.workbench.review.zone_mpc import Review, SubModelReview

MOST_COLUMNS = 10  # a wider matrix is written as a list of its non-zero entries
_MOST_SUBMODELS = 6  # side by side in such a list


def tables(review: Review, most_rows: int) -> Iterator[Table]:
    """Tables with nothing in them are left out, and long ones are cut."""
    yield from variable_tables(review.design.config)
    of_loop = _quickness, _input_gains, _margins
    for build in (*of_loop, _directions, _gains, _relative_gains, _pairs, _sign_changes, _authority):
        table = build(review, most_rows + 1)
        if len(table.rows) > most_rows + 1:
            legend = f"{table.legend} Only the first {most_rows} rows are shown; --json has all."
            yield Table(table.title, legend, table.rows[: most_rows + 1], table.text_columns)
        elif len(table.rows) > 1:
            yield table
    yield review.demands.table()


def gain_text(review: Review, sub: SubModelReview, row: int, column: int, digits: int = 4) -> str:
    rate = f"/{review.design.config.model.time_unit}" if sub.gains.integrates[row, column] else ""
    return number(sub.gains.values[row, column], digits) + rate


def _quickness(review: Review, _: int) -> Table:
    config = review.design.config
    rows = [["Quickness", "Set point settles", "Load settles", "MV gains may be off by", "Travel from noise"]]
    choices = [] if isinstance(review.quickness, Skipped) else review.quickness

    def slowest(times: dict[str, float | None]) -> str:
        name = max(times, key=lambda cv: np.inf if (time := times[cv]) is None else time)
        return f"{name}: {settling_text(review, times[name])}"

    for choice in choices:
        label = "rules" if config.tuning.method == "rules" else f"{choice.quickness:g}"
        label += " (in force)" * (choice.quickness == config.tuning.quickness)
        if (found := choice.performance) is None:
            rows.append([label, *["unstable"] * 4])
            continue
        mv, travel = max(found.travel.items(), key=lambda each: each[1])
        rows.append(
            [
                label,
                slowest({cv: each.setpoint for cv, each in found.settling.items()}),
                slowest({cv: each.load for cv, each in found.settling.items()}),
                _tolerance(choice.input_gains),
                f"{mv}: {number(100 * travel, 2)}%",
            ]
        )
    where = f" of sub-model {choices[0].submodel}" if choices and len(review.submodels) > 1 else ""
    legend = (
        f"For the main case{where}, with a perfect model. Times are the slowest CV's, to within {BAND:.0%} "
        "of a step of its set point, or of its largest deviation after a load at an MV. Travel is the "
        "busiest MV's mean move in a sample, as a share of its range."
    )
    if own := [name for name, cv in config.cv.items() if cv.quickness is not None]:
        legend += f" The quickness of {listed(own)} is set apart, and stays."
    return Table("What quickness buys", legend + " Pinned values do not follow quickness.", rows)


def settling_text(review: Review, time: float | None) -> str:
    longest, unit = followed_for(review.design) * review.design.period, review.design.config.model.time_unit
    return f">{number(longest, 3)} {unit}" if time is None else f"{number(time, 3)} {unit}"


def _tolerance(found: InputGains | None) -> str:
    if found is None:
        return "unstable"
    text = f"{int(100 * found.tolerance)}%"
    if found.breaks_at is None:
        return f"{text} or more"
    return text if found.breaks_at < found.tolerance + 0.02 else f"{text} to {found.breaks_at:.0%}"


def combination(found: InputGains) -> str:
    """The MVs that are high, and then those that are low."""
    sides = sorted(set(found.factors.values()), reverse=True)
    groups = ((side, [mv for mv, factor in found.factors.items() if factor == side]) for side in sides)
    return ", ".join(f"{number(side, 3)} for {listed(mvs)}" for side, mvs in groups)


def _input_gains(review: Review, _: int) -> Table:
    rows = [["Sub-model", "CVs held", "Unstable with gains times", "MV gains may be off by"]]
    for sub in review.submodels:
        for each in sub.margins.sets if isinstance(sub.margins, Margins) else []:
            breaking = each.input_gains and combination(each.input_gains)
            rows.append([sub.name, listed(each.cvs), breaking or "-", _tolerance(each.input_gains)])
    legend = (
        "The loop is stable for every combination of errors up to this size in the gains of the MVs. "
        "Each row is a set of CVs that may be at their limits together; a sub-model's first is its main case."
    )
    return Table("Independent errors in the MVs", legend, rows, text_columns=3)


def _margins(review: Review, _: int) -> Table:
    design, unit = review.design, review.design.config.model.time_unit
    rows = [["Sub-model", "All gains", "Weakest single gain", "All dead times", "Added delay"]]
    cases: dict[str, list[str]] = {}
    for sub in review.submodels:
        if not isinstance(margins := sub.margins, Margins):
            continue
        case = f"{', '.join(margins.cvs)} held by {', '.join(margins.mvs)}"
        cases.setdefault(case, []).append(sub.name)
        if (found := margins.tolerated) is None:
            rows.append([sub.name, *["unstable"] * 4])
            continue
        longest = design.tuning.horizon * design.period
        added = f">{number(longest, 3)}" if found.added_delay is None else number(found.added_delay, 3)
        one = f"{found.channel[1]} on {found.channel[0]}: {factors(found.one_gain)}"
        dead_times = factors(found.dead_times) if found.dead_times else "none"
        rows.append([sub.name, factors(found.all_gains), one, dead_times, f"{added} {unit}"])
    legend = "The loop is stable while the plant is within these multiples of the model, one error at a time."
    for case, names in cases.items():
        legend += f" Main case{f' for {listed(names)}' if len(cases) > 1 else ''}: {case}."
    return Table(
        "Errors that the tuning survives",
        f"{legend} These CVs have set points, and the other MVs stay still.",
        rows,
    )


def _directions(review: Review, _: int) -> Table:
    rows = [["Sub-model", "Singular values", "Rank", "Condition", "States reached", "Zones"]]
    for sub in review.submodels:
        gains, zones = sub.gains, "not tried"
        values = [
            number(value, 3) if i < gains.rank else "0" for i, value in enumerate(gains.singular_values)
        ]
        shown = values if len(values) <= 8 else [*values[:3], "...", *values[-3:]]
        if isinstance(sub.zones, ZoneReach):
            zones = f"{len(sub.zones.missed)} missed" if sub.zones.missed else "reached"
        condition = "-" if gains.condition is None else number(gains.condition, 3)
        states = "{} of {}".format(*sub.states) if sub.states else "-"
        rows.append([sub.name, ", ".join(shown), str(gains.rank), condition, states, zones])
    legend = (
        "Of the MVs' gains, scaled by the ranges. States that the MVs do not reach are no fault. "
        "Zones are tried from each identification point, within the MV limits."
    )
    return Table("Singular values and reachability", legend, rows, text_columns=2)


def _matrix(
    review: Review, inputs: Sequence[str], cell: Callable[[SubModelReview, int, int], str], most: int
) -> tuple[list[list[str]], int]:
    """Each sub-model's value next to the others'. Returns the rows, and how many columns hold names."""
    cvs, subs = list(review.design.config.cv), review.submodels
    if len(inputs) > MOST_COLUMNS and len(subs) <= _MOST_SUBMODELS:
        present = np.any([sub.gains.scaled[:, : len(inputs)] for sub in subs], axis=0)
        rows = [["CV", "Input", *(f"Sub-model {sub.name}" for sub in subs)]]
        for row, column in np.argwhere(present)[:most].tolist():
            rows.append([cvs[row], inputs[column], *(cell(sub, row, column) for sub in subs)])
        return rows, 2
    if len(inputs) > MOST_COLUMNS:
        present = np.stack([sub.gains.scaled[:, : len(inputs)] != 0 for sub in subs], axis=2)
        places = np.argwhere(present)[:most].tolist()
        rows = [[cvs[r], inputs[c], subs[s].name, cell(subs[s], r, c)] for r, c, s in places]
        return [["CV", "Input", "Sub-model", "Value"], *rows], 3
    rows = [["CV", "Sub-model", *inputs]]
    for row, name in enumerate(cvs[:most]):
        for sub in subs:
            cells = (cell(sub, row, c) if sub.gains.scaled[row, c] else "." for c in range(len(inputs)))
            rows.append([name if sub is subs[0] else "", sub.name, *cells])
    return (rows, 2) if len(subs) > 1 else ([[row[0], *row[2:]] for row in rows], 1)


def _gains(review: Review, most: int) -> Table:
    config = review.design.config
    legend = "Units of the CV for each unit of the input, at steady state."
    if any(sub.gains.integrates.any() for sub in review.submodels):
        legend += f" An integrator shows its slope, marked /{config.model.time_unit}."
    if transformed := [name for name, variable in (config.cv | config.mv).items() if variable.transform]:
        legend += f" Transformed units are used for {listed(transformed)}."
    matrix = _matrix(review, review.design.inputs, lambda *place: gain_text(review, *place), most)
    return Table("Gains", legend, *matrix)


def _relative_gains(review: Review, most: int) -> Table:
    config = review.design.config
    legend = (
        "Far above 1 means sensitive to model error; below 0, the gain reverses when the other CVs are held."
    )
    if not all(sub.gains.invertible for sub in review.submodels):
        legend += " The matrix has no inverse, so these come from the pseudo-inverse of the scaled gains."

    def cell(sub: SubModelReview, row: int, column: int) -> str:
        return f"{round(sub.gains.relative[row, column], 3) + 0.0:.3f}"

    return Table("Relative gains", legend, *_matrix(review, list(config.mv), cell, most))


def _pairs(review: Review, most: int) -> Table:
    rows = [
        [
            f"{pair.kind.upper()}s",
            *pair.names,
            listed(pair.submodels),
            "0" if pair.exact else number(pair.degrees, 2),
        ]
        for pair in review.collinear[:most]
    ]
    legend = "The angle between two rows or two columns of the scaled gains: the least over these sub-models."
    return Table("Collinear pairs", legend, [["Kind", "First", "Second", "Sub-models", "Degrees"], *rows], 4)


def _sign_changes(review: Review, most: int) -> Table:
    names, rows = review.design.names, [["CV", "Input", "Lowest", "In", "Highest", "In"]]
    for change in review.sign_changes[:most]:
        low, high = int(np.argmin(change.gains)), int(np.argmax(change.gains))
        extremes = number(change.gains[low]), names[low], number(change.gains[high]), names[high]
        rows.append([change.cv, change.input, *extremes])
    return Table("Gains that change sign", "Those furthest from zero on both sides come first.", rows, 2)


def _authority(review: Review, most: int) -> Table:
    shares, rows = np.array([sub.authority for sub in review.submodels]).T, [["CV", "Least", "Most"]]
    for name, row in zip(review.design.config.cv, shares[:most], strict=False):
        rows.append([name, f"{number(100 * row.min(), 3)}%", f"{number(100 * row.max(), 3)}%"])
    legend = (
        "The share of its range through which the MVs can move each CV between their limits, over the "
        "sub-models. Other CVs and coupled constraints are ignored; an integrator has one horizon."
    )
    return Table("Authority", legend, rows)


def factors(edges: Factors) -> str:
    low = f"<{LEAST_FACTOR:g}" if edges.low is None else number(edges.low, 3)
    high = f">{GREATEST_FACTOR:g}" if edges.high is None else number(edges.high, 3)
    return f"{low} to {high}"
