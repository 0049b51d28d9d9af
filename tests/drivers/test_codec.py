import pytest

from drivers.modbus.codec import decode, encode
from drivers.settings import ModbusTag


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ("ABCD", [0x42F6, 0xE979]),
        ("CDAB", [0xE979, 0x42F6]),
        ("BADC", [0xF642, 0x79E9]),
        ("DCBA", [0x79E9, 0xF642]),
    ],
)
def test_byte_orders(order, words):
    tag = ModbusTag(device="d", table="holding", address=0, type="float32", order=order)
    assert encode(tag, 123.456) == words
    assert decode(tag, words) == pytest.approx(123.456)


@pytest.mark.parametrize("value", [-1, 65536, float("nan"), float("inf")])
def test_never_wraps(value):
    with pytest.raises(ValueError, match="does not fit"):
        encode(ModbusTag(device="d", table="holding", address=0, type="uint16"), value)
