"""Reads what `zonempc fit --json` prints."""


def estimates(fit):
    """By name, and for those that belong to one record by (name, file)."""
    fit = fit["structures"][0] if "structures" in fit else fit
    return {(e["name"], e["file"]) if e["file"] else e["name"]: e for e in fit["estimates"]}


def misses(fit, truth):
    """How far each estimate is from the truth, in its own standard errors."""
    found = estimates(fit)
    return {
        name: abs(found[name]["value"] - true) / found[name]["standard_error"] for name, true in truth.items()
    }
