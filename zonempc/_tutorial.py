"""The files that the tutorial starts from: a historian's export of a step test on a dryer, and a tag list."""

from datetime import datetime, timedelta

import numpy as np

from sim_plant.linear import LinearProcess, transfer_block

_PERIOD, _SAMPLES = 30.0, 960
_REST = {"steam": 50.0, "air": 60.0, "feed": 12.0, "moisture": 6.0, "exhaust": 85.0}
_STEPS = {"steam": 8.0, "air": 10.0, "feed": 1.0}
_NOISE = {"moisture": 0.02, "exhaust": 0.08}
_RESPONSES = (  # with the gain, and the lag and dead time in seconds
    ("steam", "moisture", -0.10, 300, 60),
    ("air", "moisture", -0.05, 240, 30),
    ("feed", "moisture", 0.50, 270, 90),
    ("steam", "exhaust", 0.40, 210, 30),
    ("air", "exhaust", -0.35, 150, 30),
    ("feed", "exhaust", -1.50, 240, 60),
)
_TAGS = """\
Tag,Role,Description,Unit,Range,Device,Host,Simulated,Address,Data type
moisture,CV,Product moisture,%,0 to 12,plc,127.0.0.1:5020,yes,30001,REAL
exhaust,CV,Exhaust temperature,°C,60 to 110,plc,,,30003,REAL
steam,MV,Steam valve,%,0 to 100,plc,,,40001,REAL
air,MV,Fan speed,%,0 to 100,plc,,,40003,REAL
feed,DV,Wet feed,t/h,0 to 20,plc,,,30005,REAL
"""


def tutorial_files() -> dict[str, str]:
    return {"history.csv": _history(), "tags.csv": _TAGS}


def _history() -> str:
    random, start = np.random.default_rng(0), datetime(2025, 3, 17, 6)
    blocks = [transfer_block(u, y, [gain], [lag, 1], delay) for u, y, gain, lag, delay in _RESPONSES]
    dryer = LinearProcess(blocks, _REST, list(_NOISE), 1.0)
    inputs, sides = {name: _REST[name] for name in _STEPS}, dict.fromkeys(_STEPS, 1)
    due = {name: int(random.integers(10, 50)) for name in _STEPS}
    lines = ["Tag,Timestamp,Value,Quality"]
    for sample in range(_SAMPLES):
        readings = {name: value + random.normal(0, _NOISE[name]) for name, value in dryer.outputs().items()}
        time = start + timedelta(seconds=sample * _PERIOD)
        lines += [f"{name},{time},{value:.3f},Good" for name, value in (inputs | readings).items()]
        for name, size in _STEPS.items():
            if sample == due[name]:
                sides[name], due[name] = -sides[name], sample + int(random.integers(15, 70))
                inputs[name] = _REST[name] + sides[name] * size
        dryer.advance(_PERIOD, inputs)
    return "\n".join(lines) + "\n"
