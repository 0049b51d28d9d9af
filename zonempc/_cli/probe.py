"""`zonempc probe`."""

from __future__ import annotations

import asyncio
import json
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from controller.settings.limits import check_seconds
from zonempc._cli.browse import print_variables
from zonempc._cli.common import AsJson, ConfigPath
from zonempc._cli.terminal import print_table

if TYPE_CHECKING:
    from controller.settings.schema import Config
    from drivers.base import Reading
    from drivers.registry import Tag

_SECTIONS = ("cv", "mv", "dv", "aux")


def _tags(config: Config) -> dict[str, tuple[Tag, tuple[float, float]]]:
    """Each tag, as "mv.steam.write", with the range in which the controller believes it."""
    from controller.settings.signals import read_tags, signal, write_tags

    sections = {name: section for section in _SECTIONS for name in getattr(config, section)}
    valid = {name: variable.valid_range for name, variable in config.sensors.items()}
    for name, mv in config.mv.items():
        valid[name] = valid[signal(name, "measured")] = mv.range

    def label(key: str, role: str) -> str:
        if key not in sections:
            key, _, role = key.rpartition(signal("", ""))
        return ".".join(filter(None, (sections.get(key), key, role)))

    reads, writes = read_tags(config), write_tags(config)
    # A set-point that is read back from where it is written is shown once.
    uses = [(key, "read", tag) for key, tag in reads.items() if tag is not writes.get(key)]
    uses += [(key, "write", tag) for key, tag in writes.items()]
    return {label(key, role): (tag, valid.get(key, (-math.inf, math.inf))) for key, role, tag in uses}


def _in_range(reading: Reading, low: float, high: float) -> Reading:
    """A wrong address, type or byte order still gives a number; only its size betrays it."""
    from drivers.base import Quality

    if not reading.good or low <= reading.value <= high:
        return reading
    return replace(reading, quality=Quality.BAD, detail=f"outside {low:g} to {high:g}")


def _calculated(config: Config, readings: dict[str, Reading]) -> dict[str, Reading]:
    """The result of each expression, as "cv.ratio.expression", with the expression for its raw value."""
    from controller.settings.calculated import calculate, calculations
    from drivers.base import Quality, Reading

    inputs = {
        name: reading
        for section in _SECTIONS
        for name in getattr(config, section)
        if (reading := readings.get(f"{section}.{name}.read") or readings.get(f"{section}.{name}.write"))
    }
    values = {name: reading.value for name, reading in inputs.items()}
    problems = {name: each.detail or each.quality for name, each in inputs.items() if not each.good}
    for name, sensor in config.sensors.items():
        section = "cv" if name in config.cv else "dv" if name in config.dv else "aux"
        flag = readings.get(f"{section}.{name}.quality")
        if flag and sensor.quality and not (flag.good and sensor.quality.flag(flag.value)):
            problems.setdefault(name, "its quality tag does not read true")
    found = {}
    for name, expression in calculations(config).items():
        section, variable = ("cv", config.cv[name]) if name in config.cv else ("dv", config.dv[name])
        value, problem = calculate(expression, values, problems)
        values[name] = math.nan if value is None else value
        quality, text = (
            Quality.BAD if problem else Quality.GOOD,
            " ".join((variable.expression or "").split()),
        )
        reading = _in_range(Reading(values[name], quality, 0.0, problem or "", text), *variable.valid_range)
        found[f"{section}.{name}.expression"] = reading
        if not reading.good:
            problems[name] = reading.detail
    return found


def _description(config: Config, key: str) -> str:
    section, _, rest = key.partition(".")
    variable = getattr(config, section).get(rest.rpartition(".")[0]) if section in _SECTIONS else None
    return str(variable.description) if variable else ""


