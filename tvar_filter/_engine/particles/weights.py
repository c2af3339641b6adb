"""Weights: the likelihood's factor on them, and the four ways to resample."""

import math

from stabletable._native.jit import helper, inline
from stabletable._native.lanes import clip, exp, fill, floor, largest, log, maximum, total, where
from stabletable._native.structs import put_lanes
from tvar_filter._engine.lookups import ask, look_up

from . import state as s
from .random import uniforms
from .state import WIDTH, Filter, Generator, Resampler, get_lanes

SCHEMES = ("multinomial", "residual", "stratified", "systematic")
_MULTINOMIAL, _RESIDUAL, _STRATIFIED, _SYSTEMATIC = range(4)


@helper
def weigh(run: Filter, value: float) -> float:
    """Multiply the weights by the value's likelihoods. Returns its log density."""
    blocks = len(run.blocks)
    for b in range(blocks):
        p = run.blocks[b]
        z = (value - p.centre) * exp(0.0 - p.shown[s.LOG_SCALE] - p.stretch)
        first, second = p.shown[s.FIRST_SHAPE], p.shown[s.SECOND_SHAPE]
        ask(run.law, b, clip(z, -s.FARTHEST, s.FARTHEST), first, second)
    look_up(run.law, run.law.logpdf, blocks * WIDTH)
    peaks, sums = fill(-math.inf), fill(0.0)
    for b in range(blocks):
        p = run.blocks[b]
        log_likelihood = get_lanes(run.law.answers, b) - p.shown[s.LOG_SCALE] - p.stretch
        p.log_weight = log(p.weight) + maximum(log_likelihood, s.NOTHING)
        peaks = maximum(peaks, p.log_weight)
    peak = largest(peaks)
    for b in range(blocks):
        p = run.blocks[b]
        p.weight = exp(p.log_weight - peak)
        sums += p.weight
    share = 1.0 / total(sums)
    for b in range(blocks):
        run.blocks[b].weight *= share
    return peak - math.log(share)


@inline
def _sorted_points(r: Resampler, random: Generator, count: int, mass: float) -> None:
    """Ascending points in (0, mass), spaced as the scheme asks, and then infinity."""
    points, groups, spaced = r.points, count // WIDTH + 1, r.scheme >= _STRATIFIED
    for b in range(groups):
        draws = uniforms(random)
        put_lanes(points, b, draws if spaced else log(draws))
    if spaced:
        first = points[0]
        for k in range(count):
            points[k] = (k + (first if r.scheme == _SYSTEMATIC else points[k])) * (mass / count)
    else:  # the gaps between sorted uniform numbers are exponential
        reached = 0.0
        for k in range(count + 1):
            reached += points[k]
            points[k] = reached
        for b in range(groups):
            put_lanes(points, b, get_lanes(points, b) * (mass / reached))
    points[count] = math.inf


@helper
def choose_ancestors(r: Resampler, random: Generator) -> None:
    """Turn `shares`, which add up to 1, into `ancestors`."""
    shares, ends, points, ancestors = r.shares, r.ends, r.points, r.ancestors
    count, blocks = r.count, (r.count + WIDTH - 1) // WIDTH
    last = count - 1
    while last > 0 and shares[last] == 0:
        last -= 1
    # The residual scheme hands out whole offspring first, and draws lots for the rest.
    for b in range(blocks):
        expected = get_lanes(shares, b) * count
        sure = floor(expected) * (1.0 if r.scheme == _RESIDUAL else 0.0)
        put_lanes(ends, b, sure)
        put_lanes(shares, b, expected - sure)
    mass = given = 0.0
    for i in range(blocks * WIDTH):
        mass, given = mass + shares[i], given + ends[i]
        shares[i], ends[i] = mass, given
    _sorted_points(r, random, count - int(given), mass)
    k = 0
    for b in range(blocks):
        below = fill(k)
        while points[k] < shares[b * WIDTH + WIDTH - 1]:
            below += where(get_lanes(shares, b) > points[k], 1.0, 0.0)
            k += 1
        put_lanes(ends, b, get_lanes(ends, b) + below)
    # Each particle marks where its offspring start, and a childless one is overwritten.
    for i in range(blocks * WIDTH):
        ancestors[i] = 0
    for i in range(last):
        ancestors[int(ends[i])] = i + 1
    latest = 0
    for i in range(blocks * WIDTH):
        latest = max(latest, ancestors[i])
        ancestors[i] = latest


@helper
def resample(run: Filter) -> None:
    """Resample, if too few particles carry the weight. This spoils `shown`."""
    r, blocks, sums, squares = run.resampler, run.blocks, fill(0.0), fill(0.0)
    for b in range(len(blocks)):
        sums += blocks[b].weight
        squares += blocks[b].weight * blocks[b].weight
    mass = total(sums)
    if r.threshold < 1 and mass * mass >= r.threshold * r.count * total(squares):
        return
    for b in range(len(blocks)):
        put_lanes(r.shares, b, blocks[b].weight * (1.0 / mass))
    choose_ancestors(r, run.random)

    parameters = len(run.variance)
    for b in range(len(blocks)):
        heirs = blocks[b].shown
        for lane in range(WIDTH):
            ancestor = r.ancestors[b * WIDTH + lane]
            source, place = blocks[ancestor // WIDTH].sampled, ancestor % WIDTH
            for j in range(parameters):
                heirs[j, lane] = source[j, place]
    for b in range(len(blocks)):
        p = blocks[b]
        for j in range(parameters):
            p.sampled[j] = p.shown[j]
        p.weight = where(run.lane < r.count - b * WIDTH, 1.0 / r.count, 0.0)
