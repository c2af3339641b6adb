"""Compute the tests' reference values with mpmath, in every region and where two regions meet.

    python tools/make_reference.py [--count 4] [--seed 0] [--out FILE]

It integrates Nolan's (1997) formulas as he gives them, with enough digits to ignore their
cancellations, and shares no code with the package. A point takes about a second.
"""

import argparse
import csv
import itertools
from pathlib import Path

import mpmath as mp
import numpy as np
from mpmath.calculus.quadrature import GaussLegendre
from tqdm import tqdm

DEFAULT_OUT = Path(__file__).parent.parent / "tests" / "stabletable_tests" / "reference.csv"
ALPHA_REGIONS = ("", "below_one", "near_one", "near_two", "small_alpha")
BETA_REGIONS = ("", "skew_edge", "near_symmetric")
Z_REGIONS = ("", "near_zeta", "far_tail", "light_front")


def draw(rng: np.random.Generator, regions: tuple[str, ...]) -> tuple[float, float, float]:
    """A random (α, β, z) that lies in all the named regions, and otherwise in the core."""

    def gap(largest: float, smallest: float = 1e-8) -> float:
        return 0.0 if rng.random() < 0.2 else smallest * (largest / smallest) ** rng.random()

    def sign() -> float:
        return 1.0 if rng.random() < 0.5 else -1.0

    alpha, beta = rng.uniform(1.05, 1.95), rng.uniform(-0.95, 0.95)
    z = np.sinh(rng.uniform(-1, 1) * np.arcsinh(100))
    if "below_one" in regions:
        alpha = rng.uniform(0.5, 0.95)
    if "near_one" in regions:
        alpha = 1 + sign() * gap(0.05)
    if "near_two" in regions:
        alpha = 2 - gap(0.05)
    if "small_alpha" in regions:
        alpha = max(0.1, rng.uniform(0.08, 0.5))
    if "skew_edge" in regions:
        beta = sign() * (1 - gap(0.05, 1e-12))
    if "near_symmetric" in regions:
        beta = sign() * gap(0.05)
    zeta = 0.0 if alpha == 1 else -beta * np.tan(np.pi * alpha / 2)
    if "near_zeta" in regions:
        z = zeta + sign() * gap(0.1, 1e-12)
    if "far_tail" in regions:
        z = sign() * 10 ** rng.uniform(2, 30)
    if "light_front" in regions:  # where the light tail falls away and the heavy one takes over
        z = -np.sign(beta) * rng.uniform(0, 6 * alpha**1.5)
        if alpha < 0.9:
            z = zeta * (1 - 10 ** (-rng.random() * 1.7 * (1 - alpha) / alpha))
    return float(alpha), float(beta), float(z)


def regions() -> list[tuple[str, ...]]:
    """Every combination of one region for each of α, β and z."""
    combinations = itertools.product(ALPHA_REGIONS, BETA_REGIONS, Z_REGIONS)
    return [tuple(name for name in names if name) for names in combinations]


