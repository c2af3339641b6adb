"""Sample paths: draw particles, let their parameters walk, and run the model on."""

import numpy as np

from tvar_filter._engine.interface import Array, State
from tvar_filter._engine.particles.state import (
    FIRST_SHAPE,
    FIRST_SLOPE,
    HUGE,
    LOCATION,
    LOG_DISPERSION,
    SECOND_SHAPE,
    Filter,
)
from tvar_filter._spec.noise import Law, s1_location

_LARGEST_LOG_SCALE = 300.0


def _root(covariance: Array) -> Array:
    """A square root of a covariance whose variances may differ by many orders, or be zero."""
    deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    bound = np.outer(deviations, deviations)
    values, vectors = np.linalg.eigh(np.clip(covariance, -bound, bound) / bound)
    return deviations[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def sample_paths(
    run: Filter, state: State, law: Law, exog: Array, count: int, rng: np.random.Generator
) -> Array:
    """The shapes stay as they were drawn. In every array the last axis is the path."""
    weight, order = state["weight"], len(state["lags"])
    drawn = state["sampled"][:, np.sort(rng.choice(len(weight), count, p=weight / weight.sum()))]
    first, second = drawn[FIRST_SHAPE], drawn[SECOND_SHAPE]
    power = first if run.stable else 1.0
    log_scale = drawn[LOG_DISPERSION] / power
    deviation = np.sqrt(np.asarray(run.variance) + np.asarray(run.discount) * drawn.var(axis=1))
    numbers = np.r_[FIRST_SLOPE : len(drawn), LOCATION]
    linear = drawn[numbers]
    if run.stable:
        linear[-1] -= s1_location(0.0, first, second, np.exp(log_scale))

    def noise() -> Array:
        return np.exp(np.minimum(log_scale, _LARGEST_LOG_SCALE)) * law.sample(rng, first, second)

    lags = np.tile(state["lags"][:, None], count)
    if state["gap_left"] > 0:  # some were imputed
        lags = lags + _root(state["errors"]) @ np.array([noise() for _ in range(order)])
    values = np.empty((len(exog), count))
    for step, regressors in enumerate(exog):
        # Those in the middle go unused. Without them a seed would give other paths than it has.
        normals = rng.standard_normal((len(linear) + order + 2, count))
        linear += deviation[numbers, None] * normals[: len(linear)]
        log_scale += deviation[LOG_DISPERSION] / power * normals[-1]
        centre = (linear[:order] * lags).sum(axis=0) + regressors @ linear[order:-1]
        values[step] = np.clip(centre + linear[-1] + noise(), -(HUGE**2), HUGE**2)
        lags = np.vstack([values[step], lags])[:order]
    return values[:, rng.permutation(count)]
