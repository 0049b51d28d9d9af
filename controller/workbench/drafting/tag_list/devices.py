"""The devices of a tag list. Any one row of a device may give its address and settings."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from controller.workbench.data.messages import quoted
from controller.workbench.drafting.tag_list.spellings import PROTOCOLS, YES_OR_NO
from controller.workbench.drafting.tag_list.table import Row

_OPC_UA_KEYS = ("security", "certificate", "private_key", "server_certificate")
_HOST = re.compile(r"(?:modbus(?:-tcp)?://|tcp://)?([\w.-]+|\[[0-9a-fA-F:]+\])(?::([0-9]{1,5}))?")


def device_name(row: Row) -> str:
    """A device with no name goes by its address."""
    if name := row.text("device"):
        return name
    parts = row.text("host"), row.text("port"), row.text("unit_id")
    return " ".join(filter(None, parts)) if parts[0] else ""


def is_node(row: Row) -> bool:
    return bool(row.raw("node") or re.match(r"(nsu?|[sigb])=", row.raw("address")))


def read_device(name: str, rows: Sequence[Row], addresses: Mapping[str, str]) -> dict[str, Any]:
    """`addresses` are from the command line, and take the place of the list's."""
    first, stated = rows[0], _stated(name, rows)
    named_by_address = re.fullmatch(r"opc\.tcp://.+|[\d.]{7,}(:\d+)?|[\w.-]+:\d+", name)
    address = addresses.get(name) or stated.get("host") or (name if named_by_address else "")
    if not address:
        first.complain(
            "host", f"device {quoted(name)} has no address; fill this in, or give --device NAME=ADDRESS"
        )
    is_opc_ua = address.startswith("opc.tcp://") or is_node(first)
    keys: dict[str, Any] = {"protocol": stated.get("protocol", "opcua" if is_opc_ua else "modbus-tcp")}
    match = _HOST.fullmatch(address)
    port = int(match[2]) if match and match[2] else stated.get("port")
    if name not in addresses and stated.get("port", port) != port:
        first.complain("port", f"differs from the port in {quoted(address)}")
    if keys["protocol"] == "opcua":
        keys["url"] = f"opc.tcp://{match[1]}:{port or 4840}" if match else address
        if "security" not in stated:
            first.complain(
                "security", f"say how {quoted(name)} is secured: none, or a policy such as Basic256Sha256"
            )
        keys |= {key: stated[key] for key in _OPC_UA_KEYS if key in stated}
    elif match:
        keys |= {
            "host": match[1].strip("[]"),
            "port": 502 if port is None else port,
            "unit": stated.get("unit_id", 1),
        }
    elif address:
        first.complain("host", f"{quoted(address)} is not HOST or HOST:PORT")
    return keys | ({"simulated": True} if stated.get("simulated") == "yes" else {})


def _stated(name: str, rows: Sequence[Row]) -> dict[str, Any]:
    found: dict[str, tuple[Any, int]] = {}
    for row in rows:
        own: dict[str, Any] = {key: row.text(key) or None for key in ("host", *_OPC_UA_KEYS)}
        own |= {key: row.integer(key) for key in ("port", "unit_id")}
        own |= {
            "protocol": row.choice("protocol", PROTOCOLS),
            "simulated": row.choice("simulated", YES_OR_NO),
        }
        if row.raw("security").lower() == "none":
            own["security"] = "none"
        for key, value in own.items():
            if value is not None and found.setdefault(key, (value, row.number))[0] != value:
                text = f"differs from row {found[key][1]}, which is also on {quoted(name)}"
                row.complain(key, f"{text}; correct it, or give this device a name of its own")
    return {key: value for key, (value, _) in found.items()}
