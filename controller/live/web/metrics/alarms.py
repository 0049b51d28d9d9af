"""The operator's alarm list as gauges, so that Prometheus's rules can fold as the console does."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from typing import get_args

from prometheus_client import Metric

from controller.live.alarms.alarm_list import Listed, State
from controller.live.alarms.kinds import PRIORITIES
from controller.live.web.metrics.families import gauge


def alarm_gauges(listed: Sequence[Listed]) -> Iterator[Metric]:
    states = {(each.name, _kind(each), each.priority, each.state, each.caused_by or ""): 1 for each in listed}
    yield gauge("alarm_state", "1 for each listed alarm", states, "name kind priority state caused_by")
    causes = Counter((each.priority, each.state) for each in listed if each.caused_by is None)
    counts = {labels: causes[labels] for labels in product(PRIORITIES, get_args(State))}
    yield gauge("alarm_causes", "How many alarms are on top of the list", counts, "priority state")


def _kind(alarm: Listed) -> str:
    """As in `zonempc_alarm`, so that the two can be joined."""
    return "signal" if alarm.key == alarm.name else alarm.kind
