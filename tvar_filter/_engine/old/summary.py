"""From particles to estimates: means, deviations and intervals, without a sort.

Both filters and the smoother first write a view: for each parameter, a row of means and a row of
variances, starting at `run.view_row`. The view's location is the intercept.
"""

import math
from typing import Any

from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.compiling import helper, inline
from tvar_filter._engine.old.lanes import (
    absolute,
    doubles,
    fill,
    integers,
    largest,
    maximum,
    minimum,
    sqrt,
    total,
    where,
)
from tvar_filter._engine.old.laws import shape_value
from tvar_filter._engine.old.layout import block

_TIE = 1.2
_CLOSE = 3.0  # on the unbounded scale: α = 1.94, or β = 0.93
_NEGLIGIBLE = 1e-9  # a lighter particle, which may hold anything, stays out of the moments


@helper
def moments(run: Any, row: int) -> tuple[float, float]:
    """The mean and deviation of the mixture whose means and variances are in this pair of rows."""
    sums, mass, squares = fill(0.0), fill(0.0), fill(0.0)
    for b in range(run.blocks):
        p = block(run, b)
        counts = p[at.WEIGHT] > _NEGLIGIBLE
        sums += where(counts, p[at.WEIGHT] * p[row], 0.0)
        mass += where(counts, p[at.WEIGHT], 0.0)
    mean = total(sums) / total(mass)
    for b in range(run.blocks):
        p = block(run, b)
        square = (p[row] - mean) * (p[row] - mean) + p[row + 1]
        squares += where(p[at.WEIGHT] > _NEGLIGIBLE, p[at.WEIGHT] * square, 0.0)
    return mean, math.sqrt(total(squares))


@inline
def _normal_tail(z: Any) -> tuple[Any, Any]:
    """The mass beyond z ≥ 0, to 1.5e-7, and the density: Abramowitz and Stegun, 26.2.19."""
    value, slope = 5.383e-6 * z + 4.88906e-5, fill(5.383e-6)
    for coefficient in (3.80036e-5, 0.0032776263, 0.0211410061, 0.049867347, 1.0):
        value, slope = value * z + coefficient, slope * z + value
    inverse = 1.0 / value
    power = inverse
    for _ in range(4):
        power *= power
    return 0.5 * power, 8.0 * power * inverse * slope


@helper
def _bound(run: Any, row: int, mean: float, deviation: float, side: float, start: float) -> float:
    """An end of the interval, in deviations from the mean, by Newton's method on the log tail.

    The variances' row must by now hold the inverse deviations.
    """
    goal = 0.5 * (1 - run.coverage)
    place, low, high = start, 0.0, 1 / math.sqrt(goal)  # Chebyshev's bound
    for _ in range(12):
        x = mean + side * place * deviation
        tails, densities = fill(0.0), fill(0.0)
        for b in range(run.blocks):
            p = block(run, b)
            z = side * (x - p[row]) * p[row + 1]
            beyond, density = _normal_tail(minimum(absolute(z), 20.0))
            tails += p[at.WEIGHT] * where(z > 0.0, beyond, 1.0 - beyond)
            densities += p[at.WEIGHT] * density * p[row + 1]
        tail = total(tails)
        if tail > goal:
            low = place
        else:
            high = place
        excess = math.log(tail / goal)
        place += excess * tail / (total(densities) * deviation)
        if not low <= place <= high:
            place = 0.5 * (low + high)
        elif abs(excess) < 0.15:
            break
    return place


@helper
def _shape_moments(run: Any, k: int) -> tuple[float, float]:
    """A shape's mean and deviation in its own units."""
    low, row = doubles(run.low)[k], run.view_row + 2 * (run.slopes + 1 + k)
    sums, squares = fill(0.0), fill(0.0)
    for b in range(run.blocks):
        p = block(run, b)
        for sign in range(-1, 2, 2):
            value = shape_value(run, k, p[row] + sign * sqrt(p[row + 1])) - low
            sums += p[at.WEIGHT] * value
            squares += p[at.WEIGHT] * value * value
    mean = 0.5 * total(sums)
    return min(low + mean, doubles(run.high)[k]), math.sqrt(
        max(0.5 * total(squares) - mean**2, 0.0)
    )


@helper
def report(run: Any, out: Any, j: int, mean: float, std: float, lower: float, upper: float) -> None:
    """Write parameter j in the user's units. The scale arrives as its logarithm."""
    if j == run.parameters - 1:
        mean, lower, upper = math.exp(mean), math.exp(lower), math.exp(upper)
        std *= mean
    elif j < run.order:
        doubles(run.phi)[j] = mean
    factor, column = doubles(run.factor)[j], at.ESTIMATES + integers(run.slots)[j]
    out[column], out[column + run.parameters] = factor * mean, factor * std
    out[column + 2 * run.parameters] = factor * min(lower, mean)
    out[column + 3 * run.parameters] = factor * max(upper, mean)


@helper
def summarize_mixture(run: Any, out: Any) -> None:
    """Estimates from a view of Gaussians, whose shapes are on the unbounded scale."""
    bounds = doubles(run.bounds)  # the last step's, which are a good start
    first, second = _shape_moments(run, 0), _shape_moments(run, 1)
    # A skewed law's steep side ties its location to its scale, and no particle's Gaussian knows.
    tied = 0.0
    if run.stable and doubles(run.prior_var)[run.slopes] * doubles(run.prior_var)[run.slopes + 3]:
        steepness = 2 - first[0] if first[0] > 1 else min(first[0] ** -4, 3.0)
        tied = _TIE * second[0] ** 4 * steepness
    for j in range(run.parameters):
        row, k = run.view_row + 2 * j, j - run.slopes - 1
        centre, deviation = moments(run, row)
        mean, std = first if k == 0 else second if k == 1 else (centre, deviation)
        lower = upper = centre
        if doubles(run.prior_var)[j] > 0 and deviation > 0:
            for b in range(run.blocks):
                p = block(run, b)
                p[row + 1] = 1.0 / maximum(sqrt(p[row + 1]), 1e-6 * deviation)
            for side in range(2):
                start = bounds[2 * j + side]
                bounds[2 * j + side] = _bound(run, row, centre, deviation, 2.0 * side - 1, start)
            is_location, is_scale = j == run.slopes, j == run.parameters - 1
            allowance = doubles(run.allowance)[j] + tied * (is_location + 0.6 * is_scale)
            if k == 1 and run.stable:  # as α nears 2, β loses its meaning
                allowance += max(0.0, 10 * (first[0] - 1.9))
            lower -= bounds[2 * j] * deviation * allowance
            upper += bounds[2 * j + 1] * deviation * allowance
            std *= allowance
        else:
            std = 0.0
        if 0 <= k < 2:
            # An interval that comes this close to an end of the range includes it.
            lower = largest(shape_value(run, k, fill(lower if lower > -_CLOSE else -99.0)))
            upper = largest(shape_value(run, k, fill(upper if upper < _CLOSE else 99.0)))
        report(run, out, j, mean, std, lower, upper)


@helper
def effective_size(run: Any) -> float:
    squares = fill(0.0)
    for b in range(run.blocks):
        squares += block(run, b)[at.WEIGHT] * block(run, b)[at.WEIGHT]
    return 1 / total(squares)
