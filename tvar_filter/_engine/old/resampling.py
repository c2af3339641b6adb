"""Weights: normalizing them, and the four ways to resample."""

import math
from typing import Any

from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.compiling import helper, inline
from tvar_filter._engine.old.lanes import (
    BYTES,
    WIDTH,
    doubles,
    exp,
    fill,
    floor,
    gather,
    integers,
    largest,
    log,
    maximum,
    total,
    vectors,
    where,
)
from tvar_filter._engine.old.layout import block, particle
from tvar_filter._engine.old.random import uniforms


@helper
def reweight(run: Any, observed: bool) -> float:
    """Multiply the weights by the likelihoods, if any. Returns the log of what they add up to."""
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
        reached = 0.0
        for k in range(count + 1):
            reached += point[k]
            point[k] = reached
        for b in range(count // WIDTH + 1):
            lanes[b] *= mass / reached
    point[count] = math.inf


@helper
def choose_ancestors(run: Any) -> None:
    """Turn the shares at the start of `run.scratch` into ancestors, in `run.indices`."""
    count, room = run.count, BYTES * (run.blocks + 1)
    share, sure = doubles(run.scratch), doubles(run.scratch + room)
    shares, ends = vectors(run.scratch), vectors(run.scratch + room)
    last = count - 1
    while last > 0 and share[last] == 0:
        last -= 1
    # The residual scheme hands out whole offspring first, and draws lots for the rest.
    for b in range(run.blocks):
        expected = shares[b] * count
        ends[b] = floor(expected) * (1.0 if run.scheme == at.RESIDUAL_SCHEME else 0.0)
        shares[b] = expected - ends[b]
    mass = given = 0.0
    for i in range(run.blocks * WIDTH):
        mass, given = mass + share[i], given + sure[i]
        share[i], sure[i] = mass, given
    _sorted_points(run, run.scratch + 2 * room, count - int(given), mass)
    point, k = doubles(run.scratch + 2 * room), 0
    for b in range(run.blocks):
        below = fill(k)
        while point[k] < share[b * WIDTH + WIDTH - 1]:
            below += where(shares[b] > point[k], 1.0, 0.0)
            k += 1
        ends[b] += below
    # Each particle marks where its offspring start, and a childless one is overwritten.
    ancestor = integers(run.indices)
    for i in range(run.blocks * WIDTH):
        ancestor[i] = 0
    for i in range(last):
        ancestor[int(sure[i])] = i + 1
    latest = 0
    for i in range(run.blocks * WIDTH):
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

    ancestor, copied, stride = integers(run.indices), integers(run.copied), run.rows * BYTES
    for i in range(run.blocks * WIDTH):
        ancestor[i] = (ancestor[i] >> 3) * stride + (ancestor[i] & (WIDTH - 1)) * 8
    source, sums = run.particles, fill(0.0)
    run.particles, run.spare = run.spare, source
    for b in range(run.blocks):
        p = block(run, b)
        for k in range(1, run.copied_count):  # all but the weight
            p[copied[k]] = gather(source + copied[k] * BYTES, run.indices + b * BYTES)
        p[at.WEIGHT] = 1.0 / p[at.FAVOUR]
    for i in range(run.count, run.blocks * WIDTH):
        particle(run, i)[at.WEIGHT] = 0.0
    for b in range(run.blocks):
        sums += block(run, b)[at.WEIGHT]
    for b in range(run.blocks):
        block(run, b)[at.WEIGHT] *= 1.0 / total(sums)
