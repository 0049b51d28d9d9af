"""The table of kinds applied to one unit: an alarm's words, and the alarms that could be its cause."""

from collections.abc import Iterator
from dataclasses import dataclass

from controller.live.alarms.kinds import KINDS, UNKNOWN, AlarmKind
from controller.settings.calculated import calculations, sources
from controller.settings.schema import Config
from controller.settings.signals import HEARTBEAT, IN_CONTROL, read_tags, signal, write_tags

_SPOKEN = {"": "the unit", HEARTBEAT: "the heartbeat", IN_CONTROL: "the in-control flag"}


@dataclass(frozen=True)
class Definition:
    name: str
    kind: str
    rules: AlarmKind
    text: str
    action: str
    causes: tuple[str, ...]  # keys, the likeliest first


class Catalogue:
    """A reload cannot change tags or expressions, so one serves for a whole run."""

    def __init__(self, config: Config) -> None:
        self._variables = {name: kind for kind in ("cv", "dv", "mv") for name in getattr(config, kind)}
        self._reads, self._writes = read_tags(config), write_tags(config)
        self._calculated = calculations(config)
        self._known: dict[str, Definition] = {}

    def __getitem__(self, key: str) -> Definition:
        if key not in self._known:
            name, _, kind = key.rpartition(signal("", ""))
            if key in self._variables:
                name, kind = key, self._variables[key]
            rules, spoken = KINDS.get(kind, UNKNOWN), _SPOKEN.get(name, name)
            words = rules.text.format(name=spoken), rules.action.format(name=spoken)
            causes = dict.fromkeys(cause for cause in self._causes(name, rules) if cause != key)
            self._known[key] = Definition(name, kind, rules, *words, tuple(causes))
        return self._known[key]

    def _causes(self, name: str, rules: AlarmKind) -> Iterator[str]:
        inputs = sources(self._calculated, name) if name in self._calculated and rules.reads else []
        read = [pattern.format(name=each) for each in (name, *inputs) for pattern in rules.reads]
        written = [pattern.format(name=name) for pattern in rules.writes]
        for tag in filter(None, [*map(self._reads.get, read), *map(self._writes.get, written)]):
            yield signal(tag.device, "link")
            yield signal(tag.device, "internal")
        yield from (f"{key}_value" for key in read if key in self._reads and key not in self._variables)
        yield from inputs
        yield from (pattern.format(name=name) for pattern in rules.causes)
