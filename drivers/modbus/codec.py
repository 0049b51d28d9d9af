"""Conversion between engineering values and Modbus registers."""

import math
import struct
from collections.abc import Sequence

from drivers.settings import ModbusTag

_FORMATS = {
    "bool": ">H",
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}


def _reorder(tag: ModbusTag, words: Sequence[int]) -> list[int]:
    # Each order is its own inverse, so this serves both directions.
    if tag.type != "bool" and tag.order in ("BADC", "DCBA"):
        words = [(word & 0xFF) << 8 | word >> 8 for word in words]
    return list(reversed(words) if tag.order in ("CDAB", "DCBA") else words)


def pack(tag: ModbusTag, raw: float) -> list[int]:
    """Return the registers for an unscaled value, which must be of the tag's type."""
    return _reorder(tag, struct.unpack(f">{tag.width}H", struct.pack(_FORMATS[tag.type], raw)))


def encode(tag: ModbusTag, value: float) -> list[int]:
    """Return the registers for a value. Raises ValueError unless they would read back as it."""
    raw = (value - tag.offset) / tag.scale
    if math.isfinite(raw) and not tag.is_float:
        raw = round(raw)
    low, high = tag.raw_range
    if not low <= raw <= high:
        raise ValueError(f"{value} does not fit {tag.type}")
    words = pack(tag, raw)
    if math.isnan(decode(tag, words)):
        raise ValueError(f"{value} is one of the tag's fault values")
    return words


def decode(tag: ModbusTag, words: Sequence[int]) -> float:
    """Return the value in the registers, or NaN for one of the tag's fault values."""
    data = struct.pack(f">{tag.width}H", *_reorder(tag, words))
    (raw,) = struct.unpack(_FORMATS[tag.type], data)
    # Manuals give fault values either as numbers (-32768) or as bit patterns (0x8000).
    if raw in tag.fault_values or int.from_bytes(data, "big") in tag.fault_values:
        return math.nan
    if tag.bit is not None:
        return float(raw >> tag.bit & 1)
    return float(raw) * tag.scale + tag.offset