def _byte_orders(
    tag: Tag, reading: Reading, valid: tuple[float, float]
) -> tuple[dict[str, float], list[str]]:
    """For a Modbus value that looks wrong: what it is in each order, and the orders that look right."""
    from drivers.modbus.byte_orders import in_every_order, is_plausible, likely_orders
    from drivers.modbus.settings import ModbusTag

    if not isinstance(tag, ModbusTag) or is_plausible(reading.value, valid):
        return {}, []
    values = in_every_order(tag, reading.raw)
    return values, likely_orders(values, valid)


def _advice(key: str, values: dict[str, float], likely: list[str]) -> str:
    shown = ", ".join(f"{order} {value:.7g}" for order, value in values.items())
    if not likely:
        return f"{key} in each byte order: {shown}. None looks right: check the address, type and scale."
    return (
        f"{key} in each byte order: {shown}. Try " + " or ".join(f'order = "{each}"' for each in likely) + "."
    )


async def _read_all(config: Config, tags: dict[str, Tag], timeout: float) -> dict[str, Reading]:
    from controller.live.alarms.events import Events
    from drivers.contained import Contained
    from drivers.registry import make_driver

    events = Events()  # only for the traceback of a bug, since each reading shows its cause

    async def read(device: str) -> dict[str, Reading]:
        own = {key: tag for key, tag in tags.items() if tag.device == device}
        # A driver with no write tags cannot write.
        driver = Contained(make_driver(device, config.devices[device], own, {}), own)
        await driver.start()
        try:
            await driver.wait_connected(timeout)
            return await driver.read(timeout)
        finally:
            await driver.close()
            events.set_bugs(device, *driver.take_bugs())

    batches = await asyncio.gather(*map(read, {tag.device for tag in tags.values()}))
    return {key: reading for batch in batches for key, reading in batch.items()}


def probe(
    path: ConfigPath,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for each device.")] = 5.0,
    as_json: AsJson = False,
    browse: Annotated[
        bool, typer.Option("--browse", help="Print OPC UA servers' variables as tags.")
    ] = False,
    device: Annotated[str | None, typer.Argument(metavar="[DEVICE]", help="Browse only this device.")] = None,
) -> None:
    """Read every tag once and show raw words and values. Never writes."""
    from controller.settings.loader import load_config

    if not 0 < timeout < math.inf:
        raise ValueError("--timeout must be a number above 0")
    check_seconds("--timeout", timeout)
    if browse:
        return print_variables(path, device, timeout, as_json)
    if device is not None:
        raise ValueError("a DEVICE goes with --browse")
    config = load_config(path, need_model=False)
    points = _tags(config)
    tags = {key: tag for key, (tag, _) in points.items()}
    if not tags:
        raise ValueError(f"{path} has no tags to read")
    readings = asyncio.run(_read_all(config, tags, timeout))
    readings = {key: _in_range(readings[key], *valid) for key, (_, valid) in points.items()}
    readings |= _calculated(config, readings)
    table = [["Tag", "Device", "Raw", "Value", "Quality", "Detail"]]
    result: dict[str, dict[str, object]] = {}
    advice = []
    for key, reading in readings.items():
        tag, description = tags.get(key), _description(config, key)
        title = f"{key}\n{description}".rstrip()  # a column of its own would not fit in a terminal
        table.append(
            [
                title,
                tag.device if tag else "",
                reading.raw,
                f"{reading.value:.7g}",
                reading.quality,
                reading.detail,
            ]
        )
        result[key] = {
            "description": description,
            "device": tag.device if tag else None,
            "raw": reading.raw,
            "value": reading.value if math.isfinite(reading.value) else None,
            "quality": reading.quality,
            "detail": reading.detail,
        }
        values, likely = _byte_orders(tag, reading, points[key][1]) if tag else ({}, [])
        if values:
            orders = {order: value if math.isfinite(value) else None for order, value in values.items()}
            result[key] |= {"orders": orders, "likely_orders": likely}
            advice.append(_advice(key, values, likely))
    if as_json:
        typer.echo(json.dumps(result, indent=2))
    else:
        print_table(table)
        for line in advice:
            typer.echo(line)
    if not all(reading.good for reading in readings.values()):
        raise typer.Exit(1)
