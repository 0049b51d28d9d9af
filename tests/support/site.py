"""A real runtime with its web server on loopback. It cycles only when a test says so."""

import asyncio
import ssl
from contextlib import asynccontextmanager
from functools import partial

import httpx

from controller.live.cycle.modes import Mode
from controller.live.service.runtime import Runtime
from controller.live.web.access.credentials import CredentialFile
from controller.live.web.access.policy import load_policy
from controller.live.web.server import serving
from controller.settings.loader import load_config
from tests.support.sockets import PATIENCE
from zonempc._cli.child_process import report_in_a_process

ROLES = {"olga": "operator", "erik": "engineer"}


def credentials_of(plc):
    return CredentialFile.of(load_config(plc.path), plc.path)


class Site:
    def __init__(self, runtime, client, tokens):
        self.runtime, self.client, self.tokens, self.events = runtime, client, tokens, []
        runtime.events.listeners.append(self.events.append)

    async def step(self, cycles=1):
        for _ in range(cycles):
            async with self.runtime.turn:
                self.runtime._report(await self.runtime._one_cycle(0))

    async def get(self, route, **query):
        reply = await self.client.get(f"/api/v1/{route}", params=query)
        assert reply.status_code == 200, reply.text
        assert "NaN" not in reply.text and "Infinity" not in reply.text
        return reply.json()

    def bearer(self, who):
        return {"authorization": f"Bearer {self.tokens[who]}"}

    async def post(self, route, who="erik", **body):
        return await self.client.post(f"/api/v1/{route}", json=body, headers=self.bearer(who) if who else {})

    async def change(self, name, who="erik", **settings):
        return await self.post("changes", who, name=name, settings=settings)

    def told(self, kind):
        return [event for event in self.events if event.kind == kind]


@asynccontextmanager
async def served(plc, mode="control", *, people=ROLES, cycles=1, policy=None, trust=None, **options):
    load = partial(load_config, plc.path)
    tokens = {name: credentials_of(plc).add(name, role) for name, role in people.items()}
    runtime = Runtime(load(), mode=Mode(mode), lockstep=True, **options)
    url = asyncio.get_running_loop().create_future()
    policy = policy or load_policy(load(), plc.path, "127.0.0.1")
    serve = partial(serving, policy=policy, load=load, report=report_in_a_process)
    runtime.services.append(partial(serve, runtime, "127.0.0.1", 0, on_listening=url.set_result))
    verify = trust or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    async with runtime:
        await runtime.devices.connected(PATIENCE)
        base = await asyncio.wait_for(url, PATIENCE)
        async with httpx.AsyncClient(
            base_url=base, trust_env=False, verify=verify, timeout=PATIENCE
        ) as client:
            site = Site(runtime, client, tokens)
            await site.step(cycles)
            yield site
