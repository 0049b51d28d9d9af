"""Whether tags suit their devices, keep out of each other's way, and can carry an MV's moves."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from pydantic import BaseModel

from controller.settings.checks.names import entries
from controller.settings.messages import Key, Problem, dotted, shown, suggest
from controller.settings.placeholder import unless_invalid
from controller.settings.schema import Config
from controller.settings.shapes import fields_of
from controller.settings.signals import FLAG_ROLES
from drivers.serial_line.settings import LineDevice
from drivers.settings import BaseTag, Problems

_VALUE_ROLES = ("read", "write", "measured")


@dataclass(frozen=True, eq=False)
class _Use:
    key: Key
    tag: BaseTag

    @property
    def writes(self) -> bool:
        return self.key[-1] in ("write", "heartbeat", "in_control")

    @property
    def is_value(self) -> bool:
        return self.key[-1] in _VALUE_ROLES


def check_tags(config: Config) -> Iterator[Problem]:
    yield from _shared_lines(config)
    users: dict[Hashable, list[_Use]] = {}
    for use in _uses(config, ()):
        with unless_invalid():
            yield from _device(config, use)
        with unless_invalid():
            yield from _sharing(config, use, users)
        with unless_invalid():
            if use.tag.true_values and use.key[-1] not in (*FLAG_ROLES, "permit", "switch", "marker"):
                yield (*use.key, "true_values"), "is only for a flag that is read, such as remote or permit"
        with unless_invalid():
            if use.writes:
                yield from under(use.key, use.tag.write_problems(is_handshake=not use.is_value))


def check_setpoint_tags(config: Config) -> Iterator[Problem]:
    for name, mv in entries(config.mv):
        if isinstance(mv.write, BaseTag):
            yield from _setpoint_tag(config, name, mv.write)


def tags_in(config: Config) -> Iterator[tuple[Key, BaseTag]]:
    return ((use.key, use.tag) for use in _uses(config, ()))


def under(key: Key, problems: Problems) -> Iterator[Problem]:
    """The problems of the tag that stands at `key`."""
    return (((*key, *inner), text) for inner, text in problems)


def _shared_lines(config: Config) -> Iterator[Problem]:
    first_on: dict[str, str] = {}
    for name, device in entries(config.devices):
        with unless_invalid():
            if (
                not isinstance(device, LineDevice)
                or (first := first_on.setdefault(device.line, name)) == name
            ):
                continue
            other = config.devices[first]
            assert isinstance(other, LineDevice)
            if reason := device.why_not_shared or other.why_not_shared:
                yield ("devices", name, "port"), f"is also the port of {shown(first)}; {reason}"
                continue
            for key in device.line_settings:
                if (value := getattr(other, key, None)) != getattr(device, key, None):
                    text = f"must be {shown(value)}, as for {shown(first)} on the same line"
                    yield ("devices", name, key), text


def _uses(node: object, key: Key) -> Iterator[_Use]:
    """Every tag, in whichever section it stands."""
    if isinstance(node, BaseTag):
        yield _Use(key, node)
    elif isinstance(node, BaseModel) and key != ("model",):  # the model is large, and has no tags
        for name, value in vars(node).items():
            yield from _uses(value, (*key, name))
    elif isinstance(node, dict | list):
        for part, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _uses(value, (*key, part))


def _device(config: Config, use: _Use) -> Iterator[Problem]:
    if (name := use.tag.device) not in config.devices:
        advice = suggest(name, config.devices) or f"; declare it under [{dotted(('devices', name))}]"
        yield (*use.key, "device"), f"unknown device {shown(name)}{advice}"
        return
    protocol, kind = config.devices[name].protocol, config.devices[name].tag_type
    if not isinstance(use.tag, kind):
        keys = ", ".join(key for key, (info, _) in fields_of(kind).items() if info.is_required())
        yield use.key, f"does not fit the protocol of device {shown(name)}; {protocol} tags take {keys}"


def _sharing(config: Config, use: _Use, users: dict[Hashable, list[_Use]]) -> Iterator[Problem]:
    station, reported = _station(config, use.tag.device), False
    for place, label in use.tag.places(shown).items():
        earlier = users.setdefault((station, place), [])
        for other in earlier:
            with unless_invalid():
                if not reported and not _may_share(use, other):
                    reported = True
                    yield use.key, _clash(use, other, label)
        earlier.append(use)


def _station(config: Config, name: str) -> Hashable:
    """What a device's name leads to; two names may lead to the same equipment."""
    with unless_invalid():
        if name in config.devices:
            return config.devices[name].station
    return name


def _may_share(one: _Use, other: _Use) -> bool:
    if one.is_value and other.is_value and one.key[:-1] == other.key[:-1]:  # an MV and its read-back
        return one.tag.coded_like(other.tag)
    if one.writes or other.writes:
        return one.tag.is_apart_from(other.tag)
    flags = not (one.is_value or other.is_value)
    return one.tag.device != other.tag.device or one.tag.may_be_read_with(other.tag, both_flags=flags)


def _clash(use: _Use, other: _Use, place: str) -> str:
    text = f"overlaps {dotted(other.key)} at {place}"
    if use.tag.device != other.tag.device:
        text += f" (devices {shown(use.tag.device)} and {shown(other.tag.device)} have the same address)"
    return text + use.tag.overlap_advice(other.tag, same_variable=use.key[:-1] == other.key[:-1])


def _setpoint_tag(config: Config, name: str, tag: BaseTag) -> Iterator[Problem]:
    key, mv = ("mv", name, "write"), config.mv[name]
    with unless_invalid():
        yield from under(key, tag.access_problems())
    with unless_invalid():
        if text := tag.range_problem(mv.range):
            yield ("mv", name, "range"), text
    with unless_invalid():
        if text := tag.limit_problem(mv.limits):
            yield key, text
            return
    with unless_invalid():
        if (step := tag.step(mv.limits)) and (move := min(config.max_moves(name))) < step * (1 - 1e-9):
            rate = "max_move" if mv.max_rate is None else "max_rate"
            text = f"allows {move:g} in a sample, less than the register's step of {step:g}"
            yield ("mv", name, rate), f"{text}, so the MV could never move; raise it or use a finer scale"
