"""From step-response coefficients to channels of low order."""

import math

import numpy as np

from controller.core.arrays import Array
from controller.settings.errors import InputError
from controller.settings.schema import SECONDS
from controller.workbench.importing.approximate import has_settled, is_ramp, near_samples
from controller.workbench.importing.cells import Numbers, role_of, split_heading
from controller.workbench.importing.options import ImportOptions, unit_named
from controller.workbench.importing.result import LARGE_ERROR, Imported
from controller.workbench.importing.step_table import Coefficients, Responses

_FEWEST, _MOST = 5, 20_000  # coefficients of one channel


def from_responses(found: Responses, numbers: Numbers, options: ImportOptions) -> Imported:
    result = Imported([], [], None)
    if not all(series.times for series in found.values()):
        result.notes.append("the first coefficient is read as one sample after the step")
    for (output, source), series in found.items():
        cells = list(series.values)
        while cells and cells[-1].is_empty:  # a quick channel may have fewer coefficients
            cells.pop()
        steps = np.array([numbers.plain(cell) for cell in cells])
        if not cells:
            result.notes.append(f"{source} to {output} has no coefficients, so it does not respond")
        if not steps.any():
            continue
        if not _FEWEST <= len(steps) <= _MOST:
            raise cells[-1].fault(
                f"{source} to {output} has {len(steps)} coefficients; give {_FEWEST} to {_MOST}"
            )
        period, result.time_unit, from_zero = _timing(series, len(steps), numbers, options)
        if from_zero and abs(steps[0]) > LARGE_ERROR * np.abs(steps).max():
            raise cells[0].fault(
                "a step response is 0 at the time of the step; subtract the starting value, "
                "or count from 1 if this is one sample later"
            )
        steps = steps[int(from_zero) :]
        channel = near_samples(steps, _integrates(steps, output, source, options, result))
        result.add(output, source, channel.stretched(period))
        result.record_error(output, source, channel.steps(np.arange(1.0, len(steps) + 1)), steps)
    return result


def _integrates(steps: Array, output: str, source: str, options: ImportOptions, result: Imported) -> bool:
    if has_settled(steps):  # even a level may have an input that only swells it
        return False
    if output in options.integrating:
        return True
    if output not in options.settling and is_ramp(steps):
        result.notes.append(f"{source} to {output} ends as a ramp, so it integrates; --settling changes that")
        return True
    result.warnings.append(
        f"{source} to {output} has not settled by its last coefficient, so its gain is extrapolated; "
        f"export a longer response, or give --integrating {output}"
    )
    return False


def _timing(
    series: Coefficients, count: int, numbers: Numbers, options: ImportOptions
) -> tuple[float, str, bool]:
    """The time between coefficients, its unit, and whether the first is at the time of the step."""
    cells, clock = series.times[:count], series.clock
    read = [numbers.with_unit(cell) for cell in cells]
    times = np.array([value for value, _ in read] or range(1, count + 1), float)
    from_zero = bool(times[0] == 0)
    places = np.arange(count) + (not from_zero)
    usual = float(np.median(np.diff(times)))
    # Times may be rounded, as 0.17, 0.33, 0.5 are.
    if (
        uneven := (np.abs(np.diff(times, prepend=-usual * from_zero) - usual) > 0.2 * usual) | (usual <= 0)
    ).any():
        raise cells[int(np.argmax(uneven))].fault("times must rise in even steps, from 0 or from one step")
    spacing = float(times[-1] / places[-1])
    if clock is None or role_of(clock.text) == "sample":
        if not options.sample_time:
            raise InputError("it does not give the time between coefficients; give --sample-time, as in 1min")
        if not math.isclose(spacing, 1):
            raise cells[1].fault("samples must be counted one by one; if these are times, head them 'time'")
        unit = options.time_unit or "s"
        return options.sample_time / SECONDS[unit], unit, from_zero
    written = {unit_named(text, cell.place) for (_, text), cell in zip(read, cells, strict=True) if text}
    if len(written) > 1:
        raise clock.fault("write all the times in one unit")
    name, bracketed = split_heading(clock.text)
    stated = unit_named(bracketed or name * (name.lower() in ("seconds", "minutes", "hours")), clock.place)
    unit = options.unit(written.pop() if written else stated)
    if options.sample_time and not math.isclose(options.sample_time, spacing * SECONDS[unit], rel_tol=0.01):
        raise clock.fault(f"the times are {spacing:g} {unit} apart, which --sample-time contradicts")
    return spacing, unit, from_zero
