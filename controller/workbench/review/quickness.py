"""What other values of `tuning.quickness` would buy."""

from dataclasses import dataclass

from controller.workbench.review.design import Effort, MpcDesign
from controller.workbench.review.frequency_response import close_loop
from controller.workbench.review.gains import Gains
from controller.workbench.review.input_gains import InputGains, input_gains
from controller.workbench.review.margins import Margins
from controller.workbench.review.performance import Performance, find_performance
from controller.workbench.review.square_system import choose_case

_TRIED = 0.5, 1.0, 2.0


@dataclass(frozen=True)
class Choice:
    """For the main case of one sub-model. The last two are None if the loop is unstable."""

    quickness: float
    submodel: str
    input_gains: InputGains | None
    performance: Performance | None


def try_quickness(
    design: MpcDesign, index: int, gains: Gains, margins: Margins, effort: Effort
) -> list[Choice]:
    """`margins` are those of the configured value. The rules have no such setting, so they get only that."""
    given, name = design.config.tuning, design.names[index]
    choices = [Choice(given.quickness, name, margins.sets[0].input_gains, margins.performance)]
    case = choose_case(design, gains, effort)
    for quickness in set() if given.method == "rules" else set(_TRIED) - {given.quickness}:
        loop = close_loop(other := design.with_quickness(quickness), index, case, effort)
        found = (input_gains(loop), find_performance(other, loop)) if loop.stable else (None, None)
        choices.append(Choice(quickness, name, *found))
    return sorted(choices, key=lambda choice: choice.quickness)
