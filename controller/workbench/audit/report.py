"""An audit, and a proposed model, as tables and as pages."""

from collections.abc import Mapping, Sequence

import numpy as np

from controller.core.model.scaling import spans
from controller.settings.schema import Config
from controller.workbench.audit.effects import Response, model_responses
from controller.workbench.audit.regression import LATER, RATIO
from controller.workbench.audit.update import Refit
from controller.workbench.audit.verdicts import Audit, ChannelAudit
from controller.workbench.pages.text import Table, listed, natural_unit, number

_MOST_ROWS, _MOST_DRAWN = 60, 12
_BLUE, _RED = "#1f5fa8", "#c0392b"


def channel_table(audit: Audit) -> Table:
    rows = [
        ["CV", "Input", "Verdict", "Gain ratio", "95 % interval", "Dead time error, s", "Lag ratio", "Effect"]
    ]
    for channel in audit.channels[: max(_MOST_ROWS, len(audit.wrong))]:
        each = channel.as_data(audit.config)
        cells = ["not in the model" if channel.missing else "", "", "", ""]
        if each["gain_ratio"] is not None:
            cells = [f"{each['gain_ratio']:.2f}", "{:.2f} to {:.2f}".format(*each["interval"])]
            cells += (
                [number(each["dead_time_error"], 2), f"{each['lag_ratio']:.2f}"]
                if channel.verdict != "unknown"
                else ["", ""]
            )
        rows.append(
            [
                channel.output,
                channel.input,
                channel.verdict,
                *cells,
                f"{channel.effect:.0%}" * bool(channel.faults),
            ]
        )
    legend = "Ratios are the plant's over the model's. Effect is the share by which a correction misses."
    more = f" --json has all {len(audit.channels)} channels." * (len(rows) <= len(audit.channels))
    return Table("Channels", legend + more, rows, 3)


def conclusion(audit: Audit) -> list[str]:
    verdicts = [each.verdict for each in audit.channels]
    lines = [", ".join(f"{verdicts.count(each)} {each}" for each in ("wrong", "right", "unknown")) + "."]
    lines += [f"Wrong: {each.text(audit.config)}." for each in audit.wrong]
    if audit.wrong and all(each.settled for each in audit.wrong):
        lines.append("These data are enough to refit them, with `zonempc identify --update`.")
    elif mvs := audit.to_test or (audit.unsettled if not audit.wrong else []):
        lines.append(f"To learn more, test {listed(mvs)}, with `zonempc steptest --under-control`.")
    return lines


def update_tables(
    config: Config, refits: Sequence[Refit], errors: Sequence[Mapping[str, float]]
) -> list[Table]:
    changes = [
        ["CV", "Input", "Gain, new over old", "Known to within", "Dead time added, s", "Lags, new over old"]
    ]
    changes += [
        [
            *(each.output, each.input, "added" if each.gain_ratio is None else f"{each.gain_ratio:.2f}"),
            *(f"{each.uncertainty:.0%}", number(each.dead_time_change, 3), f"{each.lag_ratio:.2f}"),
        ]
        for each in refits
    ]
    old, new = errors
    held_out = [["CV", "Unit", "Old model", "New model"]]
    held_out += [[name, config.cv[name].unit, number(old[name], 3), number(new[name], 3)] for name in old]
    legend = "The RMS error of the change predicted over twice the response time, with disturbances."
    return [
        Table("Differences", "Every other channel is as it was.", changes, 2),
        Table("Errors on held-out data", legend, held_out, 2),
    ]


def render(
    audit: Audit,
    title: str,
    lines: Sequence[str],
    warnings: Sequence[str],
    tables: Sequence[Table],
    new: Config | None = None,
) -> str:
    """The responses of the model are drawn beside those of `new`, or else beside those that were fitted."""
    from controller.workbench.pages.response_grid import Cell, Curve, GridPage, GridRow, Heading

    config, page = audit.config, GridPage(f"{audit.config.name}: {title}")
    page.warning(*warnings)
    page.paragraph(*lines)
    for table in tables:
        page.section(table)
    outputs, inputs, span = list(config.cv), [*config.mv, *config.dv], spans(config)
    found = {(outputs.index(each.output), inputs.index(each.input)): each for each in audit.channels}
    cvs, sources = (
        sorted(list(dict.fromkeys(pair[side] for pair in found))[:_MOST_DRAWN]) for side in (0, 1)
    )
    others = model_responses(new) if new else {}

    def cell(pair: tuple[int, int], samples: int, step: float) -> Cell:
        if (channel := found.get(pair)) is None:
            return Cell([], None, "", "")
        response, units = audit.candidates[pair].response, span[channel.output] / span[channel.input]
        paths = {_BLUE: response.steps * (not channel.missing)}
        if channel.faults if new else channel.verdict != "unknown":
            paths[_RED] = others[pair].steps if new else _fitted(response, channel)
        curves = [
            Curve(
                step * np.arange(len(path)),
                path,
                colour,
                number((path[-1] - path[-2]) / step if response.integrates else path[-1], 3),
            )
            for colour, steps in paths.items()
            for path in units * Response(steps, response.integrates).until(samples)
        ]
        return Cell(curves, None, channel.verdict, channel.text(config))

    rows = []
    for cv in cvs:
        samples = int(4 * max(audit.candidates[pair].response.time for pair in found if pair[0] == cv)) + 5
        unit, seconds = natural_unit(samples * config.sample_time)
        cells = [cell((cv, source), samples, config.sample_time / seconds) for source in sources]
        rows.append(
            GridRow(
                Heading(outputs[cv], config.cv[outputs[cv]].unit),
                samples * config.sample_time / seconds,
                unit,
                cells,
            )
        )
    page.heading("Step responses")
    names = ("Old model", "New model") if new else ("Model", "Plant, as fitted")
    page.grid(
        [Heading(inputs[source]) for source in sources], rows, dict(zip(names, (_BLUE, _RED), strict=True))
    )
    page.paragraph(*(f"Note: {note}." for note in audit.notes))
    return page.html()


def _fitted(response: Response, channel: ChannelAudit) -> np.ndarray:
    return np.asarray(channel.fit.values[RATIO] * response.altered(*channel.fit.values[LATER:]))
