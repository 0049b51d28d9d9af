"""Several time columns must agree, and a heading's unit is not taken on trust."""

import numpy as np
import pytest

from controller.settings.errors import InputError
from tests.support.tables import assert_clean, at, days, long, wide


def written(form):
    return lambda t: at(t).strftime(form)


def wincc(t):
    return f"{days(t) * 1e6:.4f}"


def milliseconds(t):
    return round(1000 * (t % 1))


DATE, CLOCK, SECONDS = written("%m/%d/%Y"), written("%H:%M:%S"), written("%d.%m.%Y %H:%M:%S")
AGREED = {
    "WinCC": {"TimeString": SECONDS, "Time_ms": wincc},
    "WinCC, the number first": {"Time_ms": wincc, "Wann": SECONDS},
    "WinCC, the number alone": {"Time_ms": wincc},
    "seconds called milliseconds": {"time_ms": lambda t: t, "stamp": at},
    "milliseconds called seconds": {"time_s": lambda t: 1000 * t, "clock": CLOCK},
    "minutes with no unit": {"time": lambda t: t / 60, "logged": at},
    "hours with no unit": {"time": lambda t: t / 3600, "time_s": lambda t: t},
    "a row count called time": {"time": lambda t: t // 60, "Unix time": lambda t: 1_900_000_000 + t},
    "Unix milliseconds called seconds": {"time_s": lambda t: 1_900_000_000_000 + 1000 * t},
    "two zones": {"UTC": at, "local time": lambda t: at(t + 7200)},
    "a counter that starts again": {"run time": lambda t: t % 3000, "logged": at},
    "a constant": {"Sample time": lambda t: 60, "logged": at},
    "the date of the export": {"time_s": lambda t: t, "exported": lambda t: at(9e5)},
    "when the batch began": {"time_s": lambda t: t, "batch": lambda t: at(t - t % 900)},
    "a duration": {"time": at, "residence time": lambda t: 5 + t / 1000},
    "day and month in doubt": {"time_s": lambda t: t, "logged": lambda t: f"{at(t - 864000):%d/%m/%Y %H:%M}"},
}


@pytest.mark.parametrize("table", [wide, long])
@pytest.mark.parametrize("case", AGREED)
def test_the_true_time_is_found(read_table, table, case):
    assert_clean(read_table(table(**AGREED[case])))


def test_wincc_with_decimal_commas_and_a_fast_scan(read_table):
    table = long(0.5, TimeString=SECONDS, Time_ms=lambda t: wincc(t).replace(".", ","))
    table[1:] = [[*row[:-1], str(row[-1]).replace(".", ",")] for row in table[1:]]
    assert_clean(read_table(table, separator=";"), 0.5)


def test_a_number_gives_back_the_seconds_that_the_stamps_lost(read_table):
    record = read_table(wide(7, stamp=written("%Y-%m-%d %H:%M"), time_ms=lambda t: t))
    assert_clean(record, 7)
    assert record.notes == ("'stamp' shows that 'time_ms' counts in units of 1 s",)


@pytest.mark.parametrize(
    "other",
    [
        {"time_min": lambda t: t},
        {"stamp": lambda t: at(t * 7)},
        {"time_ms": lambda t: 1000 * (t + 1500 * (t > 3000))},
    ],
)
def test_what_cannot_be_settled_is_refused(read_table, other):
    table = wide(time_s=lambda t: t, **other)
    with pytest.raises(InputError, match=rf"'time_s' and '{next(iter(other))}' disagree.*--time-column"):
        read_table(table)
    assert_clean(read_table(table, time_column="time_s"))


def test_a_pause_that_only_the_dates_show_is_a_gap(read_table):
    record = read_table(wide(time_s=lambda t: t, stamp=lambda t: at(t + 1200 * (t >= 3000))))
    assert np.flatnonzero(np.isnan(record.columns["level"])).tolist() == list(range(50, 70))


@pytest.mark.parametrize(
    ("heading", "cell", "unit"), [("time_s", days, "d"), ("time_ms", lambda t: 19e8 + t, "s")]
)
def test_a_date_under_the_heading_of_another_unit_is_refused(read_table, heading, cell, unit):
    with pytest.raises(InputError, match=f"--time-unit {unit} or"):
        read_table(wide(**{heading: cell}))
    assert_clean(read_table(wide(**{heading: cell}), time_unit=unit))


@pytest.mark.parametrize("start", [0, 1_900_000_000, 47_924_250_000])
def test_a_long_uptime_in_milliseconds_is_believed(read_table, start):
    assert_clean(read_table(wide(0.5, time_ms=lambda t: start + round(1000 * t))), 0.5)


PARTS = {
    "FactoryTalk": {";Date": DATE, "Time": CLOCK, "Millitm": lambda t: f"{milliseconds(t):3}"},
    "from a database": {"DateAndTime": SECONDS, "Millitm": milliseconds},
    "bare": {"Time": CLOCK, "ms": milliseconds},
    "first": {"Time_ms": milliseconds, "Zeit": SECONDS},
    "Unix": {"time": lambda t: 1_900_000_000 + int(t), "nsecs": lambda t: 10**6 * milliseconds(t)},
    "in the stamp too": {"time": written("%Y-%m-%d %H:%M:%S.%f"), "Millitm": milliseconds},
}


@pytest.mark.parametrize("table", [wide, long])
@pytest.mark.parametrize("case", PARTS)
def test_parts_of_a_second_in_a_column_of_their_own(read_table, table, case):
    record = read_table(table(0.4, **PARTS[case]))
    assert record.sample_time == pytest.approx(0.4)
    assert_clean(record, record.sample_time)
    assert not [note for note in record.notes if "Unix" not in note]


def test_three_columns_by_name(read_table):
    assert_clean(read_table(wide(0.25, a=DATE, b=CLOCK, c=milliseconds), time_column="a,b,c"), 0.25)
    assert_clean(read_table(wide(0.25, a=DATE, b=CLOCK, msec=milliseconds), time_column="a,b"), 0.25)


def test_factorytalk_tags_by_index_and_its_status_letters(read_table):
    heading, *rows = long(0.5, **PARTS["from a database"])
    table = [[*heading[:2], "TagIndex", "Val", "Status"]]
    table += [[*row[:2], int(row[2] == "level"), row[3], " "] for row in rows]
    assert_clean(read_table(table, ("0", "1")), 0.5)
    table[10][-2:] = 0, "E"
    assert np.flatnonzero(np.isnan(read_table(table, ("0", "1")).columns["1"])).tolist() == [4]
