"""Forecasts: draw parameters from the last particles, let them drift, and run the model on."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvar_filter._engine.old import prior as _prior
from tvar_filter._engine.old.laws import OVERHANG
from tvar_filter._engine.old.run import Run
from tvar_filter._spec.noise import s1_location

Array = NDArray[np.float64]
_SCALE_COVARIANCE = (
    "scale_var", "scale_trend_cov", "trend_var", "scale_burst_cov", "trend_burst_cov", "burst_var",
)  # fmt: skip


@dataclasses.dataclass
class _Draws:
    """Parameters in the engine's units; the last axis is the path. The shapes do not drift."""

    linear: Array  # the slopes and the location
    linear_steps: Array
    shapes: Array
    log_scale: Array
    scale_steps: Any
    lags: Array
    phi_trend: Any = 0.0
    phi_bends: Any = 0.0
    scale_trend: Any = 0.0
    scale_burst: Any = 0.0
    scale_flickers: Any = 0.0


def _root(covariance: Array) -> Array:
    """A square root of a covariance whose variances may differ by many orders, or be zero."""
    deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    bound = np.outer(deviations, deviations)
    values, vectors = np.linalg.eigh(np.clip(covariance, -bound, bound) / bound)
    return deviations[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def _gaussians(rng: np.random.Generator, means: Array, packed: Array, picks: Any) -> Array:
    """A draw from each picked particle's Gaussian."""
    size, draws = len(means), means[:, picks]
    covariance, lower = np.zeros((size, size)), np.tril_indices(size)
    for particle, start, count in zip(
        *np.unique(picks, return_index=True, return_counts=True), strict=True
    ):
        covariance[lower] = covariance.T[lower] = packed[:, particle]
        draws[:, start : start + count] += _root(covariance) @ rng.standard_normal((size, count))
    return draws


def _draw_adaptive(run: Run, state: dict[str, Any], rng: np.random.Generator, picks: Any) -> _Draws:
    order, slopes, trends = run["order"], run["slopes"], run["trends"]
    learned, given = run.arrays["learned"][:, None], run.arrays["given"][:, None]
    linear = _gaussians(rng, state["linear_mean"], state["linear_covariance"], picks)
    means = np.vstack([state["log_scale"], state["scale_trend"], state["scale_burst"]])
    scale = _gaussians(rng, means, np.vstack([state[name] for name in _SCALE_COVARIANCE]), picks)
    unbounded = rng.normal(state["shapes"][:, picks], np.sqrt(state["shape_vars"][:, picks]))
    share = np.clip((1 + 2 * OVERHANG) / (1 + np.exp(-unbounded)) - OVERHANG, 0, 1)
    low, high = run.arrays["low"][:, None], run.arrays["high"][:, None]

    rate = {name: state[name][0, picks] for name in _prior.RATES}
    steps = np.empty((slopes + 1, len(picks)))
    steps[:order] = rate["phi_walk"]
    steps[order:slopes] = rate["exog_walk"] * np.hypot(np.exp(scale[0]), linear[order:slopes])
    steps[slopes] = rate["location_walk"] * np.exp(scale[0])
    rejected = state["rejected_lags"][:order, picks] > 0
    return _Draws(
        linear=linear[: slopes + 1],
        linear_steps=np.sqrt(learned[: slopes + 1] * steps**2 + given[: slopes + 1]),
        shapes=np.minimum(low + (high - low) * share, high),
        log_scale=scale[0],
        scale_steps=np.sqrt(rate["scale_walk"] ** 2 + given[-1]),
        lags=np.where(rejected, state["substitutes"][:order, None], state["lags"][:order, None]),
        phi_trend=linear[slopes + 1 :] if trends else 0.0,
        phi_bends=learned[:order] * rate["phi_bend"],
        scale_trend=scale[1],
        scale_burst=scale[2],
        scale_flickers=rate["scale_flicker"],
    )


def _draw_bootstrap(run: Run, state: dict[str, Any], picks: Any) -> _Draws:
    linear, shapes = state["linear_mean"][:, picks], state["shapes"][:, picks]
    power = shapes[0] if run["stable"] else 1.0
    log_scale = state["log_dispersion"][0, picks] / power
    variances = run.arrays["given"][: len(linear)].copy()
    variances[:-1] += (
        run["discount"] * run.arrays["learned"][: run["slopes"]] * linear[:-1].var(axis=1)
    )
    if run["stable"]:
        linear[-1] -= s1_location(0.0, shapes[0], shapes[1], np.exp(log_scale))
    lags = np.tile(state["lags"][: run["order"], None], len(picks))
    scale_steps = np.sqrt(run.arrays["given"][-1]) / power
    return _Draws(linear, np.sqrt(variances)[:, None], shapes, log_scale, scale_steps, lags)


def _drift(d: _Draws, order: int, rng: np.random.Generator) -> None:
    count, settings = len(d.log_scale), _prior.SETTINGS
    d.linear += d.linear_steps * rng.standard_normal(d.linear.shape)
    d.linear[:order] += d.phi_trend
    bends = d.phi_bends * rng.standard_normal((order, count))
    d.phi_trend = settings["phi_trend_memory"] * d.phi_trend + bends
    burst = settings["burst_memory"] * d.scale_burst + d.scale_flickers * rng.standard_normal(count)
    d.log_scale += (
        d.scale_trend + burst - d.scale_burst + d.scale_steps * rng.standard_normal(count)
    )
    d.scale_burst, d.scale_trend = burst, settings["scale_trend_memory"] * d.scale_trend


def paths(run: Run, exog: Array, count: int, rng: np.random.Generator) -> Array:
    """Sample paths onwards from a run's state."""
    state, model, units, steps = run.state(), run.model, run.units, len(exog)
    regressors = exog / units.exog_unit - units.exog_centre
    order, level = model.order, state["level"]
    weights = state["weight"][0]
    picks = np.sort(rng.choice(len(weights), count, p=weights / weights.sum()))
    d = (
        _draw_bootstrap(run, state, picks)
        if model.paper
        else _draw_adaptive(run, state, rng, picks)
    )

    def noise() -> Array:
        return np.exp(np.minimum(d.log_scale, 300)) * model.law.sample(rng, *d.shapes)

    if state["gap_left"] > 0:  # some lags were imputed
        errors = _root(state["gap_covariance"].reshape(order, order))
        d.lags = d.lags + errors @ np.array([noise() for _ in range(order)])
    lags, values = d.lags - level, np.empty((steps, count))
    limit = 1e300 / max(units.unit, 1e100)  # an explosive path stays finite
    for step in range(steps):
        _drift(d, order, rng)
        centre = (d.linear[:order] * lags).sum(axis=0) + regressors[step] @ d.linear[order:-1]
        values[step] = np.clip(centre + d.linear[-1] + noise(), -limit, limit)
        lags = np.vstack([values[step], lags])[:order]
    return (values[:, rng.permutation(count)] + level) * units.unit
