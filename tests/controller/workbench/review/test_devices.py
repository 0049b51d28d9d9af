"""What `check` says of Modbus addresses and lines."""

import pytest

from controller.settings.errors import ConfigError
from controller.settings.loader import parse_config
from controller.workbench.review.devices import device_findings
from controller.workbench.review.output import review_of

TCP = {"protocol": "modbus-tcp", "host": "192.0.2.1"}
RTU = {"protocol": "modbus-rtu", "port": "COM3"}


def tag(device="plc", **keys):
    return {"device": device, "type": "uint16"} | keys


def configured(read=None, plc=TCP, meter=None, sample="1s", **more):
    read = read or tag("meter" if meter else "plc", table="input", address=0)
    return parse_config(
        {
            "sample_time": sample,
            "devices": {"plc": plc} | ({"meter": meter} if meter else {}),
            "cv": {"y": {"range": [0, 10], "read": read}},
            "mv": {"u": {"range": [0, 100], "write": tag(table="holding", address=7)}},
            "model": {"submodels": [{"response": {"y": {"u": {"gain": 1, "lags": [3]}}}}]},
        }
        | more
    )


@pytest.mark.parametrize(
    ("reference", "kind", "place"),
    [
        (40001, "uint16", ("holding", 0)),
        (400001, "uint16", ("holding", 0)),
        (440002, "uint16", ("holding", 40001)),
        (30010, "uint16", ("input", 9)),
        (10001, "bool", ("discrete", 0)),
        ("00017", "bool", ("coil", 16)),
    ],
)
def test_a_reference_stands_for_table_and_address(reference, kind, place):
    config = configured(tag(reference=reference, type=kind))
    read = config.cv["y"].read
    assert (read.table, read.address) == place and device_findings(config) == []
    assert read.model_dump(exclude_unset=True) == tag(type=kind, table=place[0], address=place[1])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        *(({"reference": wrong}, "5 or 6 digits") for wrong in (1, 40000, 20001, 465537, "4x001")),
        ({"reference": 40001, "address": 0}, "either reference"),
        ({"reference": 40001, "order": "AB"}, "order"),
        ({"reference": 40008}, "overlaps"),
    ],
)
def test_a_wrong_reference_is_one_mistake(keys, words):
    with pytest.raises(ConfigError, match=words) as raised:
        configured(tag(**keys))
    assert len(str(raised.value).splitlines()) == 1


def test_an_address_that_looks_like_a_reference_is_a_warning_of_the_review():
    review = review_of(configured(tag(table="holding", address=40001)), [], full=False)
    (text,) = [found.text for found in review.findings if found.topic == "address"]
    assert "cv.y.read" in text and "`reference = 40001`" in text and "`reference = 440002`" in text


@pytest.mark.parametrize(
    ("devices", "words"),
    [
        ({"plc": RTU, "meter": RTU | {"unit": 2}}, ""),
        ({"plc": RTU, "meter": RTU | {"unit": 2}, "sample": "0.5s"}, "falls silent"),
        ({"plc": RTU | {"baud": 600}}, "Reading plc takes 0.807 s"),
        ({"plc": TCP | {"pause": 0.3}}, "Reading plc takes 0.6 s"),
        ({"plc": TCP | {"pause": 0.3}, "meter": TCP | {"pause": 0.3, "unit": 2}}, "takes 0.6 s"),
        ({"plc": TCP | {"pause": 0.3}, "meter": TCP | {"pause": 0.3, "port": 503}}, ""),
        ({"plc": TCP | {"pause": 0.3}, "runtime": {"io_timeout": "1s"}}, "sample_time is 1 s"),
    ],
)
def test_a_line_must_have_time_for_its_requests(devices, words):
    found = device_findings(configured(**devices))
    assert [words in finding.text for finding in found] == ([True] if words else [])


def test_bits_of_one_register_are_written_apart():
    def handshake(*bits):
        tags = (tag(table="holding", address=3, bit=bit) for bit in bits)
        return dict(zip(("heartbeat", "in_control", "permit"), tags, strict=True))

    configured(handshake=handshake(0, 1, 2))
    for bits in ((0, 0, 2), (0, 1, 1), (0, 1, None)):
        with pytest.raises(ConfigError, match="overlaps"):
            configured(handshake=handshake(*bits))
