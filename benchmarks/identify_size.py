"""`zonempc identify` on 10 outputs and 8 inputs: python -m benchmarks.identify_size [ROWS [CURVE]]

With CURVE, each input u acts as u + CURVE u^2, so that every output needs a blend.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support.identification import lag, noise, steps, write_csv

if __name__ == "__main__":
    rows, curve = int(sys.argv[1]) if sys.argv[1:] else 20_000, float(sys.argv[2]) if sys.argv[2:] else 0.0
    random, outputs = np.random.default_rng(0), {}
    inputs = {f"u{index}": steps(index, rows, 60) for index in range(8)}
    for index in range(10):
        total = np.zeros(rows)
        for u in random.permutation(list(inputs.values()))[:5]:
            gain = random.choice([-1, 1]) * random.uniform(0.5, 2)
            total += lag(u + curve * u**2, gain, random.uniform(4, 30), random.integers(10))
        outputs[f"y{index}"] = total + noise(index, rows, 0.05 * total.std())
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "zonempc",
            "identify",
            write_csv(Path(folder, "data.csv"), **inputs, **outputs),
        ]
        command += [
            "--inputs",
            ",".join(inputs),
            "--outputs",
            ",".join(outputs),
            "--out",
            Path(folder, "m.json"),
            "--json",
        ]
        chosen = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)["chosen"]
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{chosen}: {used.ru_utime + used.ru_stime:.0f} s of CPU, {used.ru_maxrss / 1000:.0f} MB")
