"""The simulated analysers that a configuration describes."""

from collections.abc import Iterator

from controller.settings.messages import dotted
from controller.settings.schema import Config, Simulation
from controller.settings.signals import signal
from sim_plant.analyser import AnalyserSettings

_MOST_PER_SAMPLE = 100  # each one stops the plant's integration


def analyser_settings(config: Config) -> dict[str, AnalyserSettings]:
    """By CV. One that only the controller knows of has the delay it expects, and the shortest period."""
    simulated, found = (config.simulation or Simulation()).analysers, {}
    for name, cv in config.cv.items():
        marker, expected = (cv.analyser.new, cv.analyser.delay) if cv.analyser else ("change", 0.0)
        if name in simulated:
            timing = simulated[name].model_dump()
        elif cv.analyser:
            timing = {"period": config.sample_time * (2 if marker == "flag" else 1), "delay": expected}
        else:
            continue
        found[name] = AnalyserSettings(
            **timing,
            marker=None if marker == "change" else marker,
            marker_name=signal(name, "marker"),
            stamp_delay=min(expected, timing["delay"]),
        )
    return found


def analyser_mistakes(config: Config) -> Iterator[str]:
    for name, settings in analyser_settings(config).items():
        key = dotted(("simulation", "analysers", name))
        if settings.marker == "flag" and settings.period < 2 * config.sample_time:
            yield f"{key}.period: must be two samples or more, for the flag to be seen to fall and rise"
        elif settings.period < config.sample_time / _MOST_PER_SAMPLE:
            yield f"{key}.period: is more than {_MOST_PER_SAMPLE} times shorter than the sample time"
        if settings.outage and settings.outage[0] >= settings.outage[1]:
            yield f"{key}.outage: write [start, end], with the start first"
