"""Print the worst error of the integral and of tables against high-precision values.

python tools/table_accuracy.py [TABLE ...] [--reference FILE]
python tools/table_accuracy.py [TABLE ...] --gradient    against differences of the integral
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import stabletable
from stabletable._building.regions import REGIONS, draw, error

REFERENCE = Path(__file__).parent.parent / "tests" / "stabletable_tests" / "reference.csv"
_GRADIENT_POINTS = 5000  # in each region
_SURE = 5e-5  # how far differences with two steps may disagree


def _slope_of_the_integral(points: np.ndarray, row: int, step: np.ndarray) -> np.ndarray:
    """A difference of second order, which looks inwards from the domain's edge."""
    way = np.where(points[row] + 3 * step > [np.inf, 2, 1][row], -1, 1)
    step = (points[row] + way * step) - points[row]
    f = [stabletable.direct.logpdf(*points + np.eye(3)[row][:, None] * k * step) for k in range(3)]
    return (2 * f[1] - 1.5 * f[0] - 0.5 * f[2]) / step


def gradient_errors(
    table: stabletable.Table, points: np.ndarray, longest_step: float = 1e-5
) -> np.ndarray:
    """Rows for z, α and β, where the density is positive. NaN where differences give no slope."""
    points = points[:, table.logpdf(*points) > -np.inf]
    value, gradient = table.logpdf_and_gradient(*points)
    errors = np.empty_like(points)
    for row, found in enumerate(gradient[:3]):
        step = longest_step * (1 + (row == 0) * np.abs(points[0]))
        with np.errstate(all="ignore"):
            step = np.minimum(step, 1e-4 * np.maximum(10, -value) / np.abs(found))
            coarse, wanted = (_slope_of_the_integral(points, row, step / k) for k in (1, 3))
        # A slope of 1e100 cannot be had from differences.
        sure = (error(coarse, wanted) < _SURE) & np.isfinite(wanted)
        errors[row] = np.where(sure, error(found, wanted), np.nan)
    return errors


def _print_gradient_errors(name: str) -> None:
    table, rng = stabletable.load(name), np.random.default_rng(1)
    print(f"| Region | Slopes checked | `{name}`: 99th percentile | Worst |\n|---|---|---|---|")
    for region in REGIONS:
        errors = gradient_errors(table, draw(region, _GRADIENT_POINTS, rng))
        usual, worst = np.nanquantile(errors, [0.99, 1])
        print(f"| `{region}` | {1 - np.isnan(errors).mean():.1%} | {usual:.1e} | {worst:.1e} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", default=["default"])
    parser.add_argument("--reference", type=Path, default=REFERENCE)
    parser.add_argument("--gradient", action="store_true")
    options = parser.parse_args()
    if options.gradient:
        for name in options.tables:
            _print_gradient_errors(name)
        return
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
