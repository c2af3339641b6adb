"""Print the worst error of the integral and of tables against high-precision values.

python tools/table_accuracy.py [TABLE ...] [--reference FILE]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import stabletable
from stabletable._building.regions import error

REFERENCE = Path(__file__).parent.parent / "tests" / "stabletable_tests" / "reference.csv"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", default=["default"])
    parser.add_argument("--reference", type=Path, default=REFERENCE)
    options = parser.parse_args()
    points = pd.read_csv(options.reference, dtype=str).set_index("region").map(float).reset_index()
    sources = {"direct": stabletable.direct} | {
        name: stabletable.load(name) for name in options.tables
    }
    for name, source in sources.items():
        errors = [
            error(
                getattr(source, column)(points.z, points.alpha, points.beta),
                points[column].to_numpy(),
            )
            for column in ("logpdf", "logcdf", "logsf")
        ]
        points[name] = np.max(errors, axis=0)
    # A point in a corner counts for each of its regions.
    regions = points.assign(region=points.region.str.split("+")).explode("region").groupby("region")
    worst = regions[list(sources)].max().assign(points=regions.size())
    print(worst.to_string(float_format="{:.0e}".format))


if __name__ == "__main__":
    main()
