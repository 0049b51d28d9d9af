"""What gives a variable's numbers their meaning, so that stored ones are not taken for something else."""

from controller.live.storage.files import fingerprint
from controller.settings.calculated import calculations, sources
from controller.settings.schema import Config


def meaning(config: Config, name: str) -> str:
    """Stands for the unit and the tags or expression of a variable, or for the terms of a constraint.

    A device's network address is no part of it: the same PLC may get another.
    """
    if name in config.constraints:
        terms = config.constraints[name].terms
        return fingerprint(sorted((meaning(config, term), factor) for term, factor in terms.items()))
    if not getattr(config.cv.get(name) or config.dv.get(name), "expression", None):
        return _own_meaning(config, name)
    calculated = calculations(config)
    return fingerprint(
        [
            [_own_meaning(config, each), calculated[each].canonical if each in calculated else None]
            for each in (name, *sorted(sources(calculated, name)))
        ]
    )


def _own_meaning(config: Config, name: str) -> str:
    variable = config.cv.get(name) or config.mv.get(name) or config.dv.get(name) or config.aux[name]
    tags = {
        role: [
            tag.model_dump(exclude={"fault_values"}, exclude_defaults=True),
            getattr(config.devices.get(tag.device), "unit", None),
        ]
        for role in ("read", "write")
        if (tag := getattr(variable, role, None))
    }
    return fingerprint([variable.unit, tags])
