"""The state before the first value: the prior, in the units that the start-up has shown."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tvar_filter._data.robust import noise_spread, robust_spread
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.settings import place_of
from tvar_filter._engine.default.state import (
    BASE,
    BURST,
    FIRST,
    LEVERAGE,
    NOISE_SIZE,
    SECOND,
    TREND,
    Bank,
    Belief,
    Past,
)
from tvar_filter._engine.default.workspace import Model
from tvar_filter._spec.parameters import Behaviour, is_learned

Array = NDArray[np.float64]


def in_engine_units(values: Array, unit: float) -> Array:
    """The present values."""
    with np.errstate(over="ignore"):
        return np.clip(values[~np.isnan(values)] / unit, -prior.HUGE, prior.HUGE)


def begin_past(past: Past, values: Array) -> None:
    past.level = past.lags.values = past.rival.values = float(np.median(values))
    past.spread, past.settled = max(robust_spread(values), 1e-100), len(values)
    past.lowest, past.highest = past.level - past.spread, past.level + past.spread
    past.window = math.inf  # which is no tie
    past.tie_rate = min(float(np.mean(values[1:] == values[:-1])) + prior.FIRST_TIE_RATE, 0.999)
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1 and len(distinct) > 1:
        gap = np.sort(abs(distinct - distinct[counts.argmax()]))[1]
        past.resolution = min(gap, prior.COARSEST * past.spread)
    past.exog_power = 1.0


def set_bank(bank: Bank, mean: Array, covariance: Array) -> None:
    """Give every member one Gaussian."""
    bank.gaussians.mean = mean[:, None]
    bank.gaussians.cov = covariance[np.tri(len(mean), dtype=bool)][:, None]


def set_weights(model: Model, belief: Belief) -> None:
    joint = np.outer(model.noise.share, model.linear.share) + prior.LEAST_WEIGHT
    belief.linear.joint, belief.linear.weight = joint, joint.sum(axis=0)
    belief.noise.joint, belief.noise.weight = joint.T, joint.sum(axis=1)


def effect_deviations(values: Array, has_moved: NDArray[np.bool_]) -> Array:
    """Of the regressors' effects, in spreads: from the values on the rows where each has moved."""
    away = abs(values - np.median(values)) / max(robust_spread(values), 1e-100)
    sizes = [np.median(away[rows]) if rows.any() else np.nan for rows in has_moved.T]
    return np.nan_to_num(prior.LINEAR_STD * np.clip(sizes, 1.0, 1e20), nan=prior.UNSEEN_STD)


def begin_belief(
    model: Model,
    belief: Belief,
    behaviours: Sequence[Behaviour],
    values: Array,
    exog_unit: Array,
    effects: Array,
) -> None:
    """`effects` are the `effect_deviations`."""
    median, spread = float(np.median(values)), max(robust_spread(values), 1e-100)
    belief.level, belief.previous = median * model.learned[model.slopes], values[0]
    belief.log_miss = math.log(noise_spread(values))
    belief.information = 1 / model.core
    set_weights(model, belief)
    _begin_linear(
        model, belief, behaviours, median, spread * np.r_[effects, prior.LINEAR_STD], exog_unit
    )
    _begin_noise(model, belief, behaviours)


def centre_on(model: Model, belief: Belief, other: Belief) -> None:
    """Move a belief that has just begun to the other's means, and keep its covariances."""
    linear, noise = _mean_of(other.linear), _mean_of(other.noise)
    linear[model.slopes] += (belief.level - other.level) * (linear[: model.order].sum() - 1)
    linear[model.slopes + 1 :] = 0.0
    noise[BASE] += noise[BURST]
    noise[TREND:] = 0.0
    noise[SECOND] = belief.noise.gaussians.mean[:][SECOND, 0]  # often too vague to be counted twice
    belief.linear.gaussians.mean, belief.noise.gaussians.mean = linear[:, None], noise[:, None]


def _mean_of(bank: Bank) -> Array:
    weight = np.maximum(np.asarray(bank.weight) - prior.NEGLIGIBLE, 0.0)
    return np.array(bank.gaussians.mean[:] @ weight / weight.sum())


def _begin_linear(
    model: Model,
    belief: Belief,
    behaviours: Sequence[Behaviour],
    median: float,
    deviations: Array,  # of the effects and the location
    exog_unit: Array,
) -> None:
    size = len(belief.linear.gaussians.mean)
    factors = [1.0] * model.order + [*(exog_unit / model.unit), 1 / model.unit]
    mean, std = np.zeros(size), np.zeros(size)
    for k, factor in enumerate(factors):
        usual = (
            prior.PHI_STD / (k + 1) ** 0.25 if is_learned(behaviours[k]) else prior.RIGID_PHI_STD
        )
        usual = usual if k < model.order else deviations[k - model.order]
        given = _given(behaviours[k])
        mean[k], std[k] = (given[0] * factor, given[1] * factor) if given else (0.0, usual)
    # The default prior is on the location about the median, and a user's on the intercept.
    shift = belief.level - (0.0 if _given(behaviours[model.slopes]) else median)
    move = np.eye(size)
    move[model.slopes, : model.order] = shift
    mean = move @ mean
    mean[model.slopes] -= shift
    set_bank(belief.linear, mean, move * std**2 @ move.T)


def _begin_noise(model: Model, belief: Belief, behaviours: Sequence[Behaviour]) -> None:
    mean, std = np.zeros(NOISE_SIZE), np.zeros(NOISE_SIZE)
    mean[BASE], std[BASE] = math.log(prior.SCALE_GUESS) + belief.log_miss, prior.SCALE_STD
    if given := _given(behaviours[-1]):
        mean[BASE], std[BASE] = math.log(given[0]) - math.log(model.unit), given[1]
    std[LEVERAGE] = prior.LEVERAGE_STD * model.learned[-1]
    for k, behaviour in enumerate(behaviours[-3:-1]):
        if isinstance(behaviour, float):
            continue
        mean[FIRST + k], std[FIRST + k] = model.shapes["usual"][k], model.shapes["doubt"][k]
        if behaviour.prior is not None:
            centre, deviation = behaviour.prior
            low, middle, high = place_of(model, k, centre + deviation * np.array([-1.0, 0.0, 1.0]))
            mean[FIRST + k], std[FIRST + k] = middle, (high - low) / 2
    set_bank(belief.noise, mean, np.diag(std**2))


def _given(behaviour: Behaviour) -> tuple[float, float] | None:
    """The mean and deviation that the user gave."""
    return (behaviour, 0.0) if isinstance(behaviour, float) else behaviour.prior
