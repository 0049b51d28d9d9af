"""From a tag list to the variables and devices of a configuration, with all its mistakes in one error."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.settings.errors import ConfigError
from controller.settings.loader import parse_config
from controller.settings.messages import dotted, suggest
from controller.settings.spreadsheet import from_cell
from controller.workbench.data import ReadOptions
from controller.workbench.data.messages import quoted, quoted_list
from controller.workbench.drafting.draft import Stated
from controller.workbench.drafting.tag_list import addresses
from controller.workbench.drafting.tag_list.devices import device_name, read_device
from controller.workbench.drafting.tag_list.spellings import ROLES
from controller.workbench.drafting.tag_list.table import Row, Table, read_table
from controller.workbench.drafting.variables import Keys, blind_mv

_SOURCE = "the draft"
_COLUMNS_OF_KEYS = {  # where to look for a mistake in a setting, if no column has its name
    "range": ("range_low",),
    "low": ("limits",),
    "high": ("limits",),
    "read": ("address", "node"),
    "write": ("address", "node"),
    "url": ("host", "device"),
    "": ("low", "limits", "name"),
}


@dataclass(frozen=True)
class TagList:
    path: Path
    stated: Stated
    table: Table
    rows: Mapping[str, Row]  # by the dotted key of a variable or a device

    def check(self, config: Mapping[str, Any]) -> None:
        """Raise the list's mistakes, and those that the loader finds in a configuration made from it."""
        empty: Keys = {"submodels": [{"response": {name: {} for name in config["cv"]}}]}
        try:
            parse_config({**config, "model": empty}, _SOURCE)
        except ConfigError as error:
            self._locate(problem.removeprefix(f"{_SOURCE}: ") for problem in error.problems)
        _raise_mistakes(self.path, self.table)

    def _locate(self, problems: Iterable[str]) -> None:
        for problem in problems:
            if not (
                owner := next((key for key in self.rows if problem.startswith((f"{key}.", f"{key}:"))), "")
            ):
                self.table.mistakes.append((0, problem))
                continue
            inner, _, text = problem.removeprefix(owner).partition(": ")
            parts = inner.split(".")[:0:-1] or ["device" if owner.startswith("devices") else ""]
            parts = ["unit_id"] if parts == ["unit"] else parts
            columns = (column for part in parts for column in (part, *_COLUMNS_OF_KEYS.get(part, ())))
            row = self.rows[owner]
            row.complain(
                "name" if "this name" in text else next(filter(row.raw, columns), parts[0] or "name"), text
            )


