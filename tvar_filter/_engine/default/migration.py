"""The states in earlier versions of checkpoints and saved results.

In version 1 particles each held Gaussians. They are merged, and every member starts from that one
belief. How fast the parameters drift is learned anew, and earlier jumps are forgotten.
"""

import numpy as np

from tvar_filter._base.arrays import Array
from tvar_filter._data.units import Units
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.beginning import place_of, set_bank, set_weights
from tvar_filter._engine.default.law import anchor_at
from tvar_filter._engine.default.state import BASE, FIRST, LEVERAGE, NOISE_SIZE, Run
from tvar_filter._engine.interface import State

_OVERHANG = 0.015  # by which version 1 stretched a shape's range, on a logistic scale
_MEMBERS_2 = np.r_[:3, 4:16, 3]  # version 2's fourth linear member becomes the least-squares one


def _merged(weight: Array, means: Array, covariance: Array) -> tuple[Array, Array]:
    """`covariance` is the particles' own, already averaged."""
    mean = means @ weight
    apart = means - mean[:, None]
    return mean, covariance + weight * apart @ apart.T


def _linear(run: Run, old: State, weight: Array) -> None:
    size = len(run.state.belief.linear.gaussians.mean)
    shared = min(size, len(old["linear_mean"]))  # version 1 had other trends
    means, covariance, lower = (
        np.zeros((size, len(weight))),
        np.zeros((size, size)),
        np.tril_indices(shared),
    )
    means[:shared] = old["linear_mean"][:shared]
    covariance[lower] = covariance.T[lower] = old["linear_covariance"][: len(lower[0])] @ weight
    set_bank(run.state.belief.linear, *_merged(weight, means, covariance))


def _noise(run: Run, old: State, weight: Array) -> None:
    model = run.model
    means, variances = np.zeros((2, NOISE_SIZE, len(weight)))
    means[BASE], variances[BASE] = old["log_scale"], old["scale_var"]
    variances[LEVERAGE] = prior.LEVERAGE_STD**2 * model.learned[-1]
    for k, (low, high) in enumerate(zip(model.shapes["low"], model.shapes["high"], strict=True)):
        if low < high:
            sides = old["shapes"][k] + np.sqrt(old["shape_vars"][k]) * [[-1], [1]]
            share = ((1 + 2 * _OVERHANG) / (1 + np.exp(-sides)) - _OVERHANG).clip(0, 1)
            places = place_of(model, k, low + (high - low) * share)
            means[FIRST + k], variances[FIRST + k] = places.mean(axis=0), places.var(axis=0)
    mean, covariance = _merged(weight, means, np.diag(variances @ weight))
    set_bank(run.state.belief.noise, mean, covariance)


def _past(run: Run, old: State, weight: Array, units: Units) -> None:
    past, order, lags = run.state.past, run.model.order, run.state.past.lags
    for name in ("present", "repeats", "spread", "resolution", "tie_rate"):
        setattr(past, name, old[name])
    latest = np.roll(old["window"], -old["present"])
    past.window = np.roll(latest[-prior.WINDOW :], old["present"])
    past.highest, past.lowest, past.level = latest.max(), latest.min(), np.median(latest)
    past.settled, past.parities = old["present"], 3
    past.exog = old["lags"][order + 1 :] * units.exog_unit
    past.exog_unit, past.exog_power = units.exog_unit, 1.0
    is_glitch = old["rejected_lags"][:order] @ weight > 0.5
    values = np.where(is_glitch, old["substitutes"][:order], old["lags"][:order])
    lags.values[(old["time"] - 1 - np.arange(order)) % len(lags.values)] = values
    if old["gap_left"]:  # their errors add up as Gaussian ones do
        mean = old["linear_mean"] @ weight
        lags.phi, lags.intercept = mean[:order], mean[run.model.slopes]
        lags.errors = np.reshape(old["gap_covariance"], (order, order))
        lags.unsure, lags.powers, lags.squares = old["gap_left"], 1.0, 1.0


def from_version_1(run: Run, old: State, units: Units) -> None:
    weight, belief = old["weight"][0], run.state.belief
    weight = np.where(weight > 1e-9, weight, 0.0)  # a lighter particle may hold anything
    weight /= weight.sum()
    belief.time, belief.level, belief.log_miss = old["time"], old["level"], old["log_miss"]
    belief.previous, belief.information = old["lags"][0], 1 / run.model.core
    belief.waited = 1
    set_weights(run.model, belief)
    _linear(run, old, weight)
    _noise(run, old, weight)
    _past(run, old, weight, units)


def from_version_2(run: Run, old: State) -> None:
    """It dated jumps by the row, and below alpha 1 it predicted a point near the law's mode."""
    model, state, old = run.model, run.state, dict(old)
    for name in [name for name in old if name.startswith("belief.linear.")]:
        old[name] = np.reshape(old[name], (-1, prior.MEMBERS))[:, _MEMBERS_2]
    old["belief.noise.joint"] = old["belief.linear.joint"].T
    rows = np.arange(max(old["belief.time"] - prior.RECENT, 0), old["belief.time"])
    linear_dates, noise_dates = np.reshape(old["dates"], (2, prior.MEMBERS, -1))
    dates = np.array([linear_dates[_MEMBERS_2], noise_dates])
    blocks = np.eye(prior.BLOCKS)[rows // prior.BLOCK % prior.BLOCKS]
    jumped = dates[:, :, rows % dates.shape[2]] @ blocks
    state.load({**old, "jumped": jumped.swapaxes(1, 2), "belief.plain_power": 0.0})
    if model.is_coupled and model.learned[model.slopes]:
        noise = state.belief.noise.gaussians.mean[:] @ np.asarray(state.belief.noise.weight)
        low, high = model.shapes["low"], model.shapes["high"]
        alpha, beta = low + (high - low) * noise[FIRST : FIRST + 2].clip(0, 1)
        anchor = -0.7 * beta * (1 - np.exp(3 * min(1 - 1 / alpha, 0))) ** 6
        anchor -= anchor_at(model, alpha, beta)
        state.belief.linear.gaussians.mean[model.slopes] -= np.exp(noise[BASE]) * anchor
