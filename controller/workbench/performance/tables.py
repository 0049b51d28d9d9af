"""The report's figures in words and tables, for the terminal and the page alike."""

from collections.abc import Iterator

from controller.workbench.pages.text import Cells, Table, listed, number, time_span
from controller.workbench.performance.figures import Figures

STATE_NAMES = {
    "control": "Control",
    "advisory": "Advisory",
    "off": "Off",
    "step_test": "Step test",
    "not_running": "Not running",
}


def percent(value: float | None) -> str:
    return "-" if value is None else f"{100 * value:.1f} %"


def _number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else number(value, digits)


def _span(seconds: float) -> str:
    return time_span(seconds) if seconds else "-"


def when(stamp: str) -> str:
    return stamp[:19].replace("T", " ")


def _named(name: str, variable: Figures) -> str:
    return f"{name} ({variable['unit']})" if variable["unit"] else name


def title(figures: Figures) -> str:
    return f"Performance of {figures['name']}" if figures["name"] else "Performance"


def summary(figures: Figures) -> list[str]:
    return [
        f"From {when(figures['from'])} to {when(figures['to'])} UTC: {time_span(figures['seconds'])} of plant"
        f" time. The service factor, the share of it in control, was {percent(figures['service_factor'])}"
        f" ({percent(figures['service_factor_while_running'])} while the controller ran).",
        figures["benefit"]["statement"],
    ]


def tables(figures: Figures) -> list[Table]:
    """One with nothing to list has only its legend."""
    parts = _modes, _benefit, _mvs, _sheds, _cvs, _limits, _model, _alarms, _changes
    return [part(figures) for part in parts]


def as_text(figures: Figures) -> str:
    def lines() -> Iterator[str]:
        yield from (title(figures), *summary(figures), *figures["notes"])
        for table in tables(figures):
            yield from ("", table.title, *filter(None, [table.legend]))
            if table.rows[1:]:
                yield from (line.rstrip() for line in table.lines())

    # A terminal would obey a control character in someone's note.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines())


def _modes(figures: Figures) -> Table:
    rows = [
        [STATE_NAMES[state], _span(seconds), percent(seconds / figures["seconds"])]
        for state, seconds in figures["mode_seconds"].items()
        if seconds
    ]
    return Table("Time in each mode", "", [["Mode", "Time", "Share"], *rows])


def _benefit(figures: Figures) -> Table:
    rows = [["Control", "Time", "Stretches", "Independent readings", "Mean cost an hour"]]
    for control in ("on", "off"):
        if own := figures["benefit"][control]:
            counts = str(own["stretches"]), f"{own['independent_readings']:.0f}"
            rows.append([control, _span(own["seconds"]), *counts, number(own["mean_cost"], 6)])
    legend = "The sum of cost times value. Leaving a zone has no price here, so compare the zones too."
    return Table("Economic cost", legend if rows[1:] else "It is not known.", rows)


def _mvs(figures: Figures) -> Table:
    rows = [[name, percent(mv["service_factor"])] for name, mv in figures["mvs"].items()]
    legend = "The share of all the time in which the controller was free to move each."
    return Table("Manipulated variables", legend, [["MV", "Service factor"], *rows])


def _tally(heading: str, tally: Figures) -> Cells:
    rows = [[key, each["text"], when(each["last"]), str(each["count"])] for key, each in tally.items()]
    return [[heading, "The last one", "At (UTC)", "Count"], *rows]


def _sheds(figures: Figures) -> Table:
    return Table(
        "Sheds", "" if figures["sheds"] else "There were none.", _tally("Cause", figures["sheds"]), 3
    )


def _cvs(figures: Figures) -> Table:
    rows = [["CV", "Control", "Time", "In zone", "Mean violation", "Mean", "Std. dev.", "Lowest", "Highest"]]
    for name, cv in figures["cvs"].items():
        for control in ("on", "off"):
            own = cv[control]
            spread = [_number(own[key], 3 if key == "std" else 5) for key in ("mean", "std", "min", "max")]
            zone = [percent(own["in_zone"]), _number(own["mean_violation"], 2)]
            rows.append(
                [_named(name, cv) * (control == "on"), control, _span(own["seconds"]), *zone, *spread]
            )
    legend = "Good readings while in service, against the limits then in force. On a limit is inside."
    return Table("Controlled variables", legend, rows, 2)


def _limits(figures: Figures) -> Table:
    rows = [["Limit", "Time", "Of time in control", "Mean price", "Cost per unit", "Per 1 % of range"]]
    for each in figures["limits"]:
        prices = [_number(each[key], 3) for key in ("mean_price", "cost_per_unit", "cost_per_percent")]
        rows.append(
            [f"{each['name']} {each['limit']}", _span(each["seconds"]), percent(each["share"]), *prices]
        )
    legend = (
        "The price is what one unit more room would have earned in an hour, and the cost is its sum over the"
        " time at the limit. It comes from the model, and holds only until the next limit is met."
    )
    return Table("Limits", legend if rows[1:] else "None was met in control.", rows)


def _model(figures: Figures) -> Table:
    rows = [["CV", "Prediction error, RMS", "Last score", "Gain ratio", "Worst score", "Time above 1"]]
    for name, own in figures["model_health"].items():
        values = [_number(own[key], 3) for key in ("rms_error", "score", "gain_ratio", "worst_score")]
        rows.append([_named(name, figures["cvs"][name]), *values, _span(own["wrong_seconds"])])
    legend = "Above a score of 1, the model's gain is wrong. With no score, the history cannot tell."
    return Table("Model health", legend, rows)


def _alarms(figures: Figures) -> Table:
    alarms = figures["alarms"]
    legend = (
        f"{alarms['count']} raised: {number(alarms['per_hour'], 2)} for each hour of running, and at most"
        f" {alarms['most_in_ten_minutes']} in ten minutes. Floods of over ten: {alarms['floods']}."
    )
    rows = _tally("Commonest", alarms["commonest"])
    return Table("Alarms", legend if alarms["count"] else "There were none.", rows, 3)


def _changes(figures: Figures) -> Table:
    changes = figures["changes"]

    def counted(key: str) -> str:
        return listed([f"{name} ({count})" for name, count in changes[key].items()])

    legend = f"{changes['count']} by {counted('by_person')}." if changes["count"] else "There were none."
    if changes["by_variable"]:
        legend += f" Changed most: {counted('by_variable')}."
    if changes["count"] > len(changes["latest"]):
        legend += f" These are the last {len(changes['latest'])}; `zonempc export --events` gives all."
    rows = [[when(each["time"]), each["who"], each["text"]] for each in changes["latest"]]
    return Table("Operators' changes", legend, [["At (UTC)", "Who", "What"], *rows], 3)
