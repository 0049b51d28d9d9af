"""Where a row's value lies in its device. Nothing that could misplace a write is guessed."""

import re
from contextlib import suppress
from typing import Any

from controller.workbench.data.messages import quoted
from controller.workbench.drafting.tag_list.spellings import ORDERS, TABLES, TYPES
from controller.workbench.drafting.tag_list.table import Row
from drivers.modbus.reference import located

ASK_NUMBERING = (
    "say how the Modbus addresses count: --addresses reference if 40001 is the first holding register, "
    "from-0 if 0 is, or from-1 if 1 is"
)


def scaling(row: Row) -> dict[str, float]:
    values = {key: row.value(key) for key in ("scale", "offset")}
    return {key: value for key, value in values.items() if value is not None}


def opc_ua_tag(row: Row) -> dict[str, Any]:
    column = "node" if row.raw("node") or "address" not in row.table.columns else "address"
    node, namespace = row.text(column), row.text("namespace")
    if match := re.fullmatch(r"(nsu?)=([^;]*);(.*)", node):
        node = match[3]
        if match[1] == "nsu":
            if namespace not in ("", match[2]):
                row.complain("namespace", f"differs from the namespace in the node, {quoted(match[2])}")
            namespace = match[2]
    if not node:
        row.complain(column, "is empty; give the node, as in s=Steam.SP")
    if not namespace or namespace.isdecimal():
        text = "give the namespace's URI, since its index can change; `zonempc probe --browse` shows it"
        row.complain("namespace", text)
    return {"namespace": namespace, "node": node}


def modbus_tag(row: Row, numbering: str | None) -> dict[str, Any]:
    keys = _place(row, numbering) | {"type": row.choice("type", TYPES)}
    if not row.raw("type"):
        row.complain("type", "give the data type, such as float32 or int16")
    return keys | ({"order": order} if (order := row.choice("order", ORDERS)) else {})


def _place(row: Row, numbering: str | None) -> dict[str, Any]:
    table = row.choice("table", TABLES)
    if not (cell := row.raw("address")):
        row.complain("address", "is empty" if not row.raw("node") else "is empty, but the device is Modbus")
        return {}
    prefixed = re.fullmatch(r"([34])[xX:]([0-9]{1,5})", cell) if numbering == "reference" else None
    number = int(f"{prefixed[1]}{prefixed[2]:0>5}") if prefixed else numbering and row.integer("address")
    if not isinstance(number, int):
        return {}
    meant = None
    with suppress(ValueError):
        meant = located(number)[0]
    if numbering == "reference":
        if meant not in ("holding", "input"):
            row.complain(
                "address", f"{quoted(row.text('address'))} is no register, as 30001 or 40001 would be"
            )
        elif table not in (None, meant):
            row.complain("table", f"is {table}, but {number} lies in the {meant} table")
        return {"reference": number}
    if not row.raw("table"):
        hint = f"; if {number} is a reference, give --addresses reference" if meant else ""
        row.complain("table", f"say holding or input{hint}")
    return {"table": table, "address": number - (numbering == "from-1")}