def _integrals(log_g, start, stop):
    """∫ g·exp(−g), ∫ exp(−g) and ∫ (1 − exp(−g)) for a monotone g."""
    reach = mp.mp.dps * 2 - 30

    def angle(y):
        return start + (stop - start) / (1 + mp.exp(-y))

    ends = sorted((mp.mpf(-reach), mp.mpf(reach)), key=lambda y: log_g(angle(y)))
    log_least = log_g(angle(ends[0]))
    if log_least > 60:  # only the exponent shows in a double
        return -mp.exp(log_least), -mp.exp(log_least), mp.log(stop - start)
    least = mp.exp(log_least)

    def crossing(level):
        low, high = ends
        values = [log_least, log_g(angle(high))]
        while values[1] - values[0] > 0.1 / (1 + least) and abs(high - low) > mp.eps * 1e4:
            middle = (low + high) / 2
            value = log_g(angle(middle))
            if value < level:
                low, values[0] = middle, value
            else:
                high, values[1] = middle, value
        return low

    rises = (1e-18, 1e-13, 1e-9, 1e-6, 1e-4, 3e-3, 0.05, 0.3, 1, 3, 8, 20, 45, 100)
    cuts = sorted({*(crossing(mp.log(least + rise)) for rise in rises), mp.mpf(0)})
    peak = crossing(mp.log(least + 1))
    low, high = max(min(peak, 0) - 44, -reach), min(max(peak, 0) + 44, reach)
    cuts = sorted(
        {y for y in cuts if low < y < high} | {*mp.linspace(low, high, int(high - low) // 2)}
    )
    rule = GaussLegendre(mp.mp).get_nodes(-1, 1, 4, 80)
    totals = [mp.mpf(0)] * 3
    for a, b in itertools.pairwise(cuts):
        for node, weight in rule:
            y = (a + b) / 2 + (b - a) / 2 * node
            weight = weight * (b - a) / 2 * (stop - start) / (2 * mp.cosh(y / 2)) ** 2
            g = mp.exp(min(max(log_g(angle(y)), -3000), 70))
            decay = mp.exp(least - g) if g < least + 3000 else 0
            totals[0] += weight * g * decay
            totals[1] += weight * decay
            totals[2] += weight * (-mp.expm1(-g) if g < 3000 else 1)
    return mp.log(totals[0]) - least, mp.log(totals[1]) - least, mp.log(totals[2])


def _reference(alpha, beta, z):
    pi = mp.pi
    if alpha == 1 and beta == 0:
        return -mp.log(pi * (1 + z * z)), mp.log(mp.atan2(1, -z) / pi), mp.log(mp.atan2(1, z) / pi)
    if alpha == 2:
        tails = (mp.log(mp.erfc(side * z / 2) / 2) for side in (-1, 1))
        return (-z * z / 4 - mp.log(4 * pi) / 2, *tails)
    skew = 0 if alpha == 1 else beta * mp.sinpi(alpha / 2) / mp.cospi(alpha / 2)
    x = z + skew
    if (beta if alpha == 1 else x) < 0:
        log_pdf, log_sf, log_cdf = _reference(alpha, -beta, -z)
        return log_pdf, log_cdf, log_sf
    if alpha == 1:

        def log_g(theta):
            lever = pi / 2 + beta * theta
            exponent = (lever * mp.tan(theta) - pi * z / 2) / beta
            return exponent + mp.log(2 / pi * lever / mp.cos(theta))

        peak, decay, rest = _integrals(log_g, -pi / 2, pi / 2)
        return peak - mp.log(2 * beta), decay - mp.log(pi), rest - mp.log(pi)
    theta0 = mp.atan(skew) / alpha
    one_sided = alpha < 1 and abs(beta) == 1
    left = (1 - beta) / 2 if one_sided else (pi / 2 - theta0) / pi
    if one_sided and (beta == -1 or x == 0):
        return -mp.inf, mp.log(left), mp.log(1 - left)
    if x == 0:
        height = (
            mp.gamma(1 + 1 / alpha) * mp.cos(theta0) / (pi * (1 + skew**2) ** (1 / (2 * alpha)))
        )
        return mp.log(height), mp.log(left), mp.log(1 - left)
    constant = (alpha * mp.log(x) + mp.log(mp.cos(alpha * theta0))) / (alpha - 1)

    def log_g(theta):
        cosine = mp.cos(theta)
        first = alpha / (alpha - 1) * mp.log(cosine / mp.sin(alpha * (theta0 + theta)))
        return constant + first + mp.log(mp.cos(alpha * theta0 + (alpha - 1) * theta) / cosine)

    peak, decay, rest = _integrals(log_g, -theta0, pi / 2)
    between, beyond = (
        value - mp.log(pi) for value in ((decay, rest) if alpha < 1 else (rest, decay))
    )
    log_cdf = between if left == 0 else mp.log(left + mp.exp(max(between, -3000)))
    return peak + mp.log(alpha / (pi * abs(alpha - 1) * x)), log_cdf, beyond


def reference(alpha: float, beta: float, z: float) -> tuple[float, ...]:
    """log pdf, log cdf and log sf of the standard law in S0."""
    with mp.workdps(85 + int(2.5 * np.log10(1 + abs(z)))):
        return tuple(float(value) for value in _reference(*map(mp.mpf, (alpha, beta, z))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=4, help="points a region; thrice at |β| ≈ 1")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=DEFAULT_OUT)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    points = [
        ("+".join(names) or "core", *draw(rng, names))
        for names in regions()
        for _ in range(options.count * (3 if "skew_edge" in names else 1))
    ]
    with options.out.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["region", "alpha", "beta", "z", "logpdf", "logcdf", "logsf"])
        for point in tqdm(points, disable=None):
            writer.writerow([*point, *reference(*point[1:])])
            file.flush()


if __name__ == "__main__":
    main()
