"""From a drift to a better model, over Modbus and HTTP, with the audits in their own process."""

import asyncio
import json
import sys
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from controller.settings.loader import load_config
from tests.support.recorded_plant import zonempc
from tests.support.site import served
from tests.support.sockets import free_port
from zonempc._cli.child_process import audit_in_a_process
from zonempc._examples import copy_example
from zonempc._plants import make_simulator
from zonempc._serving import make_server

pytestmark = pytest.mark.slow
OUTLETS = (0.08, 0.064, 0.08, 0.071)  # of tank 1, each for 50 samples


@asynccontextmanager
async def plant_with_a_new_pump(folder):
    """Yields the configuration's path, and the parameters of the running plant."""
    copy_example("worn-pump", folder)
    path = folder / "worn-pump.toml"
    text = path.read_text().replace("5020", str(free_port())).partition("parameters =")[0]
    path.write_text(text + "noise = { y1 = 0.02, y2 = 0.02 }\n")
    config = load_config(path)
    simulator = make_simulator(config, folder)
    server = make_server(config, simulator, lockstep=True)
    await server.start()
    task = asyncio.create_task(server.run())
    try:
        yield path, simulator
    finally:
        server.stop()
        await task
        await server.close()


async def cycles(site, count):
    """The plant waits for each audit, as one that runs in real time hardly moves meanwhile."""
    for _ in range(count):
        await site.step()
        while site.runtime.audits.busy:
            await asyncio.sleep(0.05)


async def zone_cost(site, simulator):
    cost = 0.0
    for outlet in OUTLETS:
        simulator._process.parameters["a1"] = outlet
        for _ in range(50):
            await cycles(site, 1)
            for name, cv in site.runtime.cycle.config.cv.items():
                value = simulator.truth()[name]
                cost += max(cv.low - value, value - cv.high, 0) ** 2
    return cost


async def test_a_drift_is_found_retested_and_mended_with_no_shed(tmp_path):
    async with plant_with_a_new_pump(tmp_path) as (path, simulator):
        options = {"data_dir": tmp_path / "worn-pump.data", "auditor": audit_in_a_process}
        async with served(SimpleNamespace(path=path), **options) as site:
            for flow in range(333, 165, -4):  # the pump wears
                simulator._process.parameters["k1"] = flow / 100
                await cycles(site, 1)
            for low in (6.6, 5.9) * 6:  # an operator moves a zone to and fro
                assert (await site.change("y1", "olga", low=low, high=low + 0.6)).status_code == 200
                await cycles(site, 30)
            before = await zone_cost(site, simulator)
            assert "from v1 to y1, the gain is" in site.runtime.events.alarms["y1#channel"]
            assert 'zonempc_channel_wrong{input="v1",name="y1"} 1' in (await site.client.get("/metrics")).text

            assert (await site.post("retest/start", mvs=[])).status_code == 200
            while (await site.get("state"))["retest"]["on"] or site.runtime.cycle.retest.mvs:
                await cycles(site, 25)
            assert site.runtime.cycle.retest.ending == "the grades are good"

            code, out, errors = await asyncio.to_thread(
                zonempc, "identify", "--from-history", path, "--update"
            )
            assert code == 0 and "begin with the last retest" in out, errors
            path.write_text(path.read_text().replace("model.json", "model-2.json"))
            held = simulator.truth()["v1"]
            assert (await site.post("reload")).status_code == 200
            await cycles(site, 2)
            assert abs(simulator.truth()["v1"] - held) < 0.1 and not site.runtime.events.alarms
            assert await zone_cost(site, simulator) < 0.8 * before

            assert (await site.post("reload", go_back=True)).status_code == 200
            await cycles(site, 2)
            models = [each.text.split()[3] for each in site.events if each.subject == "#model"]
            assert models == ["worn-pump.model-2.json", "worn-pump.model.json"]
            assert not site.told("shed") and site.runtime.cycle.mode == "control"
    code, out, errors = zonempc("replay", path)
    assert code == 0, out + errors


async def test_the_command_retests_over_the_devices_and_leaves_a_history_to_audit(tmp_path):
    async with plant_with_a_new_pump(tmp_path) as (path, _):
        path.write_text(path.read_text() + '[steptest]\nduration = "20min"\n')
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "zonempc", "steptest", path, "--under-control", "--mvs", "v2"),
            *("--lockstep", "--speed", "1000", "--json"),
            stdout=asyncio.subprocess.PIPE,
        )
        outcome = json.loads((await child.communicate())[0])
    assert child.returncode == 0 and outcome["completed"] and outcome["samples"] == 240
    assert len(Path(outcome["files"][0]).read_text().splitlines()) == 1 + 240
    found = json.loads(zonempc("audit", path, "--json")[1])["channels"]
    assert [each["verdict"] for each in found if each["input"] == "v2"] == ["right", "right"]
    assert "y1" in zonempc("identify", "--from-history", path, "--inputs", "v2", "--points", "1")[1]
