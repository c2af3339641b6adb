"""What the members learn from a value that has been weighed."""

import math

from stabletable._native import elementary as scalar
from stabletable._native.jit import compact, inline
from stabletable._native.lanes import (
    absolute,
    any_of,
    clip,
    exp,
    maximum,
    minimum,
    sqrt,
    total,
    where,
)
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.banks import reweigh, shared
from tvar_filter._engine.default.gaussians import condition
from tvar_filter._engine.default.prior import LEAST_DENSITY
from tvar_filter._engine.default.shapes import steepness
from tvar_filter._engine.default.slopes import BY_FIRST, BY_SECOND, BY_Z, VALUE, answer
from tvar_filter._engine.default.state import (
    BASE,
    BURST,
    FIRST,
    NOISE_SIZE,
    SECOND,
    Bank,
    Belief,
    Gaussians,
    Members,
    Regression,
    each,
)
from tvar_filter._engine.default.workspace import Model, Run


@inline
def _fade(model: Model, g: Gaussians) -> Members:
    """The share that φ forgets, as in recursive least squares: most where it is least known.

    On a series of φ's own spectrum, one row would leave each coefficient a variance of about
    1 + Σφ². Forgetting stops short of that, so lags that never move wind nothing up.
    """
    doubt, size = each(0.0), each(1.0)
    for k in range(model.order):
        doubt += model.faded[k] * g.cov[k, k]
        size += g.mean[k] * g.mean[k]
    return where(doubt < prior.MOST_FADED * model.order * size, model.motion.phi_fade, 0.0)


@inline
def _learn_linear(run: Run, belief: Belief) -> None:
    """Match the moments of each member's posterior, over the three explanations of its residual."""
    model, fit = run.model, run.linear_fit
    per_likelihood, per_core = 1.0 / fit.likelihood, 1.0 / model.core
    heavy, gaussian = fit.heavy * per_likelihood, fit.gaussian * per_likelihood
    if model.is_gaussian:  # Kalman's update, exactly
        heavy, gaussian = each(0.0), 1.0 - run.overall.glitch * per_likelihood

    peak = per_peak = each(1.0)  # the law's, in widths
    if any_of(fit.tail_index < 1.0):
        peak = exp(prior.SHARPENING * minimum(1.0 - 1.0 / fit.tail_index, 0.0))
        per_peak = 1.0 / peak
    slope = clip(-answer(run, 0, BY_Z), -prior.STEEPEST * per_peak, prior.STEEPEST * per_peak)
    bend = maximum(slope * fit.z + belief.information, 0.0) / (peak * peak + fit.z * fit.z)
    # On average a log density's bend is its slope squared, whatever the law.
    short = total(belief.linear.weight * heavy * peak * peak * (slope * slope - bend))
    belief.information = max(belief.information + prior.INFORMATION_RATE * short, 0.0)
    # A peak sharper than the Gaussian's would teach a doubtful member more than there is to know.
    sharpness = maximum(model.core * bend - 1.0, 0.0)
    sharpness += prior.TAIL_DAMPING * (2.0 - fit.tail_index) * per_peak
    damping = 1.0 / (1.0 + prior.DAMPING * (1.0 - fit.noise_share) * sharpness)
    slope, bend = slope * damping, bend * damping

    pull = clip(fit.z, -prior.FARTHEST_PULL, prior.FARTHEST_PULL) * per_core
    mean = heavy * slope + gaussian * pull
    disagreement = heavy * (slope - mean) * (slope - mean) + gaussian * (pull - mean) * (
        pull - mean
    )
    disagreement += (1.0 - heavy - gaussian) * mean * mean
    bend = maximum(heavy * bend + gaussian * per_core - disagreement, -prior.MOST_UNLEARNED)
    precision = fit.per_width * fit.per_width
    g, fade = belief.linear.gaussians, _fade(model, belief.linear.gaussians)
    condition(g, fit.gain, mean * fit.per_width, bend * precision, fade, model.faded)


@inline
def _learn_noise(run: Run, bank: Bank) -> Members:
    """Move each member along its score. Returns its likelihood over that of its linear members."""
    model, fit, own, g = run.model, run.linear_fit, run.noise_fit, bank.gaussians
    share, peak = 0.5 * shared(bank, fit.share) * own.per_width, run.overall.peak
    narrow = share * exp(minimum(own.narrow + own.spread - peak, prior.MOST_GAIN))
    wide = share * exp(minimum(own.wide - own.spread - peak, prior.MOST_GAIN))
    mass = narrow + wide + shared(bank, fit.likelihood - fit.heavy) + LEAST_DENSITY
    per_mass = 1.0 / mass
    by_scale, own_share = (
        (wide - narrow) * per_mass / maximum(own.reach, 1e-9),
        (narrow + wide) * per_mass,
    )
    by_first = answer(run, 1, BY_FIRST) + answer(run, 1, BY_Z) * own.shift
    by_first *= own_share * steepness(model.shapes[0], own.first)
    by_second = answer(run, 1, BY_SECOND) * own_share * steepness(model.shapes[1], own.second)

    gain = run.apart
    for k in range(NOISE_SIZE):
        gain[k] = (g.cov[k, BASE] + g.cov[k, BURST]) * by_scale
        gain[k] += g.cov[k, FIRST] * by_first + g.cov[k, SECOND] * by_second
    moved = gain[FIRST] * by_first + gain[SECOND] * by_second
    moved = absolute(moved + (gain[BASE] + gain[BURST]) * by_scale)  # in deviations, squared
    condition(
        g,
        gain,
        1.0 / sqrt(1.0 + moved * prior.MOST_MOVE**-2),
        1.0 / (1.0 + moved * (1 / prior.MOST_LEARNED)),
        each(0.0),
        model.faded,
    )
    return maximum(mass / (shared(bank, fit.likelihood) + LEAST_DENSITY), prior.LEAST_LIKELIHOOD)


@inline
def _note_residual(run: Run, belief: Belief, row: Regression) -> None:
    overall, value = run.overall, row.target + row.level
    error = row.target - overall.centre
    belief.push = min(max(-error / overall.width, -prior.MOST_PUSH), prior.MOST_PUSH)
    # Where the location is lost, the steps show the scale and the residuals do not.
    step = math.inf if row.may_be_stuck else abs(value - belief.previous)
    miss = min(abs(error), prior.STEPS_PER_MISS * step)
    log_miss = max(scalar.log(miss), row.least_log_scale)
    before = min(max(belief.log_miss - log_miss, -prior.MISS_REACH), prior.MISS_REACH)
    belief.log_miss = log_miss + prior.MISS_MEMORY * before
    belief.previous = value
    is_hushed = belief.log_miss < scalar.log_normal(prior.HUSH * overall.scale)
    belief.is_surprised = is_hushed or abs(belief.push) >= prior.MOST_PUSH


@compact
def learn(run: Run, belief: Belief, row: Regression, allowance: Members) -> None:
    """`allowance` is a factor on the linear members' likelihoods."""
    _learn_linear(run, belief)
    lead = _learn_noise(run, belief.noise) if run.model.learns_noise else each(1.0)
    reweigh(belief, run.linear_fit.likelihood * (1.0 / run.overall.density) * allowance, lead)
    _note_residual(run, belief, row)
