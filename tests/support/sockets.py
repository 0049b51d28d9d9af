"""For tests over sockets: a port to listen on, and a wait for something to happen."""

import asyncio
import socket

PATIENCE = 60  # seconds; only a failing test waits so long


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.01)
