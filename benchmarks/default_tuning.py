"""Default tuning on seeded random plants: python -m benchmarks.default_tuning [COUNT]."""

import sys
from concurrent.futures import ProcessPoolExecutor

from tests.support.random_plants import random_plant_error

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    with ProcessPoolExecutor() as pool:
        errors = list(pool.map(random_plant_error, range(count)))
    unsettled = {seed: round(float(error), 3) for seed, error in enumerate(errors) if error >= 0.01}
    print(f"{count - len(unsettled)} of {count} plants settled within 1 % of the step; others: {unsettled}")
    sys.exit(bool(unsettled))
