"""What the variables are, in the user's own words, for the terminal and the reports alike."""

from controller.settings.schema import Config
from controller.workbench.pages.text import Table


def caption(config: Config | None, name: str) -> str:
    """The title of a variable's chart: its name, with its unit and description if it has them."""
    if config is None:
        return name
    variable = config.cv.get(name) or config.mv.get(name) or config.dv[name]
    title = f"{name} ({variable.unit})" if variable.unit else name
    return f"{title}: {variable.description}" if variable.description else title


def variable_tables(config: Config | None) -> list[Table]:
    """A key to the names in other tables. There is none if it would say nothing."""
    rows = [
        [name, kind, each.unit, each.description, " ".join((getattr(each, "expression", "") or "").split())]
        for kind in (("CV", "MV", "DV", "aux") if config else ())
        for name, each in getattr(config, kind.lower()).items()
    ]
    if not (rows := [row for row in rows if any(row[3:])]):
        return []
    headings = ["Name", "Kind", "Unit", "Description", "Calculated as"]
    used = [index for index in range(len(headings)) if any(row[index] for row in rows)]
    return [Table("Variables", "", [[row[index] for index in used] for row in (headings, *rows)], len(used))]
