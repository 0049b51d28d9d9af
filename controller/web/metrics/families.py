"""Metric families from plain mappings."""

import math
from collections.abc import Mapping
from typing import Any

from prometheus_client import Metric

# By the value of one label, or a tuple of several. None is unknown.
Series = Mapping[Any, float | None]


def _family(kind: str, name: str, meaning: str, values: Series | float | None, labels: str) -> Metric:
    family, names = Metric(f"zonempc_{name}", meaning, kind), labels.split()
    sample = family.name + "_total" * (kind == "counter")
    for key, value in values.items() if isinstance(values, Mapping) else [((), values)]:
        own = dict(zip(names, key if isinstance(key, tuple) else (key,), strict=True))
        family.add_sample(sample, own, math.nan if value is None else float(value))
    return family


def gauge(name: str, meaning: str, values: Series | float | None, labels: str = "") -> Metric:
    return _family("gauge", name, meaning, values, labels)


def counter(name: str, meaning: str, values: Series | float, labels: str = "") -> Metric:
    return _family("counter", name, meaning, values, labels)
