"""`init --tags`: lists as people keep them, their mistakes, and a draft that `probe` can read."""

import asyncio
import csv
import re
import sys
import tomllib
from pathlib import Path

import pytest
from openpyxl import Workbook

from tests.support.sockets import PATIENCE, free_port

HEADINGS = "Tag,Role,Description,Eng. units,Min,Max,Low limit,High limit,Device,Address,Data type,Security"
INIT = "init", "--tags", "tags", "--addresses", "reference"
SMALL = (
    "Name,Role,Range,Device,Address,Type,Table\n"
    "y,CV,0-9,127.0.0.1:5020,{},REAL,{}\nu,MV,0-9,127.0.0.1:5020,{},REAL,{}\n"
)


def hundred_rows():
    rows = [HEADINGS.split(",")]
    for n in range(100):
        role = ("CV", "CV", "MV", "DV")[n % 4]
        place = ["plc", (40001 if role == "MV" else 30001) + 2 * n, "REAL", ""]
        if n >= 60:
            place = ["dcs", f"nsu=urn:test;s=Unit.{n}", "", "none"]
        limits = ["", ""] if role == "DV" else [1.25, 1000.5 + n]
        rows.append([f"TI-{n}.PV", role, f'Kühler "{n}"; Süd, oben', "°C", -0.5, 2000 + n, *limits, *place])
    return rows


def save(rows, separator=",", mark=".", encoding="utf-8"):
    with open("tags", "w", encoding=encoding, newline="") as file:
        cells = (
            [str(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row]
            for row in rows
        )
        csv.writer(file, delimiter=separator).writerows(cells)


def drafted(command, *words, folder="unit"):
    command(*words, folder)
    return tomllib.loads(Path(folder, "controller.toml").read_text("utf-8")) | {"name": ""}


def devices(plc=5020, dcs=4840):
    return "--device", f"plc=127.0.0.1:{plc}", "--device", f"dcs=opc.tcp://127.0.0.1:{dcs}"


@pytest.mark.parametrize(
    "form", [(";", ",", "cp1252"), ("\t", ",", "utf-16"), (",", ",", "utf-8-sig"), "xlsx"]
)
def test_other_locales_and_column_orders_give_the_same_draft(command, form):
    save(hundred_rows())
    expected = drafted(command, *INIT, *devices(), folder="plain")
    assert expected["cv"]["TI-1.PV"]["high"] == 1001.5
    rows = [["Tag list of unit 7"], [], *(row[::-1] for row in hundred_rows())]
    if form == "xlsx":
        book = Workbook()
        for row in rows:
            book.active.append(row)
        book.save("tags")
    else:
        save(rows, *form)
    assert drafted(command, *INIT, *devices()) == expected


@pytest.mark.slow
async def test_probe_reads_a_hundred_tags_from_the_simulated_plant_with_no_model(command):
    save(hundred_rows(), ";", ",", "cp1252")
    config = drafted(command, *INIT, *devices(free_port(), free_port()))
    plant = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "zonempc", "plant", "unit/controller.toml", stdout=asyncio.subprocess.PIPE
    )
    try:
        assert b"Serving" in await asyncio.wait_for(plant.stdout.readline(), 3 * PATIENCE)
        read = await asyncio.to_thread(
            command, "probe", "unit/controller.toml", "--json", "--timeout", PATIENCE
        )
    finally:
        plant.kill()
        await plant.communicate()
    assert {key: tag["value"] for key, tag in read.items()} == {
        f"{group}.{name}.{'write' if group == 'mv' else 'read'}": sum(keys["range"]) / 2
        for group in ("cv", "mv", "dv")
        for name, keys in config[group].items()
    }
    assert len(read) == 100


def test_every_mistake_is_told_at_once_by_row_and_column(command):
    rows = hundred_rows()
    for row, column, cell in [
        (2, 1, "PV"),
        (3, 5, "many"),
        (4, 9, 30901),  # an MV in the input table
        (6, 0, "TI-0.PV"),
        (7, 10, ""),
        (8, 6, -7),
        (9, 9, 99),
        (11, 9, 30018),  # half of the value above
        (70, 9, "ns=2;s=Unit"),
    ]:
        rows[row - 1][column] = cell
    save(rows)
    errors = command(*INIT, *devices(), "unit", code=2)
    found = re.findall(r"row (\d+), column '?(\w+)", errors)
    expected = [
        (2, "B"),
        (3, "F"),
        (4, "J"),
        (6, "A"),
        (7, "K"),
        (8, "G"),
        (9, "J"),
        (11, "J"),
        (70, "Namespace"),
    ]
    assert [(int(row), column) for row, column in found] == expected, errors
    assert not Path("unit").exists()


@pytest.mark.parametrize(
    ("numbering", "cells", "place"),
    [
        ("reference", (30001, "", "4x0011", ""), {"reference": 400011}),
        ("from-0", (0, "input", 10, "Holding register"), {"table": "holding", "address": 10}),
        ("from-1", (1, "input", 10, "holding"), {"table": "holding", "address": 9}),
        (None, (30001, "", 40001, ""), "--addresses reference"),
        (None, (1, "input", 1, "holding"), "--addresses reference"),
        ("from-0", (30001, "", 40001, ""), "if 40001 is a reference"),
        ("from-1", (1, "input", 0, "holding"), "row 3, column E"),
        ("reference", (30001, "", 40001, "input"), "lies in the holding table"),
    ],
)
def test_the_numbering_of_addresses_is_never_guessed(command, numbering, cells, place):
    Path("tags").write_text(SMALL.format(*cells))
    words = "init", "--tags", "tags", *(("--addresses", numbering) if numbering else ())
    if isinstance(place, str):
        assert place in command(*words, code=2)
    else:
        assert drafted(command, *words)["mv"]["u"]["write"].items() >= place.items()


def test_a_number_that_reads_in_two_ways_is_not_guessed(command):
    Path("tags").write_text("Name;Role;Min;Max\ny;CV;0;1.500\nu;MV;0;10\n")
    assert "could be 1.5 or 1500" in command(*INIT, code=2)
    assert drafted(command, *INIT, "--tags-decimal", "comma")["cv"]["y"]["range"] == [0, 1500]


def test_another_script_is_not_read_as_western_text(command):
    name = "Давление"
    Path("tags").write_text(f"Name;Role;Range\n{name};CV;0-1\nu;MV;0-1\n", "cp1251")
    assert "--tags-encoding" in command(*INIT, code=2)
    assert list(drafted(command, *INIT, "--tags-encoding", "cp1251")["cv"]) == [name]


def test_names_and_descriptions_stay_text(command):
    names, text = ["007", 'a"]\\b.c = 1 # d', "true"], '"""\\ \x7f [mv.x] # \U0001f321'
    roles = zip(names, ("CV", "MV", "DV"), strict=True)
    save([["Name", "Role", "Range", "Description"], *([name, role, "0..1", text] for name, role in roles)])
    config = drafted(command, *INIT)
    found = [
        (name, keys["description"]) for group in ("cv", "mv", "dv") for name, keys in config[group].items()
    ]
    assert found == [(name, text) for name in names]
    assert config["mv"][names[1]]["needs_review"]
