"""Steps an FMU through FMPy."""

import math
import shutil
import tempfile
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path
from typing import Any

from sim_plant.fmu.variables import numeric_variables
from sim_plant.plant import PlantError, SteppingPlant, Trip, Values

_WARNING, _DISCARD, _FATAL = 1, 2, 4  # statuses, the same in FMI 2 and 3
_TERMINATED = 3  # FMI 2's kind of status
_ROUNDING = 1e-6  # of a step


class FmuPlant(SteppingPlant):
    """Only reads the FMU's description: none of its code runs before `start`.

    Its outputs are those of `wanted` that the FMU can show, local variables among them.
    `fixed_parameters` cannot change once it has started.
    """

    time_unit = "s"

    def __init__(self, file: Path, wanted: Collection[str], sample_time: float) -> None:
        self._file, self._held = file, ExitStack()
        self._messages: deque[str] = deque(maxlen=5)
        self._worst_status = 0
        try:
            import fmpy
        except ImportError as error:
            raise PlantError(f'{file}: an FMU needs FMPy; run pip install "zonempc[fmu]"') from error
        with self._explained("cannot be read as an FMU"):
            self._description = fmpy.read_model_description(str(file), validate=False)
            self._refuse_other_kinds()
            self._name_variables(wanted)
            self._fixed_step = self._choose_step(sample_time)

    def _refuse_other_kinds(self) -> None:
        if self._description.fmiVersion == "1.0":
            raise PlantError(f"{self._file}: is for FMI 1; export it for FMI 2 or 3")
        if self._description.coSimulation is None:
            kind = "model exchange" if self._description.modelExchange else "scheduled execution"
            raise PlantError(f"{self._file}: is for {kind} only; export it for co-simulation")

    def _name_variables(self, wanted: Collection[str]) -> None:
        variables = numeric_variables(self._description)
        self._inputs, self._parameters = (
            [each for each in variables if each.causality == kind] for kind in ("input", "parameter")
        )
        self.initial_inputs, self.parameters = (
            {name: value for each in group for name, value in zip(each.names, each.start, strict=True)}
            for group in (self._inputs, self._parameters)
        )
        self.inputs = list(self.initial_inputs)
        self.fixed_parameters = {name for each in self._parameters if each.fixed for name in each.names}
        shown = [each for each in variables if each.causality in ("output", "local")]
        names = {name for each in shown for name in each.names}
        # An output that nobody uses may well be NaN. It is listed only as a choice for an unknown name.
        unknown = set(wanted) - names - set(self.inputs)
        self.outputs = [
            name
            for each in shown
            for name in each.names
            if name in wanted or (unknown and each.causality == "output")
        ]
        self._shown = [each for each in shown if not set(each.names).isdisjoint(self.outputs)]

    def _choose_step(self, sample_time: float) -> float | None:
        """None if the FMU takes steps of any length."""
        kind, experiment = self._description.coSimulation, self._description.defaultExperiment
        if kind.canHandleVariableCommunicationStepSize and not kind.fixedInternalStepSize:
            return None
        step = float(kind.fixedInternalStepSize or (experiment and experiment.stepSize) or 0) or sample_time
        steps = sample_time / step
        if round(steps) < 1 or abs(steps - round(steps)) > _ROUNDING:
            text = f"takes fixed steps of {step:g} s, so sample_time must be a multiple of that"
            raise PlantError(f"{self._file}: {text}, not {sample_time:g} s")
        return step

    def start(self, u: Values, p: Values) -> Values:
        with self._explained("failed to start"):
            self._instance = instance = self._instantiate()
            experiment = self._description.defaultExperiment
            self._first = self._time = float((experiment and experiment.startTime) or 0)
            tolerance = float((experiment and experiment.tolerance) or 0) or None
            self._steps, self._owed = 0, 0.0
            self._written = {**self.initial_inputs, **self.parameters}
            self._write(p)
            if self._is_fmi2:
                instance.setupExperiment(tolerance=tolerance, startTime=self._time)
                instance.enterInitializationMode()
            else:
                instance.enterInitializationMode(tolerance=tolerance, startTime=self._time)
            self._write(u)
            instance.exitInitializationMode()
            self._held.callback(self._terminate)
            return self._read()

    def step(self, u: Values, p: Values, span: float) -> Values:
        """With fixed steps, takes those that end within the span, so the outputs may be a little old."""
        with self._explained(f"failed in the step from {self._time:.10g} s"):
            if (size := self._fixed_step) is None:
                self._write({**p, **u})
                self._do_step(span)
                self._time += span
                return self._read()
            self._owed += span
            if count := int(self._owed / size + _ROUNDING):
                self._owed -= count * size
                self._write({**p, **u})
            for _ in range(count):
                self._do_step(size)
                self._steps += 1
                self._time = self._first + self._steps * size
            return self._read()

    def close(self) -> None:
        with self._explained("failed to close"):
            self._held.close()

    @property
    def _is_fmi2(self) -> bool:
        return bool(self._description.fmiVersion == "2.0")

    def _instantiate(self) -> Any:
        import fmpy

        folder = Path(tempfile.mkdtemp(prefix="zonempc-fmu-"))
        self._held.callback(shutil.rmtree, folder, ignore_errors=True)
        fmpy.extract(str(self._file), folder)
        platform = fmpy.platform if self._is_fmi2 else fmpy.platform_tuple
        present = sorted({each.parent.name for each in folder.glob("binaries/*/*")})
        if platform not in present:
            others = f"only for {', '.join(present)}" if present else "nor for any other"
            raise PlantError(f"{self._file}: has no binary for this platform ({platform}), {others}")
        with chdir(Path.cwd()):  # FMPy stays in the FMU's folder if its library fails to load
            instance = fmpy.instantiate_fmu(str(folder), self._description, "CoSimulation", logger=self._log)
        self._held.callback(self._free)
        return instance

    def _terminate(self) -> None:
        if self._worst_status <= _DISCARD:  # the standard allows less after each kind of failure
            self._instance.terminate()

    def _free(self) -> None:
        if self._worst_status < _FATAL:
            self._instance.freeInstance()

    def _do_step(self, size: float) -> None:
        from fmpy.fmi1 import FMICallException

        if not self._is_fmi2:
            _, ended, _, _ = self._instance.doStep(self._time, size)
        else:
            try:
                self._instance.doStep(self._time, size)
                ended = False
            except FMICallException as error:
                if not (ended := error.status == _DISCARD and self._instance.getBooleanStatus(_TERMINATED)):
                    raise
        if ended:
            raise Trip("; ".join(["the FMU ended the simulation", *self._messages]))

    def _write(self, values: Values) -> None:
        """Only what has changed, since an FMU refuses a fixed parameter, and aliases share one value."""
        for variable in (*self._parameters, *self._inputs):
            old = [self._written[name] for name in variable.names]
            new = [values.get(name, self._written[name]) for name in variable.names]
            if new != old:  # as lists, in which an untouched NaN equals itself
                variable.write(self._instance, new)
        self._written |= values

    def _read(self) -> Values:
        values = {name: value for each in self._shown for name, value in each.read(self._instance).items()}
        for name in self.outputs:
            if not math.isfinite(values[name]):
                raise PlantError(f"{self._file}: {name} is {values[name]} at {self._time:.10g} s")
        return values

    def _log(self, *arguments: Any) -> None:
        status, _, message = arguments[-3:]
        if status >= _WARNING and message:
            self._messages.append(message.decode(errors="replace"))

    @contextmanager
    def _explained(self, what: str) -> Iterator[None]:
        """FMPy raises plain exceptions, and the FMU gives its reasons only to its log."""
        self._messages.clear()
        try:
            yield
        except (PlantError, Trip):
            raise
        except Exception as error:
            self._worst_status = max(self._worst_status, getattr(error, "status", 0))
            said = [f"The FMU says: {message}" for message in self._messages]
            raise PlantError("\n".join([f"{self._file}: {what}: {error}", *said])) from error
