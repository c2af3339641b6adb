"""Cheap passes over every sample, which tell the search where to look."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tvar_filter._base.arrays import Array, Mask
from tvar_filter._data.robust import NORMAL_MAD

from . import kernels
from .autoregression import Fit, Problem, rough_fit
from .laws import thinned
from .windows import local_median

WIDE, _NARROW = 201, 41  # samples, over which a usual size is a median
_STRETCH = 48  # samples: pulses that come oftener are the texture of a sound
_ROUGH = 10.0  # times the usual power of the curvature: too much for the first fit
_LARGE, _NOTABLE = 4.0, 3.0  # times the usual error or misfit


class Glance(NamedTuple):
    fit: Fit
    suspect: Mask  # the runs of large errors in which a sample stands out
    large: Mask  # every large error, and what stands out
    notable: Mask  # with the lesser ones


def glance(problem: Problem) -> Glance:
    """A first fit, without what stands out, and the bursts that its errors outline."""
    x, standing = problem.guess, stands_out(problem.guess)
    power = np.convolve(np.diff(x, 2, prepend=x[:2]) ** 2, np.ones(5), "same")
    rough = power > _ROUGH * local_median(power, 2 * WIDE, 8)
    weights = rough_fit(problem, standing | rough).weights
    errors = np.abs(problem.innovations(weights, x))
    usual = local_median(errors, WIDE, 3) / NORMAL_MAD
    variance = np.maximum(usual**2, problem.least_variance)
    standing &= errors**2 > _LARGE**2 * problem.least_variance
    large = standing | (errors**2 > _LARGE**2 * variance)
    suspect = runs_with(~widened(~widened(large, 2), 2), standing)
    fit = Fit(weights, variance, np.ones(len(x)), 4.0)
    return Glance(fit, suspect, large, large | (errors > _NOTABLE * usual))


def stands_out(x: Array) -> Mask:
    """The samples far from their neighbours' median, and further than every stretch nearby goes."""
    distance = np.abs(x - ndimage.median_filter(x, 11, mode="mirror"))
    usual = 5 * local_median(distance, WIDE, 3) + 1.5 * np.quantile(thinned(distance), 0.75)
    peaks = np.maximum.reduceat(distance, np.arange(0, len(x), _STRETCH))
    pulses = np.repeat(ndimage.minimum_filter1d(peaks, 9), _STRETCH)[: len(x)]
    return distance > np.maximum(usual, 1.5 * pulses)


def misfits(problem: Problem, fit: Fit, x: Array) -> tuple[Mask, Array]:
    """The samples of x that are too far from what the others imply, and the usual such distance."""
    count, present, pull = len(x), ~problem.missing, np.zeros(len(x))
    errors = problem.innovations(fit.weights, x)
    kernels.pulls(errors, fit.weights, problem.lags, problem.hop, pull)
    stiffness = np.repeat((fit.weights[:, :-1] ** 2).sum(axis=1), problem.hop)[:count]
    size, usual = np.abs(pull) / stiffness, np.sqrt(problem.least_variance / stiffness)
    medians = np.maximum(local_median(size[present], WIDE, 3), local_median(size[present], _NARROW))
    usual[present] = np.maximum(usual[present], medians / NORMAL_MAD)
    size /= usual
    size[-problem.reach :] = 0.0  # these have one side only
    odd = size > _LARGE
    # An impulse makes its neighbours misfit too, but less.
    near = np.flatnonzero(odd)[:, None] + np.arange(-problem.reach, problem.reach + 1)
    odd[odd.copy()] = size[odd] == size.take(near, mode="clip").max(axis=1)
    return odd, usual


def widened(marked: Mask, before: int, after: int | None = None) -> Mask:
    """With so many samples before each that is marked, and as many or `after` behind it."""
    wide = marked.copy()
    for step in range(1, before + 1):
        wide[:-step] |= marked[step:]
    for step in range(1, (before if after is None else after) + 1):
        wide[step:] |= marked[:-step]
    return wide


def runs_with(marked: Mask, chosen: Mask) -> Mask:
    """The runs of marked samples that hold a chosen one."""
    rows, found = np.flatnonzero(marked), np.zeros(len(marked), bool)
    runs = run_numbers(rows)
    found[rows] = np.bincount(runs, chosen[rows])[runs] > 0
    return found


def run_numbers(rows: np.ndarray) -> np.ndarray:
    """For each of these rising rows, which run of adjoining ones it is in."""
    return np.cumsum(np.diff(rows, prepend=rows[:1]) > 1)