def read_tag_list(
    path: Path,
    options: ReadOptions,
    *,
    numbering: str | None = None,
    device_addresses: Mapping[str, str] | None = None,
    need_ranges: bool = True,
) -> TagList:
    """`numbering` is "reference", "from-0" or "from-1". Raises InputError."""
    table, given = read_table(path, options), device_addresses or {}
    if "role" not in table.columns:
        _raise_mistakes(path, table)
    roles = [(row, row.choice("role", ROLES)) for row in table.rows]
    if unused := [row.text("name") for row, role in roles if role in (None, "none") and row.raw("name")]:
        table.notes.append(f"tags with no role are left out: {quoted_list(unused, 10)}")
    used = [(row, role) for row, role in roles if role != "none" and row.raw("role")]

    # An unused row may be the one that gives its device's address.
    names = dict.fromkeys(filter(None, (device_name(row) for row, _ in used)))
    on_device = defaultdict(list)
    for row in [
        *(row for row, _ in used),
        *(row for row, role in roles if role == "none" or not row.raw("role")),
    ]:
        on_device[device_name(row)].append(row)
    devices, sound, rows = {}, set(), {}
    for name in names:
        before = len(table.mistakes)
        devices[name], rows[dotted(("devices", name))] = (
            read_device(name, on_device[name], given),
            on_device[name][0],
        )
        sound |= {name} if len(table.mistakes) == before else set()
    for name in given.keys() - names.keys():
        table.mistakes.append((0, f"--device: no tag is on {quoted(name)}{suggest(name, names)}"))
    modbus = [on_device[name][0] for name, keys in devices.items() if keys["protocol"] != "opcua"]
    if modbus and not numbering:
        modbus[0].complain("address", addresses.ASK_NUMBERING)

    groups: dict[str, dict[str, Keys]] = {"cv": {}, "mv": {}, "dv": {}}
    first_rows: dict[str, Row] = {}
    for row, role in used:
        name, keys = from_cell(row.text("name")), _variable(row, role, need_ranges, table)
        if not name or "\ufffd" in name:
            row.complain(
                "name", "has letters that cannot be read; give --tags-encoding" if name else "is empty"
            )
        elif first_rows.setdefault(name, row) is not row:
            row.complain("name", f"{quoted(name)} is also in row {first_rows[name].number}")
        if tag := _tag(row, devices, numbering):
            keys["write" if role == "mv" else "read"] = tag
            row.is_sound &= tag["device"] in sound and bool(numbering or "node" in tag)
        if role and first_rows.get(name) is row:
            groups[role][name], rows[dotted((role, name))] = keys, row
    for group in ("cv", "mv"):
        if not groups[group]:
            table.mistakes.append(
                (0, f"{table.label('role')}: no row says {group.upper()}; at least one must")
            )

    tags = TagList(path, Stated(groups, devices), table, rows)
    tags.check(_sound_part(tags, sound))
    return tags


def _variable(row: Row, role: str | None, need_range: bool, table: Table) -> Keys:
    keys: Keys = {key: row.text(key) for key in ("description", "unit") if row.raw(key)}
    before = len(table.mistakes)
    ends = row.span("range", "range_low", "range_high")
    if None not in ends:
        keys["range"] = list(ends)
    elif len(table.mistakes) == before and (need_range or ends != (None, None)):
        column = "range_low" if ends[0] is None else "range_high"
        row.complain(column if column in table.columns else "range", "give both ends of the range")
    limits = dict(zip(("low", "high"), row.span("limits", "low", "high"), strict=True))
    limits |= {key: row.value(key) for key in ("setpoint", "max_move")}
    taken = {"cv": ("low", "high", "setpoint"), "mv": ("low", "high", "max_move")}.get(role or "", ())
    if spare := [key for key, value in limits.items() if value is not None and key not in taken]:
        table.notes.append(f"row {row.number}: {', '.join(spare)} is not used in this role")
    return keys | {key: limits[key] for key in taken if limits[key] is not None}


def _tag(row: Row, devices: Mapping[str, Keys], numbering: str | None) -> Keys:
    if not (device := device_name(row)):
        if devices or row.raw("address") or row.raw("node"):
            row.complain("device", "name the device that holds this tag")
        return {}
    is_opc_ua = devices[device]["protocol"] == "opcua"
    place = addresses.opc_ua_tag(row) if is_opc_ua else addresses.modbus_tag(row, numbering)
    return {"device": device, **place, **addresses.scaling(row)}


def _sound_part(tags: TagList, devices: Iterable[str]) -> Keys:
    """For the loader to check, without repeating any mistake that is known already."""
    config: Keys = {"sample_time": "1s", "devices": {name: tags.stated.devices[name] for name in devices}}
    for group, members in tags.stated.groups.items():
        config[group] = {
            name: blind_mv(keys) if group == "mv" and "max_move" not in keys and _is_rising(keys) else keys
            for name, keys in members.items()
            if tags.rows[dotted((group, name))].is_sound and "range" in keys
        } or {f"any {group}": {"range": [0, 1]}}
    return config


def _is_rising(keys: Keys) -> bool:
    return bool(keys.get("low", keys["range"][0]) < keys.get("high", keys["range"][1]))


def _raise_mistakes(path: Path, table: Table) -> None:
    if table.mistakes:
        raise ConfigError(*(f"{path}: {text}" for _, text in sorted(set(table.mistakes))))
