"""Series that share a name are never mixed."""

import pytest
from numpy.testing import assert_array_equal

from controller.settings.errors import InputError
from tests.support.tables import LEVEL, VALVE, K, assert_clean, at, long, wide

SENSORS = {"K7": 0, "K8": 30}  # with what each adds to the readings
FIELDS = {"valve": VALVE, "level": LEVEL}


def influx(later=0, key="sensor_id"):
    table = [["#datatype", "string", "long"], ["", "result", "table", "_time", "_value", "_field", key]]
    for number, (sensor, field) in enumerate((sensor, field) for sensor in SENSORS for field in FIELDS):
        shift = later * (sensor == "K8")
        table += [
            [
                "",
                "",
                number,
                f"{at(60 * k + shift).isoformat()}Z",
                FIELDS[field][k] + SENSORS[sensor],
                field,
                sensor,
            ]
            for k in K
        ]
    return table


def pivoted(later=0, key="line"):
    rows = (
        [at(60 * k + later * (sensor == "K8")), sensor, VALVE[k] + more, LEVEL[k] + more]
        for k in K
        for sensor, more in SENSORS.items()
    )
    return [["time", key, *FIELDS], *rows]


MIXED = {
    "a table for each": influx(),
    "any heading": influx(key="kiln"),
    "stamps of their own": influx(17, "kiln"),
    "one after the other": influx(9000),
    "sorted by time": [*influx()[:2], *sorted(influx()[2:], key=lambda row: row[3])],
    "wide": pivoted(),
    "wide, with stamps of their own": pivoted(17),
    "wide, in blocks": [pivoted()[0], *sorted(pivoted()[1:], key=lambda row: row[1])],
}


@pytest.mark.parametrize("case", MIXED)
def test_two_series_are_named_and_one_can_be_chosen(read_table, case):
    with pytest.raises(InputError, match=r"'K7', 'K8' under '\w+'; choose one, as in --series K7$"):
        read_table(MIXED[case])
    assert_clean(read_table(MIXED[case], series="k7"))
    assert_array_equal(read_table(MIXED[case], series="K8").columns["level"], LEVEL + 30)


def test_a_choice_by_column_or_for_one_variable(read_table):
    assert_clean(read_table(influx(), series="sensor_id=K7"))
    record = read_table(influx(), series="K7,level=K8")
    assert_array_equal(list(record.columns.values()), [VALVE, LEVEL + 30])
    assert record.notes == ("valve is read from the series 'K7'", "level is read from the series 'K8'")


def test_series_are_joined_only_if_they_do_not_overlap(read_table):
    record = read_table(influx(60 * len(K)), series="K7,K8")
    assert_array_equal(record.columns["level"], [*LEVEL, *(LEVEL + 30)])
    with pytest.raises(InputError, match="more than one series"):
        read_table(influx(), series="K7,K8")


def test_an_unknown_series(read_table):
    with pytest.raises(InputError, match="no series 'K9'; the labels are 'K7', 'K8'"):
        read_table(influx(), series="K9")
    with pytest.raises(InputError, match="no column of labels"):
        read_table(wide(time=at), series="K9")


@pytest.mark.parametrize("table", [wide, long])
@pytest.mark.parametrize(
    "label",
    [lambda t: f"B{t // 1200}", lambda t: "ab"[t // 60 % 2], lambda t: f"row{t}", lambda t: "x" * (t == 0)],
)
def test_other_labels_do_not_split_a_series(read_table, table, label):
    assert_clean(read_table(table(time=at, remark=label)))
