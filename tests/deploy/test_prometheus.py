"""The configuration, the alerts and the dashboards' queries, tried on a real Prometheus."""

import asyncio
import re
import shutil
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial

import httpx
import yaml

from controller.core.laws.zone_mpc.law import ZoneMpc
from controller.live.cycle.modes import Mode
from controller.live.service.runtime import Runtime
from controller.live.web.access.policy import load_policy
from controller.live.web.server import serving
from controller.settings.loader import load_config
from tests.support.audits import channel, publish
from tests.support.deployment import DEPLOY, ROOT, dashboards, run_tool, tool
from tests.support.sockets import PATIENCE, free_port
from zonempc._plants import make_simulator
from zonempc._serving import make_server

PROMETHEUS = DEPLOY / "prometheus"
VARIABLES = {"$instance": "column", "$cv": "top", "$mv": "steam", "$window": "5m", "$__range": "1h"}


def test_promtool_accepts_the_configuration_and_the_alerts_pass_their_tests():
    for arguments in (("check", "config", "prometheus.yml"), ("test", "rules", "alerts.test.yml")):
        status, output = run_tool("promtool", *arguments, cwd=PROMETHEUS)
        assert status == 0, output


def test_every_alert_has_a_test_and_a_remedy():
    def found(pattern, path):
        return set(re.findall(pattern, path.read_text(encoding="utf-8")))

    alerts = found(r"- alert: (\w+)", PROMETHEUS / "alerts.yml")
    assert alerts == found(r"- alertname: (\w+)", PROMETHEUS / "alerts.test.yml")
    assert alerts == found(r"\| `(Zonempc\w+)` \|", ROOT / "docs/operating/monitoring.md")


class Adapting(ZoneMpc):
    def step(self, readings, **options):
        return replace(super().step(readings, **options), adaptation={"top": {"gain": 1.5}})


@asynccontextmanager
async def column_with_twice_the_gain(folder):
    """The unit of the Compose file, on loopback. Yields the address of its web server."""
    text = (DEPLOY / "compose/column.toml").read_text(encoding="utf-8")
    text = text.replace('"plant"', '"127.0.0.1"').replace("5020", str(free_port()))
    (path := folder / "column.toml").write_text(text.replace("gain_error = 0.0", "gain_error = 1.0"))
    config, url = load_config(path), asyncio.get_running_loop().create_future()
    plant = make_server(config, make_simulator(config, folder), lockstep=True)
    runtime = Runtime(config, mode=Mode.CONTROL, speed=40, lockstep=True, make=Adapting)
    policy = load_policy(config, path, "127.0.0.1")
    runtime.services.append(
        partial(serving, runtime, "127.0.0.1", 0, policy=policy, on_listening=url.set_result)
    )
    await plant.start()
    served, running = asyncio.create_task(plant.run()), asyncio.create_task(runtime.run())
    try:
        address = httpx.URL(await asyncio.wait_for(url, PATIENCE)).netloc.decode()
        publish(runtime, channel("top", "steam", "wrong", 2.0, 1.0))  # a real audit takes hundreds of samples
        yield address
    finally:
        runtime.stop()
        await running
        await plant.close()
        await asyncio.wait([served])


@asynccontextmanager
async def prometheus(folder, target):
    """With our files, but quicker. Yields a function that gives a query's series."""
    folder, address = shutil.copytree(PROMETHEUS, folder / "prometheus"), f"127.0.0.1:{free_port()}"
    for name, old, new in (("prometheus.yml", ": 5s", ": 1s"), ("targets.yml", "127.0.0.1:8080", target)):
        (folder / name).write_text((folder / name).read_text().replace(old, new))
    options = {"config.file": "prometheus.yml", "storage.tsdb.path": "data", "web.listen-address": address}
    flags = (f"--{key}={value}" for key, value in (options | {"log.level": "warn"}).items())
    process = await asyncio.create_subprocess_exec(tool("prometheus"), *flags, cwd=folder)

    async def query(expression):
        with suppress(httpx.ConnectError):
            reply = await client.get(f"http://{address}/api/v1/query", params={"query": expression})
            assert reply.status_code in (200, 503), (expression, reply.text)  # the latter while it starts
            return reply.json()["data"]["result"] if reply.is_success else []
        assert process.returncode is None
        return []

    try:
        async with httpx.AsyncClient(trust_env=False, verify=False, timeout=PATIENCE) as client:
            yield query
    finally:
        process.kill()
        await process.wait()


def dashboard_queries():
    for dashboard in dashboards().values():
        queries = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", ())]
        for variable in dashboard["templating"]["list"]:
            if variable["type"] == "query":
                series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
                queries.append(f'{series[:-1]}, {label}!=""}}')
        yield from (re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], query) for query in queries)


async def test_a_wrong_gain_fires_its_alert_and_every_dashboard_query_has_data(tmp_path):
    tool("prometheus")
    async with column_with_twice_the_gain(tmp_path) as address, prometheus(tmp_path, address) as query:

        async def wait_for_data(expression):
            with suppress(TimeoutError):
                async with asyncio.timeout(PATIENCE):
                    while not any(series["value"][1] != "NaN" for series in await query(expression)):
                        await asyncio.sleep(0.2)
                    return
            raise AssertionError(f"no data for {expression}")

        await wait_for_data('ALERTS{alertname="ZonempcModelWrong", alertstate="firing", instance="column"}')
        await wait_for_data('ALERTS{alertname="ZonempcChannelWrong", alertstate="firing", input="steam"}')
        for expression in dashboard_queries():
            await wait_for_data(expression)
        await wait_for_data(dashboards()["fleet"]["panels"][0]["targets"][0]["expr"].join("()") + " == 3")

        # The alerts' own tests make up their series, so they would not notice a misspelt name.
        used = set(re.findall(r"zonempc_\w+", (PROMETHEUS / "alerts.yml").read_text()))
        scraped = {series["metric"]["__name__"] for series in await query('{job="zonempc"}')}
        assert used - scraped == {"zonempc_certificate_expiry_timestamp_seconds"}  # the column has none

        [[name]] = (each["targets"] for each in yaml.safe_load((DEPLOY / "compose/targets.yml").read_text()))
        async with httpx.AsyncClient(trust_env=False, verify=False, timeout=PATIENCE) as client:
            reply = await client.get(f"http://{address}/metrics", headers={"host": name})
    assert reply.status_code == 200
    assert run_tool("promtool", "check", "metrics", input=reply.text) == (0, "")
