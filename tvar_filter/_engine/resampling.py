"""Weights: normalizing them, and the four ways to resample."""

import math
from typing import Any

from stabletable._compiled.jit import helper, inline
from tvar_filter._engine import layout as at
from tvar_filter._engine.lanes import (
    WIDTH,
    doubles,
    exp,
    fill,
    integers,
    largest,
    log,
    maximum,
    total,
    vectors,
)
from tvar_filter._engine.layout import block, particle
from tvar_filter._engine.random import uniforms


@helper
def reweight(run: Any, observed: bool) -> float:
    """Multiply the weights by the likelihoods, if any, and normalize. Returns the log of the sum."""
    peaks = fill(-math.inf)
    for b in range(run.blocks):
        p = block(run, b)
        p[at.WEIGHT] = log(p[at.WEIGHT])
        if observed:
            p[at.WEIGHT] += maximum(p[at.LOG_LIKELIHOOD], at.NOTHING)
        peaks = maximum(peaks, p[at.WEIGHT])
    peak = largest(peaks)
    sums = fill(0.0)
    for b in range(run.blocks):
        p = block(run, b)
        p[at.WEIGHT] = exp(p[at.WEIGHT] - peak)
        sums += p[at.WEIGHT]
    share = 1.0 / total(sums)
    for b in range(run.blocks):
        block(run, b)[at.WEIGHT] *= share
    return peak - math.log(share)


@inline
def _sorted_points(run: Any, points: Any, count: int, mass: float) -> None:
    """Ascending points in (0, mass), spaced as the scheme asks."""
    lanes = vectors(points)
    for b in range(count // WIDTH + 1):
        draws = uniforms(run)
        lanes[b] = draws if run.scheme >= at.STRATIFIED else log(draws)
    point = doubles(points)
    if run.scheme >= at.STRATIFIED:
        first = point[0]
        for k in range(count):
            point[k] = (k + (first if run.scheme == at.SYSTEMATIC else point[k])) * (mass / count)
    else:  # the gaps between sorted uniform numbers are exponential
        for k in range(count):
            point[k + 1] += point[k]
        stretch = mass / point[count]
        for k in range(count):
            point[k] *= stretch
    point[count] = math.inf


@helper
def choose_ancestors(run: Any) -> None:
    """Turn the shares at the start of `run.scratch` into ancestors, in `run.indices`."""
    count = run.count
    share, ancestor = doubles(run.scratch), integers(run.indices)
    offspring = integers(run.indices + 8 * (count + WIDTH))
    left, mass, last = count, 0.0, 0
    for i in range(count):
        expected = share[i] * count
        offspring[i] = int(expected) if run.scheme == at.RESIDUAL_SCHEME else 0
        left -= offspring[i]
        mass += expected - offspring[i]
        share[i] = mass
        last = i if expected > 0 else last
        ancestor[i] = 0
    share[last] = 1e300  # whatever rounding leaves over
    points = run.scratch + 8 * (count + WIDTH)
    _sorted_points(run, points, left, mass)
    point = doubles(points)
    i = k = 0
    while k < left:  # a merge, written so that it has no branch to mispredict
        inside = int(point[k] < share[i])
        offspring[i] += inside
        k += inside
        i += 1 - inside
    start = 0
    for i in range(last + 1):
        ancestor[start] = i
        start += offspring[i]
    latest = 0
    for i in range(count):
        latest = max(latest, ancestor[i])
        ancestor[i] = latest


@helper
def resample_if_needed(run: Any) -> None:
    """Resample in proportion to weight times favour, if too few particles carry that."""
    sums, squares = fill(0.0), fill(0.0)
    share = vectors(run.scratch)
    for b in range(run.blocks):
        p = block(run, b)
        share[b] = p[at.WEIGHT] * p[at.FAVOUR]
        sums += share[b]
        squares += share[b] * share[b]
    mass = total(sums)
    if run.threshold < 1 and mass * mass >= run.threshold * run.count * total(squares):
        return
    for b in range(run.blocks):
        share[b] *= 1.0 / mass
    choose_ancestors(run)
    ancestor, copied = integers(run.indices), integers(run.copied)
    # The spare buffer is addressed as further rows of the same particles.
    distance = (run.spare - run.particles) // (8 * WIDTH)
    mass = 0.0
    for i in range(run.count):
        source, target = particle(run, ancestor[i]), particle(run, i)
        for k in range(run.copied_count):
            target[distance + copied[k]] = source[copied[k]]
        target[distance + at.WEIGHT] = 1.0 / source[at.FAVOUR]
        mass += 1.0 / source[at.FAVOUR]
    run.particles, run.spare = run.spare, run.particles
    for b in range(run.blocks):
        block(run, b)[at.WEIGHT] *= 1.0 / mass
