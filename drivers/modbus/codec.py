"""Conversion between engineering values and Modbus registers."""

import math
import struct
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from drivers.modbus.register import Register

_CODES = {
    "bool": "H",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
_UNSIGNED_CODES = {1: "H", 2: "I", 4: "Q"}  # by width
# Each order is big- or little-endian, in registers that are themselves big- or little-endian.
_ENDIANS = {"ABCD": (">", ">"), "DCBA": ("<", ">"), "BADC": (">", "<"), "CDAB": ("<", "<")}

SMALLEST = {"float32": 2.0**-126, "float64": 2.0**-1022}  # smaller ones, but for 0, are subnormal
Memory = dict[str, bytes]  # the same registers, laid out with each endianness


def _endians(tag: Register) -> tuple[str, str]:
    """Of the value, and of its registers."""
    return _ENDIANS["ABCD" if tag.type == "bool" else tag.order]


def memory_of(words: Sequence[int]) -> Memory:
    return {endian: struct.pack(f"{endian}{len(words)}H", *words) for endian in "><"}


def pack(tag: Register, raw: float) -> list[int]:
    """Return the registers for an unscaled value, which must be of the tag's type."""
    endian, register_endian = _endians(tag)
    return list(struct.unpack(f"{register_endian}{tag.width}H", struct.pack(endian + _CODES[tag.type], raw)))


def flushed(tag: Register, raw: float) -> float:
    """Zero for a value that would be subnormal, and so would not be believed."""
    return 0.0 if abs(raw) < SMALLEST.get(tag.type, 0) else raw


def encode(tag: Register, value: float) -> list[int]:
    """Return the registers for a value. Raises ValueError unless they would read back as it."""
    if tag.bit is not None:
        if not (math.isfinite(value) and round(value) in (0, 1)):
            raise ValueError(f"{value} does not fit a bit")
        pattern = round(value) << tag.bit
        return pack(tag, pattern if pattern <= tag.raw_range[1] else -pattern)  # the sign bit
    raw = (value - tag.offset) / tag.scale
    if math.isfinite(raw) and not tag.is_float:
        raw = round(raw)
    low, high = tag.raw_range
    if not low <= raw <= high:
        raise ValueError(f"{value} does not fit {tag.type}")
    words = pack(tag, flushed(tag, raw))
    if math.isnan(decode(tag, words)):
        raise ValueError(f"{value} is one of the tag's fault values")
    return words


def decode(tag: Register, words: Sequence[int]) -> float:
    """Return the value in the registers, or NaN for a fault value or a subnormal float."""
    return decoder(tag, 0)(memory_of(words))


@cache
def _unpacker(code: str) -> Callable[[bytes, int], tuple[Any, ...]]:
    return struct.Struct(code).unpack_from


def decoder(tag: Register, start: int) -> Callable[[Memory], float]:
    """Prepare `decode` for a tag that begins `start` registers into every reply."""
    endian, register_endian = _endians(tag)
    number, pattern = _unpacker(endian + _CODES[tag.type]), _unpacker(endian + _UNSIGNED_CODES[tag.width])
    at, faults, bit, scale, offset = 2 * start, tag.fault_values, tag.bit, tag.scale, tag.offset
    smallest = SMALLEST.get(tag.type, 0)

    def value_in(memory: Memory) -> float:
        data = memory[register_endian]
        (raw,) = number(data, at)
        # Manuals give fault values either as numbers (-32768) or as bit patterns (0x8000).
        if faults and (raw in faults or pattern(data, at)[0] in faults):
            return math.nan
        if raw and abs(raw) < smallest:  # a round number in the wrong byte order, or an integer
            return math.nan
        if bit is not None:
            return float(raw >> bit & 1)
        return float(raw) * scale + offset

    return value_in
