"""`zonempc.check`."""

import tomllib
from dataclasses import asdict
from typing import Any

from controller.workbench.review.findings import Finding
from controller.workbench.review.output import commented, review_of
from controller.workbench.review.verdict import verdict
from zonempc._library.result import Result, frame
from zonempc._library.sources import ConfigSource, FilePath, Loaded, resolve
from zonempc._model import Model


class Review(Result):
    """What `zonempc.check` says of a design. `str` gives it in full, as TOML that pins the tuning.

    Attributes
    ----------
    verdict, next_step
        One sentence each.
    findings
        Each with its `level` ("warning" or "note"), `topic` and `text`; the most important first.
    warnings
        The texts of those that are warnings.
    tuning
        The tuning in force, with the keys of the configuration.
    """

    def __init__(self, loaded: Loaded, full: bool) -> None:
        self._loaded, self._review = loaded, review_of(loaded.config, _of_the_simulation(loaded), full)
        self.findings, self.tuning = self._review.findings, tomllib.loads(self._review.tuning)
        self.warnings = [each.text for each in self.findings if each.level == "warning"]
        self.verdict, self.next_step = verdict(loaded.config, self.findings)

    def _contents(self) -> dict[str, list[str]]:
        config = self._loaded.config
        submodels = [sub.name or str(index + 1) for index, sub in enumerate(config.model.submodels)]
        return {"cv": list(config.cv), "mv": list(config.mv), "dv": list(config.dv), "submodels": submodels}

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        review = {"findings": list(map(asdict, self.findings)), **self._review.data()}
        review |= {"verdict": self.verdict, "next_step": self.next_step}
        named = {"valid": True, "name": self._loaded.config.name, **self._contents()}
        return named | {"derived": self.tuning, "review": review}

    def to_pandas(self) -> Any:
        """A frame with a row for each finding."""
        return frame(list(map(asdict, self.findings)), columns=["level", "topic", "text"])

    def to_html(self) -> str:
        """The report: findings, gains, margins and step responses."""
        return self._review.html([self.verdict, self.next_step])

    def __str__(self) -> str:
        lines = [f"{self._loaded.name} is valid. Sample time: {self._loaded.config.sample_time:g} s."]
        lines += [f"{kind}: {', '.join(names) or 'none'}" for kind, names in self._contents().items()]
        ending = commented([self.verdict, self.next_step], wrap=True)
        return f"{commented([*lines, *self._review.lines()])}\n\n{self._review.tuning}\n{ending}"

    def __repr__(self) -> str:
        return self._shown(f"{self.verdict}\n{self.next_step}")


def check(config: ConfigSource, *, model: Model | FilePath | None = None, full: bool = False) -> Review:
    """Validate a configuration, and review its model and tuning. No device is touched.

    `config` is a path to a TOML file, or a mapping with the same keys. `model` takes the place of its
    [model]. `full` takes longer, to review more of a large model. Raises ConfigError with every mistake.
    """
    return Review(resolve(config, model), full)


def _of_the_simulation(loaded: Loaded) -> list[Finding]:
    """Set the simulated plant up, which refuses its mistakes, unless that would run outside code."""
    if (simulation := loaded.config.simulation) is None:
        return []
    if ".py:" in (plant := simulation.plant):
        text = f"[simulation] was not checked against {plant}, as that would run it. `zonempc simulate` does."
        return [Finding("note", "skipped", text)]
    from sim_plant.plant import SteppingPlant
    from zonempc._plants import find_plant, make_simulator, starting_point

    if isinstance(found := find_plant(loaded.config, simulation, loaded.folder), SteppingPlant):
        starting_point(loaded.config, simulation, found)
        text = f"Only the names in [simulation] were checked, as more would start {plant}."
        return [Finding("note", "skipped", text)]
    make_simulator(loaded.config, loaded.folder)
    return []
