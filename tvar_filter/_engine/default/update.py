"""How likely each member finds a value, and what it learns from it.

For a linear member the residual is a Gaussian term, from its doubt about the coefficients, plus
noise. That sum is taken as a mixture of the noise law, widened to hold both, and of a Gaussian.
"""

import math

from stabletable._native import elementary as scalar
from stabletable._native.jit import compact, inline
from stabletable._native.lanes import (
    absolute,
    any_of,
    clip,
    largest,
    maximum,
    minimum,
    quick_exp,
    quick_log,
    sqrt,
    total,
    where,
)
from stabletable._native.structs import spilled
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.banks import condition, counted, moments_of, reweigh, shared
from tvar_filter._engine.default.law import (
    BY_FIRST,
    BY_SECOND,
    BY_Z,
    VALUE,
    anchoring,
    answer,
    differentiate,
    expected_place,
    inner_place,
    shape_value,
    steepness,
    tail_index,
)
from tvar_filter._engine.default.prior import FARTHEST, LEAST_DENSITY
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
    Model,
    Regression,
    Run,
    each,
)
from tvar_filter._engine.lookups import ask, look_up


@inline
def log_scale_of(g: Gaussians) -> tuple[Members, Members]:
    """The log scale's mean and variance."""
    variance = g.cov[BASE, BASE] + 2.0 * g.cov[BASE, BURST] + g.cov[BURST, BURST]
    return g.mean[BASE] + g.mean[BURST], maximum(variance, 0.0)


@compact
def expect_noise(run: Run, belief: Belief) -> None:
    """Each noise member's own noise; then that which goes with each linear member, and with all."""
    fit, own, overall, g = run.linear_fit, run.noise_fit, run.overall, belief.noise.gaussians
    log_scale, variance = log_scale_of(g)
    own.reach = sqrt(variance)
    own.squared_scale = quick_exp(2.0 * log_scale)
    own.first = expected_place(g.mean[FIRST], g.cov[FIRST, FIRST])
    own.second = inner_place(g.mean[SECOND], g.cov[SECOND, SECOND])

    per_weight = 1.0 / belief.linear.weight
    fit.squared_scale = quick_exp(2.0 * shared(belief.linear, log_scale) * per_weight)
    fit.first = shared(belief.linear, own.first) * per_weight
    fit.second = shared(belief.linear, own.second) * per_weight

    weight = counted(belief.noise.weight)
    middle = total(weight * log_scale)
    overall.scale = scalar.quick_exp(middle)
    overall.scale_doubt = total(weight * (variance + (log_scale - middle) * (log_scale - middle)))
    overall.first, overall.second = total(weight * own.first), total(weight * own.second)


@compact
def project(
    run: Run, belief: Belief, row: Regression, rival: Regression, suspicion: Members
) -> None:
    """The mean and variance of each member's linear term, and the centre and width over all.

    A member whose suspicion is over a half takes its regressors from the rival row.
    """
    fit, overall, g = run.linear_fit, run.overall, belief.linear.gaussians
    for i in range(len(row.x)):
        fit.x[i] = where(suspicion > 0.5, rival.x[i], row.x[i])
    fit.centre, variance = moments_of(g, fit.x, fit.gain)
    fit.variance = minimum(variance, FARTHEST**2)

    weight, is_rival = counted(belief.linear.weight), total(belief.linear.weight * suspicion) > 0.5
    overall.stretch = rival.stretch if is_rival else row.stretch
    _agree(run, weight)


@inline
def _agree(run: Run, weight: Members) -> None:
    """The centre and width over all. Under heavy tails a far minority must sway neither."""
    fit, overall, per_core = run.linear_fit, run.overall, 1.0 / run.model.core
    own = (overall.scale * overall.stretch) ** 2 + fit.variance * per_core
    apart = clip(fit.centre - total(weight * fit.centre), -FARTHEST, FARTHEST)
    trust = weight / (own + apart * apart * per_core)
    overall.centre = total(trust * (1.0 / total(trust)) * fit.centre)
    apart = clip(fit.centre - overall.centre, -FARTHEST, FARTHEST)
    log_width = 0.5 * quick_log(own + apart * apart * per_core)
    middle = total(weight * log_width)
    overall.width = scalar.quick_exp(middle)
    overall.width_doubt = total(weight * (log_width - middle) * (log_width - middle))


@inline
def _ask_linear(run: Run, target: float) -> Members:
    """Returns the logarithm of the widened law's share, which leaves the far tails as they were."""
    model, fit, stretch = run.model, run.linear_fit, run.overall.stretch
    noise = fit.squared_scale * (stretch * stretch)
    precision = 1.0 / (noise + fit.variance * (1.0 / model.core))
    fit.per_width, fit.noise_share = sqrt(precision), clip(noise * precision, LEAST_DENSITY, 1.0)
    fit.z = clip((target - fit.centre) * fit.per_width, -FARTHEST, FARTHEST)
    first = shape_value(model.shapes[0], fit.first)
    second = shape_value(model.shapes[1], fit.second)
    ask(run.lookups, 0, fit.z + second * anchoring(model, first)[1], first, second)
    fit.tail_index = tail_index(model, first)
    return 0.5 * fit.tail_index * quick_log(fit.noise_share)


