"""Audits with stated verdicts, for the tests of what shows them."""


def channel(output, source, verdict, ratio=None, effect=None):
    known = ratio is not None
    return {
        "output": output,
        "input": source,
        "verdict": verdict,
        "gain_ratio": ratio,
        "interval": [ratio - 0.125, ratio + 0.125] if known else None,
        "dead_time_error": 0.0 if known else None,
        "dead_time_interval": [-30.0, 30.0] if known else None,
        "lag_ratio": 1.0 if known else None,
        "effect": effect,
        "settled": verdict != "unknown",
        "text": f"from {source} to {output}, the verdict is {verdict}",
    }


def publish(runtime, *channels):
    """As if an audit had just found these."""
    found = {"samples": 400, "channels": channels, "mvs_to_test": [], "mvs_unsettled": [], "notes": []}
    runtime.audits._take(found)
