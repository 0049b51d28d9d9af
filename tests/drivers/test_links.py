"""The drivers against real servers on loopback."""

import asyncio
import contextlib
import math
import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
from asyncua import Server, ua
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.factory import make_driver
from drivers.settings import ModbusTag, ModbusTcpDevice, OpcUaDevice, OpcUaTag

PEERS = Path(__file__).parents[1] / "peers"
KINDS = ("Float", "Int16", "Double")


@pytest.fixture
def port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def peer(package, script, *args):
    if not shutil.which("node") or not (PEERS / "node_modules" / package).is_dir():
        give_up = pytest.fail if os.environ.get("ZONEMPC_REQUIRE_PEERS") == "1" else pytest.skip
        give_up(f"needs Node.js and {package}: run npm install in tests/peers")
    process = subprocess.Popen(["node", PEERS / script, *map(str, args)])
    try:
        yield
    finally:
        process.kill()
        process.wait()


@contextlib.asynccontextmanager
async def running(settings, tags):
    driver = make_driver("d", settings, tags, tags)
    await driver.start()
    try:
        assert await driver.wait_connected(40), driver.last_error
        yield driver
    finally:
        await driver.close()


def modbus(port):
    tags = {
        key: ModbusTag(device="d", table="holding", address=address, type=kind, scale=scale)
        for key, address, kind, scale in [
            ("a", 0, "float32", 1),
            ("b", 2, "int16", 0.1),
            ("absent", 500, "uint16", 1),
        ]
    }
    return running(ModbusTcpDevice(protocol="modbus-tcp", host="127.0.0.1", port=port), tags)


def opcua(port):
    tags = {
        key: OpcUaTag(device="d", namespace="urn:test", node=f"s={key}")
        for key in (*KINDS, "uncertain", "bad", "absent")
    }
    return running(OpcUaDevice(protocol="opcua", url=f"opc.tcp://127.0.0.1:{port}", security="none"), tags)


async def outcomes(driver, timeout=5, **values):
    return [result.outcome for result in (await driver.write(values, timeout)).values()]


async def check_modbus(driver):
    assert (await driver.read(5))["a"].value == pytest.approx(123.456)
    assert await outcomes(driver, a=2.5, b=-1.26) == ["ok", "ok"]
    assert await outcomes(driver, a=math.nan, b=1e6) == ["refused", "refused"]
    readings = await driver.read(5)
    assert readings["a"].value == 2.5
    assert readings["b"].value == driver.quantise("b", -1.26) == pytest.approx(-1.3)
    assert "illegal address" in readings["absent"].detail


async def check_opcua(driver):
    assert await outcomes(driver, Float=0.1, Int16=2.6, Double=4) == ["ok"] * 3
    assert await outcomes(driver, Float=math.nan, Int16=1e6, absent=1) == ["refused"] * 3
    readings = await driver.read(5)
    assert [readings[key].value for key in KINDS] == [driver.quantise("Float", 0.1), 3, 4]
    assert readings["absent"].detail == "BadNodeIdUnknown"
    return readings


async def test_pymodbus(port):
    data = SimData(0, values=[0x42F6, 0xE979, 0], datatype=DataType.REGISTERS)
    server = ModbusTcpServer(SimDevice(1, simdata=[data]), address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    try:
        async with modbus(port) as driver:
            await check_modbus(driver)
    finally:
        await server.shutdown()


@pytest.mark.parametrize("reply", ["", "0000 0006 01 10 0009 0002"], ids=["silence", "wrong echo"])
async def test_unconfirmed_write_is_sent_once_and_link_is_replaced(port, reply):
    requests = []

    async def serve(reader, writer):
        while request := await reader.read(256):
            requests.append(request)
            if reply:
                writer.write(request[:2] + bytes.fromhex(reply))
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", port), modbus(port) as driver:
        assert await outcomes(driver, 0.5, a=1) == ["unknown"]
        assert not (await driver.read(5))["a"].good
        assert await driver.wait_connected(5)
        assert len(requests) == 1


async def test_asyncua(port):
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    index = await server.register_namespace("urn:test")
    for kind in KINDS:
        node = await server.nodes.objects.add_variable(ua.NodeId(kind, index), kind, 1, ua.VariantType[kind])
        await node.set_writable()
    async with server, opcua(port) as driver:
        await check_opcua(driver)


async def test_modbus_serial_peer(port):
    with peer("modbus-serial", "modbus.js", port):
        async with modbus(port) as driver:
            await check_modbus(driver)


async def test_node_opcua_peer(port, tmp_path):
    with peer("node-opcua", "opcua.js", port, tmp_path):
        async with opcua(port) as driver:
            readings = await check_opcua(driver)
    assert readings["uncertain"].quality == "uncertain"
    assert readings["bad"].detail == "BadSensorFailure"