@inline
def _ask_noise(run: Run, bank: Bank, target: float) -> None:
    """Each noise member meets the linear members that go with it, merged, at two scales."""
    model, fit, own, stretch = run.model, run.linear_fit, run.noise_fit, run.overall.stretch
    trust = fit.noise_share * fit.noise_share
    per_trust = 1.0 / (shared(bank, trust) + LEAST_DENSITY)
    centres = clip(fit.centre, -FARTHEST, FARTHEST)
    centre, squares = shared(bank, trust * centres) * per_trust, each(0.0)
    trusts, places, variances = spilled(trust), spilled(centres), spilled(fit.variance)
    for k in range(prior.MEMBERS):  # about each one's own centre, so that no squares cancel
        apart = places[k] - centre
        squares += (bank.joint[k] * trusts[k]) * (variances[k] + apart * apart)
    doubt = squares * per_trust * (1.0 / model.core)
    first = shape_value(model.shapes[0], own.first)
    second = shape_value(model.shapes[1], own.second)
    noise = own.squared_scale * (stretch * stretch)
    precision = 1.0 / (noise + doubt)
    own.per_width, own.spread = (
        sqrt(precision),
        minimum(own.reach, prior.MOST_REACH) * noise * precision,
    )
    own.z = clip((target - centre) * own.per_width, -FARTHEST, FARTHEST)
    own.alpha, own.beta = first, second
    if not model.is_stable:
        for k in range(2):
            ask(run.lookups, 1 + k, own.z * quick_exp((1 - 2 * k) * own.spread), first, second)
        look_up(run.lookups, run.lookups.logpdf, 3 * prior.MEMBERS)
        own.narrow, own.wide = answer(run, 1, VALUE), answer(run, 2, VALUE)
    ask(run.lookups, 1, own.z + second * anchoring(model, first)[1], first, second)


@inline
def _extrapolate(run: Run) -> None:
    """A stable law's log density at the two scales, from its value and slope between them.

    It is taken to bend as a Student t does that has the same curvature on average.
    """
    own, z = run.noise_fit, run.noise_fit.z
    alpha, beta, own.shift = own.alpha, own.beta, each(0.0)
    # The values pin down a skewed law's steep side, so that stays put as the scale and alpha vary.
    if run.model.is_coupled and any_of(alpha < prior.COUPLED_BELOW):
        skew = beta * clip((prior.COUPLED_BELOW - alpha) * (1 / prior.COUPLING_RANGE), 0.0, 1.0)
        anchored, anchor = anchoring(run.model, alpha)
        skew *= 1.0 - anchored
        own.shift = (beta * anchor - prior.SHIFT * skew / alpha) / alpha
        z += prior.PIVOT * skew
    far, lean = z * z * sqrt(2.0 - alpha), beta * beta
    near = alpha * alpha * alpha * (1.0 + prior.SKEW_BEND * lean * lean * (2.0 - alpha))
    tail = far / (near + far) + prior.LEAST_TAIL
    fall, grown = minimum(answer(run, 1, BY_Z) * z, 1.0) / (2.0 * tail), quick_exp(2.0 * own.spread)
    value = answer(run, 1, VALUE)
    own.narrow = value + fall * quick_log(1.0 + tail * (grown - 1.0))
    own.wide = value + fall * quick_log(1.0 + tail * (1.0 / grown - 1.0))


@compact
def weigh(run: Run, belief: Belief, target: float, is_trial: bool) -> None:
    """Look up every member's points. Densities are left as multiples of exp(`overall.peak`).

    A trial gives the linear members' likelihoods, and nothing to learn from.
    """
    model, fit, overall = run.model, run.linear_fit, run.overall
    log_share = _ask_linear(run, target)
    if is_trial:
        look_up(run.lookups, run.lookups.logpdf, prior.MEMBERS)
    else:
        _ask_noise(run, belief.noise, target)
        differentiate(run)
        if model.is_stable:
            _extrapolate(run)
    log_heavy = log_share + answer(run, 0, VALUE)
    log_gaussian = (-0.5 / model.core) * fit.z * fit.z - model.log_normaliser
    overall.peak, overall.glitch = largest(maximum(log_heavy, log_gaussian)), 0.0
    miss = abs(target - overall.centre)
    if model.has_glitches and miss > prior.SURPRISE * overall.width:
        log_glitch = scalar.quick_log(prior.GLITCH_RATE / (prior.GLITCH_RANGE * miss))
        overall.peak = max(overall.peak, log_glitch)
        overall.glitch = scalar.quick_exp(log_glitch - overall.peak)
    fit.share = quick_exp(log_share)
    fit.heavy = quick_exp(log_heavy - overall.peak) * fit.per_width
    fit.gaussian = (1.0 - fit.share) * quick_exp(log_gaussian - overall.peak) * fit.per_width
    both = fit.heavy + fit.gaussian
    overall.density = total(belief.linear.weight * both) + overall.glitch + LEAST_DENSITY
    fit.likelihood = both + (overall.glitch + prior.LEAST_LIKELIHOOD * overall.density)


