"""Default tuning on seeded random plants: python -m benchmarks.default_tuning [COUNT]."""

import sys
from concurrent.futures import ProcessPoolExecutor

from tests.support.random_plants import random_plant_error

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    failed = False
    with ProcessPoolExecutor() as pool:
        for blended, label in ((False, "One sub-model"), (True, "The move weights of a blend")):
            errors = pool.map(random_plant_error, range(count), [blended] * count)
            others = {seed: round(float(error), 3) for seed, error in enumerate(errors) if error >= 0.01}
            print(
                f"{label}: {count - len(others)} of {count} settled within 1 % of the step; others: {others}"
            )
            failed |= bool(others)
    sys.exit(failed)
