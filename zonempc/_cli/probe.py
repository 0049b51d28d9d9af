"""`zonempc probe`."""

import asyncio
import json
import math
from typing import Annotated

import typer

from controller.settings.loader import load_config
from controller.settings.schema import Config
from drivers.base import Reading
from drivers.factory import make_driver
from drivers.settings import Tag
from zonempc._cli.common import AsJson, ConfigPath
from zonempc._cli.tables import print_table


def _tags(config: Config) -> dict[str, Tag]:
    tags = {f"cv.{name}.read": cv.read for name, cv in config.cv.items()}
    for name, mv in config.mv.items():
        tags |= {f"mv.{name}.{role}": getattr(mv, role) for role in ("read", "write", "measured")}
    tags |= {f"dv.{name}.read": dv.read for name, dv in config.dv.items()}
    return {key: tag for key, tag in tags.items() if tag is not None}


async def _read_all(config: Config, tags: dict[str, Tag], timeout: float) -> dict[str, Reading]:
    async def read(device: str) -> dict[str, Reading]:
        own = {key: tag for key, tag in tags.items() if tag.device == device}
        # A driver with no write tags cannot write.
        driver = make_driver(device, config.devices[device], own, {})
        await driver.start()
        try:
            await driver.wait_connected(timeout)
            return await driver.read(timeout)
        finally:
            await driver.close()

    batches = await asyncio.gather(*map(read, {tag.device for tag in tags.values()}))
    return {key: reading for batch in batches for key, reading in batch.items()}


def probe(
    path: ConfigPath,
    timeout: Annotated[float, typer.Option(min=0.01, help="Seconds to wait for each device.")] = 5.0,
    as_json: AsJson = False,
) -> None:
    """Read every tag once and show raw words and values. Never writes."""
    config = load_config(path)
    tags = _tags(config)
    if not tags:
        raise ValueError(f"{path} has no tags to read")
    readings = asyncio.run(_read_all(config, tags, timeout))
    table = [["Tag", "Device", "Raw", "Value", "Quality", "Detail"]]
    result = {}
    for key, tag in tags.items():
        reading = readings[key]
        table.append([key, tag.device, reading.raw, f"{reading.value:.7g}", reading.quality, reading.detail])
        result[key] = {
            "device": tag.device,
            "raw": reading.raw,
            "value": reading.value if math.isfinite(reading.value) else None,
            "quality": reading.quality,
            "detail": reading.detail,
        }
    if as_json:
        typer.echo(json.dumps(result, indent=2))
    else:
        print_table(table)
    if not all(reading.good for reading in readings.values()):
        raise typer.Exit(1)
