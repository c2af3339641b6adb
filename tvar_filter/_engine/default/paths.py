"""Sample paths: draw the parameters, damp the draws that would run away, and run the model on.

In every array here the last axis is the draw or the path. docs/forecasts.md has the method.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvar_filter._base.arrays import Array
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.history import widened
from tvar_filter._engine.default.law import anchor_at
from tvar_filter._engine.default.state import (
    BASE,
    BURST,
    FIRST,
    LEVERAGE,
    NOISE_SIZE,
    SECOND,
    TREND,
    Bank,
    Lags,
    Run,
    Schedule,
)
from tvar_filter._spec.noise import Law

Picks = NDArray[np.intp]

DRAWS = 1024  # of the linear state; paths share them
PACE = 2.0  # a path may leave the series' range this many times as fast as it was covered
SHOCKS = 6.0  # and may always leave it by this many of the noise's 90% sizes
LOSSES = np.r_[2.0 ** np.arange(-10, 0), 1.0]  # the ladder of dampings
MOST_SCALE = 0.25  # of the series' range: a learned scale does not drift beyond this
REFUTED = 0.04  # the share of the noise that may be larger than that range
SURE = 3.0  # deviations by which an explosive root lies outside the unit circle
LASTING = 32  # a recent jump of probability p outlasts the first step with p to this power
STAGES = 4  # parts of the window, each of which an explosive series takes further


class _Linear(NamedTuple):
    phi: Array
    effects: Array  # of the regressors
    location: Array
    members: Picks


def _root(covariance: Array) -> Array:
    """A square root of a covariance whose variances may differ by many orders, or be zero."""
    deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    bound = np.outer(deviations, deviations)
    values, vectors = np.linalg.eigh(np.clip(covariance, -bound, bound) / bound)
    return deviations[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _member(bank: Bank, member: int, size: int) -> tuple[Array, Array]:
    """The mean and the covariance of the first `size` numbers of its state."""
    covariance, lower = np.zeros((size, size)), np.tril_indices(size)
    covariance[lower] = covariance.T[lower] = np.asarray(bank.gaussians.cov)[
        : len(lower[0]), member
    ]
    return np.asarray(bank.gaussians.mean)[:size, member], covariance


def _lasting(bank: Bank, schedule: Schedule) -> Array:
    """The weights beyond the first step. A few wild values pass for a jump, and seldom last."""
    steady, young = np.split(np.asarray(bank.weight), [schedule.steady])
    jumped = min(young.sum(), 1.0)
    return np.r_[(1 - jumped**LASTING) * steady / steady.sum(), jumped ** (LASTING - 1) * young]


def _draw(
    bank: Bank, weights: Array, size: int, count: int, rng: np.random.Generator
) -> tuple[Array, Picks]:
    """States, with each member drawn as often as its weight says, and those members."""
    edges = np.cumsum(weights)
    members = np.searchsorted(edges, edges[-1] * (np.arange(count) + rng.random()) / count)
    states = rng.standard_normal((size, count))
    for member in np.unique(members):
        mean, covariance = _member(bank, member, size)
        states[:, members == member] = (
            mean[:, None] + _root(covariance) @ states[:, members == member]
        )
    order = rng.permutation(count)
    return states[:, order], members[order]


def _history(run: Run, lags: Lags) -> Array:
    """The values less the level, the latest first, as far back as the longest lag."""
    belief, ring = run.state.belief, np.asarray(lags.values)
    back = 1 + np.arange(np.max(np.asarray(run.model.lags), initial=0))
    return ring[(belief.time - back) % len(ring)] - belief.level


def _window(run: Run) -> Array:
    """The last present values, oldest first."""
    window = np.roll(np.asarray(run.state.past.window), -run.state.past.present)
    return window[np.isfinite(window)]  # a short series has not filled it


def _range(run: Run) -> tuple[float, float]:
    """The middle of all values so far, less the level, and their span."""
    past = run.state.past
    ends = past.lowest, past.highest
    for value in _window(run):
        ends = widened(*ends, value)
    seen = np.r_[np.subtract(ends, run.state.belief.level), _history(run, past.lags)]
    return (seen.min() + seen.max()) / 2, np.ptp(seen)


def _recur(lags: Picks, phi: Array, history: Array, values: Array, start: int = 0) -> Array:
    """Add the autoregression, in place, to `values`, which hold what drives it."""
    for step in range(start, len(values)):
        near = np.searchsorted(lags, step, side="right")
        values[step] += np.einsum("kp,kp->p", phi[:near], values[step - lags[:near]])
        if near < len(lags):
            values[step] += (phi[near:] * history[lags[near:] - step - 1]).sum(axis=0)
        np.clip(values[step], -prior.HUGE, prior.HUGE, out=values[step])
    return values


def _damped(run: Run, linear: _Linear, loss: Array) -> _Linear:
    """The roots shrunk, about the recent values: a path that stays among them feels no change."""
    phi = linear.phi * (1 - loss) ** np.asarray(run.model.lags)[:, None]
    pivot = _history(run, run.state.past.lags).mean()
    return linear._replace(
        phi=phi, location=linear.location + pivot * (linear.phi - phi).sum(axis=0)
    )


def _picked(linear: _Linear, picks: Picks) -> _Linear:
    return _Linear._make(field[..., picks] for field in linear)


def _location_steps(run: Run, members: Picks, scale: Array | float) -> Array:
    model = run.model
    learned = model.learned[model.slopes] * np.asarray(model.motion.location_walk)[members]
    return np.sqrt(learned * scale**2 + model.given[model.slopes])


def _losses(run: Run, linear: _Linear, noise: Array, scale: float, index: float) -> Array:
    """The least damping of each draw that keeps its 90% band within reach of the series' range.

    Even a stationary draw can send a path far beyond anything seen, if its roots are close to 1.
    `index` is the power in which the sizes of independent noise terms add.
    """
    belief, past = run.state.belief, run.state.past
    lags, steps = np.asarray(run.model.lags), len(noise)
    history, shock = _history(run, past.lags)[:, None], np.quantile(abs(noise[:, :DRAWS]), 0.9)
    middle, span = _range(run)
    reach = span / 2 + max(span * (0.5 + PACE * steps / belief.time), SHOCKS * shock)
    units = np.asarray(past.exog_unit)
    regressors = np.asarray(past.exog) / np.where(units > 0, units, 1)

    def stays(draws: _Linear) -> NDArray[np.bool_]:
        drive = np.tile(draws.location + regressors @ draws.effects, (steps, 1))
        centres = _recur(lags, draws.phi, history, drive)
        response = _recur(lags, draws.phi, 0 * history, np.eye(steps, 1) * np.ones(drive.shape))
        shocks = shock * (abs(response) ** index).sum(axis=0) ** (1 / index)
        wander = np.linalg.norm(response.cumsum(axis=0), axis=0)
        wander *= _location_steps(run, draws.members, scale)
        return abs(centres - middle).max(axis=0) + np.hypot(shocks, wander) <= reach

    losses, strays = np.zeros(len(linear.location)), np.arange(len(linear.location))
    for loss in LOSSES:
        strays = strays[~stays(_damped(run, _picked(linear, strays), losses[strays]))]
        if not len(strays):
            break
        losses[strays] = loss
    return losses


def is_explosive(run: Run) -> bool:
    """Whether a root is surely outside the unit circle, and the series bears that out."""
    model, past, bank = run.model, run.state.past, run.state.belief.linear
    lags, size = np.asarray(model.lags), model.order
    if not size:
        return False
    phi, covariance = _member(bank, int(np.argmax(np.asarray(bank.weight))), size)
    if not np.asarray(model.is_unknown)[:size].any():  # the user's word for it
        impulse = _recur(
            lags, phi[:, None], np.zeros((lags[-1], 1)), np.eye(4 * lags[-1] + 1000, 1)
        )
        return bool(
            abs(impulse[-lags[-1] - 10 :]).max() > 100 * abs(impulse[: len(impulse) // 4]).max()
        )
    if len(window := _window(run)) < prior.WINDOW:
        return False
    farthest = abs(window - (past.highest + past.lowest) / 2).reshape(STAGES, -1).max(axis=1)
    if not (np.diff(farthest, prepend=(past.highest - past.lowest) / 2) > 0).all():
        return False
    # The polynomial's value at 1 or -1 tells of a real root beyond that point.
    signs = np.array([np.ones(size), (-1.0) ** lags])
    doubts = np.sqrt(np.maximum(np.einsum("si,ij,sj->s", signs, covariance, signs), 0))
    return bool((signs @ phi - 1 > SURE * doubts + prior.FINEST).any())


def _shapes(run: Run, weights: Array) -> Array:
    """The mean shapes, as in the filter's own prediction."""
    model, g = run.model, run.state.belief.noise.gaussians
    places = np.array([FIRST, SECOND])
    means, deviations = g.mean[:][places], np.sqrt(g.cov[:][places * (places + 3) // 2])
    place = np.clip([means - deviations, means + deviations], 0, 1).mean(axis=0) @ weights
    low, high, warp = (model.shapes[name] for name in ("low", "high", "warp"))
    return np.minimum(low + (high - low) * place / (1 + warp * (1 - place)), high)


def _noise(
    run: Run, law: Law, steps: int, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The noise and its scale at each step, and the shapes that last."""
    model, belief, motion, bank = (
        run.model,
        run.state.belief,
        run.model.motion,
        run.state.belief.noise,
    )
    state, members = _draw(bank, np.asarray(bank.weight), NOISE_SIZE, count, rng)
    first, later = (_shapes(run, w) for w in (np.asarray(bank.weight), _lasting(bank, model.noise)))
    bend, flicker = (
        np.sqrt(np.asarray(v)[members]) for v in (motion.scale_bend, motion.burst_step)
    )
    walk = np.sqrt(np.asarray(motion.scale_walk)[members] + model.given[model.slopes + 3])
    trend, burst, push, drift = (
        state[TREND] * (bend > 0),
        state[BURST],
        np.full(count, belief.push),
        np.zeros(count),
    )
    ceiling = np.full(count, prior.MOST_LOG_SCALE)
    if model.learned[model.slopes + 3]:
        ceiling = np.maximum(state[BASE] + burst, np.log(MOST_SCALE * _range(run)[1])).clip(
            max=ceiling
        )
    noise, scales = np.empty((steps, count)), np.empty((steps, count))
    for step in range(steps):
        normals = rng.standard_normal((3, count), dtype=np.float32)
        trend = prior.TREND_MEMORY * trend + bend * normals[0]
        drift += trend + walk * normals[1]
        burst = (
            prior.BURST_MEMORY * burst
            + state[LEVERAGE] * push * (flicker > 0)
            + flicker * normals[2]
        )
        scales[step] = np.exp(np.minimum(state[BASE] + drift + burst, ceiling))
        shapes = later if step else first
        standard = law.sample(rng, *np.repeat(shapes[:, None], count, 1))
        standard -= anchor_at(run.model, *shapes)
        noise[step], push = (
            scales[step] * standard,
            -standard.clip(-prior.MOST_PUSH, prior.MOST_PUSH),
        )
    return noise, scales, later


def _credible(run: Run, noise: Array) -> Array:
    """The noise, kept within the series' range from the step where it too often leaves it.

    On a series of bursts and ties, alpha can fall so low that one value in ten is astronomical.
    """
    if not run.model.learns_scale:
        return noise
    span = max(_range(run)[1], np.ptp(_window(run)))
    refuted = np.flatnonzero(np.mean(abs(noise[:, :DRAWS]) > span, axis=1) > REFUTED)
    if len(refuted):
        noise[refuted[0] :] = span * np.tanh(noise[refuted[0] :] / span)
    return noise


def _histories(run: Run, noise: Array, rng: np.random.Generator) -> Array:
    """Each path's lags. A suspect is a glitch on some, and `noise` blurs what is missing."""
    past, count = run.state.past, noise.shape[1]

    def drawn(lags: Lags) -> Array:
        history, near = _history(run, lags)[:, None], len(lags.response)
        if not lags.unsure:
            return history
        history = np.tile(history, count)
        history[:near] += _root(np.asarray(lags.errors)) @ rng.choice(noise[0], (near, count))
        return history

    if not past.suspect_age:
        return drawn(past.lags)
    is_rival = rng.random(count) < np.dot(
        run.state.belief.linear.weight, run.state.belief.linear.suspicion
    )
    return np.where(is_rival, drawn(past.rival), drawn(past.lags))


def _effects(
    run: Run, linear: _Linear, exog: Array, scale: Array, rng: np.random.Generator
) -> Array:
    """What the regressors add at each step, as their coefficients walk."""
    model, past = run.model, run.state.past
    added = np.zeros((len(exog), len(scale)))
    for k, (column, effect) in enumerate(zip(exog.T, linear.effects, strict=True)):
        centred, slope = column - model.exog_centre[k], model.order + k
        unit = past.exog_unit[k] or abs(centred[(centred != 0).argmax()]) or 1.0
        size = scale**2 / past.exog_power[k] + effect**2
        learned = model.learned[slope] * np.asarray(model.motion.exog_walk)[linear.members] * size
        walk = np.sqrt(learned + model.given[slope] * unit**2) * rng.standard_normal(added.shape)
        added += (centred / unit).clip(-prior.HUGE, prior.HUGE)[:, None] * (
            effect + walk.cumsum(axis=0)
        )
    return added


def _linear(run: Run, weights: Array, count: int, rng: np.random.Generator) -> _Linear:
    """Draws of the linear state. φ has walked one step, as far as the user's rates say."""
    model, order = run.model, run.model.order
    state, members = _draw(run.state.belief.linear, weights, model.slopes + 1, count, rng)
    phi = state[:order] + np.sqrt(model.given[:order][:, None]) * rng.standard_normal(
        (order, count)
    )
    return _Linear(phi, state[order:-1], state[-1], members)


def sample_paths(run: Run, law: Law, exog: Array, count: int, rng: np.random.Generator) -> Array:
    """As (steps, count), in the user's units. Each path keeps the φ that it starts with."""
    model, belief, steps, order = run.model, run.state.belief, len(exog), run.model.order
    values, scales, shapes = _noise(run, law, steps, count, rng)
    values = _credible(run, values)
    history, lags = _histories(run, values, rng), np.asarray(model.lags)

    seed = rng.integers(2**63)  # for both, so that a path keeps its draw where the weights agree
    drawn, damped = (
        _linear(run, weights, min(count, DRAWS), np.random.default_rng(seed))
        for weights in (np.asarray(belief.linear.weight), _lasting(belief.linear, model.linear))
    )
    if steps > 1 and np.asarray(model.is_unknown)[:order].any() and not is_explosive(run):
        index = model.tail_index or min(shapes[0], 2.0)
        losses = _losses(run, damped, values, float(np.median(scales[0])), index)
        damped = _damped(run, damped, losses)
    drawn, damped = (_picked(each, np.arange(count) % DRAWS) for each in (drawn, damped))

    walk = _location_steps(run, damped.members, scales) * rng.standard_normal(
        values.shape, np.float32
    )
    values += walk.cumsum(axis=0)
    # One step cannot run away, so the first is the filter's own prediction.
    values[0] += drawn.location + _effects(run, drawn, exog[:1], scales[0], rng)[0]
    values[1:] += damped.location + _effects(run, damped, exog, scales[0], rng)[1:]
    _recur(lags, drawn.phi, history, values[:1])
    _recur(lags, damped.phi, history, values, start=1)
    limit = np.finfo(float).max / 4 / max(model.unit, 1.0)
    return (values + belief.level).clip(-limit, limit) * model.unit
