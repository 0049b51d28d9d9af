"""Runs every benchmark, or those named, one after another: python -m benchmarks [NAME...]"""

import os
import pkgutil
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def is_benchmark(module):
    return module.ispkg or 'if __name__ == "__main__"' in (FOLDER / f"{module.name}.py").read_text("utf-8")


names = [
    module.name
    for module in pkgutil.iter_modules([str(FOLDER)])
    if module.name != "__main__" and is_benchmark(module)
]
if unknown := set(sys.argv[1:]) - set(names):
    sys.exit(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(names)}")
failed = []
for name in sys.argv[1:] or names:
    print(f"\n## {name}\n", flush=True)
    if subprocess.call(
        [sys.executable, "-m", f"benchmarks.{name}"], env={"OPENBLAS_NUM_THREADS": "1", **os.environ}
    ):
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
