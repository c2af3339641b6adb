"""The particles before the first value, drawn from the prior that the start-up has scaled."""

import dataclasses
import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvar_filter._engine.old import prior as _prior
from tvar_filter._engine.old.laws import OVERHANG
from tvar_filter._engine.old.run import Run
from tvar_filter._engine.units import noise_spread, robust_spread
from tvar_filter._spec.parameters import Behaviour, is_learned

Array = NDArray[np.float64]
_LONG_AGO = -1000.0


def _belief(
    behaviour: Behaviour, mean: float, std: float, factor: float = 1.0
) -> tuple[float, float]:
    """A parameter's mean and deviation in the engine's units: the user's, or else these."""
    if isinstance(behaviour, float):
        return behaviour / factor, 0.0
    if behaviour.prior is None:
        return mean, std
    return behaviour.prior[0] / factor, behaviour.prior[1] / factor


def _log_belief(behaviour: Behaviour, mean: float, std: float, unit: float) -> tuple[float, float]:
    if isinstance(behaviour, float):
        return math.log(behaviour) - math.log(unit), 0.0
    if behaviour.prior is None:
        return mean, std
    return math.log(behaviour.prior[0]) - math.log(unit), behaviour.prior[1]


def _scatter(
    rng: np.random.Generator, count: int, mean: float, variance: float
) -> tuple[Array, float]:
    """Split a Gaussian into particles' means, evenly spread, and the variance each one keeps."""
    normal = [NormalDist().inv_cdf((k + 0.5) / count) for k in range(count)]
    return mean + math.sqrt(0.6 * variance) * rng.permutation(normal), 0.4 * variance


def _linear_gaussian(run: Run, state: dict[str, Any], median: float, spread: float) -> None:
    order, slopes, size = run["order"], run["slopes"], run["size"]
    mean, std = np.zeros(size), np.zeros(size)
    for j, behaviour in enumerate(run.behaviours[: slopes + 1]):
        usual = _prior.PHI_STD / (j + 1) ** 0.25 if j < order else 2 * spread
        if j < order and not is_learned(behaviour):
            usual = 1.5  # it cannot jump to where the prior did not reach
        mean[j], std[j] = _belief(behaviour, 0.0, usual, run.arrays["factor"][j])
    # The default prior is on the location about the median, a user's on the intercept.
    location = run.behaviours[slopes]
    pivot = median if not isinstance(location, float) and location.prior is None else 0.0
    shift = state["level"] - pivot
    move = np.eye(size)
    move[slopes, :order] = shift
    mean = move @ mean
    mean[slopes] -= shift
    covariance = move * std**2 @ move.T
    state["linear_mean"][:] = mean[:, None]
    state["linear_covariance"][:] = covariance[np.tril_indices(size)][:, None]


def _adaptive(run: Run, state: dict[str, Any], rng: np.random.Generator, values: Array) -> None:
    count, slopes = run["count"], run["slopes"]
    median = float(np.median(values))
    state["level"] = median if run["centred"] else 0.0
    _linear_gaussian(run, state, median, state["spread"])
    for k in range(2):
        j, low, high = slopes + 1 + k, run.arrays["low"][k], run.arrays["high"][k]
        behaviour = run.behaviours[j]
        if isinstance(behaviour, float):
            continue
        mean, variance = run.arrays["prior_mean"][j], run.arrays["prior_var"][j]
        if behaviour.prior is not None:
            share = ((behaviour.prior[0] - low) / (high - low) + OVERHANG) / (1 + 2 * OVERHANG)
            mean = math.log(share / (1 - share))
            variance = min((behaviour.prior[1] / (high - low) / share / (1 - share)) ** 2, 4.0)
        state["shapes"][k], state["shape_vars"][k] = _scatter(rng, count, mean, variance)
        if k == 0 and run["stable"] and behaviour.prior is None:
            gaussian = rng.permutation(count) < run["gaussian_share"] * count
            state["shapes"][0, gaussian], state["shape_vars"][0, gaussian] = 6.0, 0.1
    mean, std = _log_belief(
        run.behaviours[-1], math.log(0.8 * noise_spread(values)), 0.9, run["unit"]
    )
    state["log_scale"][0], state["scale_var"][0] = _scatter(rng, count, mean, std**2)
    for name, (calm, low, high) in zip(_prior.RATES, run.arrays["rate_prior"], strict=True):
        drifts = rng.permutation(count) >= calm * count
        state[name][0] = drifts * low * (high / low) ** rng.random(count)
    state["jump_times"][:] = _LONG_AGO


def _bootstrap(run: Run, state: dict[str, Any], rng: np.random.Generator, values: Array) -> None:
    count, slopes, spread = run["count"], run["slopes"], robust_spread(values)
    for j, behaviour in enumerate(run.behaviours[: slopes + 1]):
        mean, std = _belief(behaviour, 0.0, 1.0 if j < run["order"] else spread)
        state["linear_mean"][j] = rng.normal(mean, std, count)
    for k, span in enumerate(run.model.paper.shape_priors if run.model.paper else ()):
        low, high = run.arrays["low"][k], run.arrays["high"][k]
        start, stop = np.clip(span or (low, high), low, high)
        state["shapes"][k] = rng.uniform(start, stop, count)
    dispersion = run.behaviours[-1]
    state["log_dispersion"][0] = rng.normal(*_log_belief(dispersion, math.log(spread), 1, 1), count)
    if run["stable"] and not isinstance(dispersion, float) and dispersion.prior is None:
        state["log_dispersion"] *= state["shapes"][0]  # the default prior is on the scale


def first_state(run: Run, startup_values: Array, backward: bool = False) -> dict[str, Any]:
    """The state to `restore` in a new run."""
    rng = np.random.default_rng([run.options.seed, int(backward)])
    if backward:  # a user's prior is about the start, and the forward pass has it
        run.behaviours = tuple(
            b if isinstance(b, float) else dataclasses.replace(b, prior=None)
            for b in run.behaviours
        )
    with np.errstate(over="ignore"):
        values = np.clip(startup_values[~np.isnan(startup_values)] / run["unit"], -1e100, 1e100)
    state = run.state()
    state["key"] = int(rng.integers(2**63))
    state["spread"], state["due"] = max(robust_spread(values), 1e-100), 1
    state["rescue"] = 1.0
    state["window"][:] = np.resize(values, state["window"].shape)
    state["tie_rate"] = min(float(np.mean(values[1:] == values[:-1])) + 0.05, 0.999)
    state["log_miss"] = math.log(noise_spread(values))
    state["bounds"][:] = 1.5
    state["weight"][:] = 1 / run["count"]
    (_bootstrap if run["sampled"] else _adaptive)(run, state, rng, values)
    state["lags"][: run["order"] + 1] = state["substitutes"][:] = np.median(values)
    return state
