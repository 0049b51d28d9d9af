"""The plant's servers, seen from clients that are not our drivers."""

import asyncio
import os
import re
import shutil
import socket
import time

import pytest
from asyncua import Client, ua

from drivers.settings import ModbusTag, ModbusTcpDevice, OpcUaDevice, OpcUaTag
from sim_plant.servers import PlantServer


class Bench:
    """Fixed values and a clock, in place of a simulator."""

    def __init__(self):
        self.time = 0.0
        self.values = {"y": 123.456, "d": 2.45, "big": 1e9, "u": 1.5}

    def measure(self):
        return dict(self.values)

    truth = measure

    def set_inputs(self, values):
        self.values.update(values)

    def advance(self, seconds):
        self.time += seconds


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def modbus_plant(bench, port, host="127.0.0.1", speed=1.0, **options):
    def tag(table, address, kind, **more):
        return ModbusTag(device="plc", table=table, address=address, type=kind, **more)

    reads = [
        ("y", tag("input", 0, "float32")),
        ("d", tag("input", 2, "uint16", scale=0.001)),
        ("big", tag("input", 3, "int16")),
    ]
    writes = [("u", tag("holding", 100, "float32", order="CDAB"))]
    devices = {"plc": ModbusTcpDevice(protocol="modbus-tcp", host=host, port=port)}
    return PlantServer(bench, devices, reads, writes, speed, sample_time=60, **options)


async def mbpoll(port, options, *values):
    command = f"-m tcp -p {port} -a 1 -0 -1 -q {options} 127.0.0.1".split()
    process = await asyncio.create_subprocess_exec(
        "mbpoll", *command, *values, stdout=asyncio.subprocess.PIPE
    )
    output, _ = await process.communicate()
    return re.findall(r"\]:\s+(\S+)", output.decode()) if process.returncode == 0 else None


async def test_mbpoll_reads_and_writes():
    if shutil.which("mbpoll") is None:
        if os.environ.get("ZONEMPC_REQUIRE_PEERS") == "1":
            pytest.fail("mbpoll is not installed, and ZONEMPC_REQUIRE_PEERS=1")
        pytest.skip("mbpoll is not installed")
    bench, port = Bench(), free_port()
    server = modbus_plant(bench, port)
    await server.start()
    try:
        assert await mbpoll(port, "-t 3:hex -r 0 -c 2") == ["0x42F6", "0xE979"]
        assert await mbpoll(port, "-t 3:float -B -r 0") == ["123.456"]
        assert await mbpoll(port, "-t 3 -r 2 -c 2") == ["2450", "32767"]
        assert await mbpoll(port, "-t 4:float -r 100") == ["1.5"]
        assert await mbpoll(port, "-t 4 -r 0") is None  # the wrong table
        assert await mbpoll(port, "-t 4:float -r 100", "2.25") == []
        assert await mbpoll(port, "-t 4 -r 100", "7") is None  # half a float
        assert await mbpoll(port, "-t 4:float -r 100") == ["2.25"]
        assert bench.values["u"] == 2.25
    finally:
        await server.close()


async def test_opcua_reads_and_writes():
    bench, url = Bench(), f"opc.tcp://127.0.0.1:{free_port()}"
    devices = {"dcs": OpcUaDevice(protocol="opcua", url=url, security="none")}
    y, u = ([(n, OpcUaTag(device="dcs", namespace="urn:test", node=f"s={n}"))] for n in "yu")
    server = PlantServer(bench, devices, y, u, 6000, sample_time=60)
    await server.start()
    try:
        async with Client(url) as client:
            index = await client.get_namespace_index("urn:test")
            reading, setpoint = (client.get_node(f"ns={index};s={n}") for n in "yu")
            assert await reading.read_value() == 123.456
            with pytest.raises(ua.UaStatusCodeError):
                await reading.write_value(1.0)
            await setpoint.write_value(2.25)
            await setpoint.write_value(float("nan"))
            assert bench.values["u"] == 2.25
            bench.values["y"] = 7.0
            await server.run(60)
            assert await client.read_values([reading, setpoint]) == [7.0, 2.25]
    finally:
        await server.close()


async def test_plant_time_follows_the_clock_from_run():
    bench, times = Bench(), []
    server = modbus_plant(bench, free_port(), speed=600, on_sample=lambda t, _: times.append(t))
    await asyncio.sleep(0.2)
    began = time.monotonic()
    await server.run(300)
    assert 0.48 < time.monotonic() - began < 2
    assert times == pytest.approx([0, 60, 120, 180, 240, 300])


def test_other_interfaces_need_permission():
    # The constructor refuses; nothing is bound.
    with pytest.raises(ValueError, match="loopback"):
        modbus_plant(Bench(), 1502, host="0.0.0.0")


async def test_a_busy_port_is_an_error():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(OSError, match="in use"):
        await modbus_plant(Bench(), taken.getsockname()[1]).start()
