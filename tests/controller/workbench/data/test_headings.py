"""Headings that come twice, or not at all."""

import pytest

from controller.settings.errors import InputError
from tests.support.tables import assert_clean, at, long, wide

HEAD, *ROWS = wide(time=lambda t: t / 60)
MINUTES = ["Time [min]", "valve", "level"]
TWICE = {
    "tags below": [MINUTES, ["", "valve", "level"], ["", "%", "mm"], *ROWS],
    "tags below a label": [MINUTES, ["Tag", "valve", "level"], *ROWS],
    "units between": [HEAD, ["min", "%", "mm"], ["", "valve", "level"], *ROWS],
    "the unit only above": [MINUTES, HEAD, *ROWS],
    "ranges between": [["Tag", "valve", "level"], ["Low", 0, 0], ["High", 100, 250], MINUTES, *ROWS],
    "both on every page": [MINUTES, ["", *HEAD[1:]], *ROWS[:40], MINUTES, ["", *HEAD[1:]], *ROWS[40:]],
    "another order later": [MINUTES, *ROWS[:40], *(row[::-1] for row in [MINUTES, *ROWS[40:]])],
    "and back": [MINUTES, *ROWS[:9], *(row[::-1] for row in [MINUTES, *ROWS[9:40]]), MINUTES, *ROWS[40:]],
    "over value and quality": [
        [MINUTES[0], "valve", "valve", "level", "level"],
        ["", "Value", "Quality", "Value", "Quality"],
        *([t, u, "Good", y, "Good"] for t, u, y in ROWS),
    ],
}


@pytest.mark.parametrize("case", TWICE)
def test_headings_twice(read_table, case):
    assert_clean(read_table(TWICE[case]))


def test_qualities_are_found_above_a_second_row_of_tags(read_table):
    table = [["Time", "valve", "Quality", "level", "Quality"], ["", "valve", "", "level", ""]]
    table += [[t, u, "G", y, "B" if t == at(60) else "G"] for t, u, y in wide(time=at)[1:]]
    assert read_table(table).notes == ("level: the quality is not good in row 4",)


def test_a_long_table_whose_columns_change_places(read_table):
    table = long(time=at)
    assert_clean(read_table([*table[:50], *(row[::-1] for row in [table[0], *table[50:]])]))


def lines(form, step=2):
    return "".join(
        form.format(t=t, u=u, y=y, k=t // step, at=at(t)) + "\n" for t, u, y in wide(step, t=int)[1:]
    )


BY_POSITION = {
    "commas": (lines("{t},{u},{y}"), "23", {}),
    "a title": ("Test of 17 May\n# by the day shift\n" + lines("{t},{u},{y}"), "23", {}),
    "semicolons": (lines("{t};{u};{y}").replace(".", ","), "23", {}),
    "spaces and decimal commas": (lines("{t} {u} {y}").replace(".", ","), "23", {}),
    "spaces and tabs": (lines("  {t:4} \t{u:.7e}  {y:.7e}"), "23", {}),
    "dates": (lines("{at},{u},{y}"), "23", {}),
    "dates between spaces": (lines("{at} {u} {y}"), "34", {}),
    "the time last": (lines("{u},{y},{t}"), "12", {}),
    "a count and a time": (lines("{k},{t},{u},{y}"), "34", {}),
    "a count": (lines("{k} {u} {y}"), "23", {"sample_time": 2}),
    "no time": (lines(" {u:.7e} {y:.7e}"), "12", {"sample_time": 2}),
    "a unit": (lines("{t}000,{u},{y}"), "23", {"time_unit": "ms", "time_column": "1"}),
    "names as well": ("time,valve,level\n" + lines("{t},{u},{y}"), "23", {}),
    "names that are numbers": ("time,3,2\n" + lines("{t},{u},{y}"), "32", {}),
    "a data frame's": (",0,1,2\n" + lines("{k},7,{u},{y}"), "12", {"sample_time": 2}),
}


@pytest.mark.parametrize("case", BY_POSITION)
def test_columns_by_position(read_table, case):
    text, names, options = BY_POSITION[case]
    assert_clean(read_table(text, tuple(names), **options), 2)


@pytest.mark.parametrize(
    ("form", "names", "options", "message"),
    [
        ("{u} {y}", "12", {}, "give --sample-time"),
        ("{t},{u},{y}", "ab", {}, "by position, from 1 to 3"),
        ("{t},{u},{y}", "29", {}, "by position, from 1 to 3"),
        ("{t},{u},{y}", "23", {"sample_time": 120}, "--time-column 1 to resample"),
        ("{t},{t}0,{u},{y}", "34", {}, "column 1 and column 2 could each be the time"),
    ],
)
def test_what_positions_leave_open(read_table, form, names, options, message):
    with pytest.raises(InputError, match=message):
        read_table(lines(form), tuple(names), **options)