@inline
def _fade(model: Model, g: Gaussians) -> Members:
    """The share that φ forgets, as in recursive least squares: most where it is least known.

    On a series of φ's own spectrum, one row would leave each coefficient a variance of about
    1 + Σφ². Forgetting stops short of that, so lags that never move wind nothing up.
    """
    doubt, size = each(0.0), each(1.0)
    for k in range(model.order):
        doubt += model.learned[k] * g.cov[k, k]
        size += g.mean[k] * g.mean[k]
    return where(doubt < prior.MOST_FADED * model.order * size, model.motion.phi_fade, 0.0)


@inline
def _least_squares(run: Run, belief: Belief) -> tuple[float, float]:
    """The slope and the bend of a member whose noise has light tails and a slow scale.

    It learns most from the loud rows that the others pass over, such as heartbeats, and so is
    ready when they come again.
    """
    fit, k, df = run.linear_fit, prior.PLAIN, prior.PLAIN_DF
    error, doubt = fit.z[k] / fit.per_width[k], fit.variance[k]
    power = belief.plain_power or 2.0 * fit.squared_scale[k] * run.overall.stretch**2
    square = min(error * error / (power + doubt), FARTHEST)
    weight = (df + 1.0) / (df + square)
    belief.plain_power = max(power * (1.0 + prior.PLAIN_RATE * (weight * square - 1.0)), 1e-200)
    bend = weight / (power + weight * doubt)
    return error * bend, bend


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
        peak = quick_exp(prior.SHARPENING * minimum(1.0 - 1.0 / fit.tail_index, 0.0))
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
    is_plain, (plain_slope, plain_bend) = model.linear.is_plain > 0.0, _least_squares(run, belief)
    slope = where(is_plain, plain_slope, mean * fit.per_width)
    bend = where(is_plain, plain_bend, bend * fit.per_width * fit.per_width)
    g = belief.linear.gaussians
    condition(g, fit.gain, slope, bend, _fade(model, g), model.faded)


@inline
def _learn_noise(run: Run, bank: Bank) -> Members:
    """Move each member along its score. Returns its likelihood over that of its linear members."""
    model, fit, own, g = run.model, run.linear_fit, run.noise_fit, bank.gaussians
    share, peak = 0.5 * shared(bank, fit.share) * own.per_width, run.overall.peak
    narrow = share * quick_exp(minimum(own.narrow + own.spread - peak, prior.MOST_GAIN))
    wide = share * quick_exp(minimum(own.wide - own.spread - peak, prior.MOST_GAIN))
    mass = narrow + wide + shared(bank, fit.likelihood - fit.heavy) + LEAST_DENSITY
    per_mass = 1.0 / mass
    by_scale = (wide - narrow) * per_mass / maximum(own.reach, 1e-9)
    own_share = 2.0 * sqrt(narrow * wide) * per_mass  # of the scale between, where the slopes hold
    by_first = answer(run, 1, BY_FIRST) + answer(run, 1, BY_Z) * own.shift
    by_first *= own_share * steepness(model.shapes[0], own.first)
    by_second = answer(run, 1, BY_SECOND) + answer(run, 1, BY_Z) * anchoring(model, own.alpha)[1]
    by_second *= own_share * steepness(model.shapes[1], own.second)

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
        1.0 / (1.0 + prior.LEFTOVER * own.shift * own.shift + moved * (1 / prior.MOST_LEARNED)),
        each(0.0),
        0,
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
    log_miss = max(scalar.quick_log(max(miss, LEAST_DENSITY)), row.least_log_scale)
    before = min(max(belief.log_miss - log_miss, -prior.MISS_REACH), prior.MISS_REACH)
    belief.log_miss = log_miss + prior.MISS_MEMORY * before
    belief.previous = value
    is_hushed = belief.log_miss < scalar.quick_log(prior.HUSH * overall.scale)
    belief.is_surprised = is_hushed or abs(belief.push) >= prior.MOST_PUSH


@compact
def learn(run: Run, belief: Belief, row: Regression, allowance: Members) -> None:
    """`allowance` is a factor on the linear members' likelihoods."""
    _learn_linear(run, belief)
    lead = _learn_noise(run, belief.noise) if run.model.learns_noise else each(1.0)
    reweigh(belief, run.linear_fit.likelihood * (1.0 / run.overall.density) * allowance, lead)
    _note_residual(run, belief, row)
