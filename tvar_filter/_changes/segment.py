"""A segment's model: an autoregression with a trend and Student t noise, learned row by row.

Each lane is one guess at where the present segment began. It holds a Gaussian over the linear
parameters (coefficients, intercept, trends), one over the log scale and one over the log degrees of
freedom. Values are measured from a centre that follows the series.
"""

import math

from stabletable._native.jit import helper
from stabletable._native.lanes import (
    Lanes,
    absolute,
    clip,
    exp,
    filler,
    log_normal,
    maximum,
    minimum,
    sqrt,
    where,
)
from stabletable._native.structs import Struct, Symmetric, Vector, shaped


class Guesses(Lanes):
    WIDTH = 16


class Setting(Struct):
    """What all guesses share."""

    lags: Vector[int] = shaped("order")
    exog: Vector[float] = shaped("regressors")  # this row's
    newest: int  # the last value's place in the ring of past values
    centre: float
    least_scale: float
    bound: float  # on the size of a stand-in for a missing value
    coefficient_drift: float  # the variance of its step a row
    coefficient_bend: float  # that of its trend's step
    level_drift: float  # likewise for the intercept, in squared scales
    level_bend: float
    scale_drift: float
    tail_drift: float


class Bank(Struct):
    """The guesses that began with one kind of change."""

    weight: Guesses
    born: Guesses
    mean: Vector[Guesses] = shaped("size")
    cov: Symmetric[Guesses] = shaped("size")
    log_scale: Guesses
    log_scale_var: Guesses
    log_df: Guesses
    log_df_var: Guesses
    past: Vector[Guesses] = shaped("memory")  # a ring, with glitches and gaps replaced
    doubt: Guesses  # the probability that the last value was a glitch
    last_error: Guesses
    unsure: Guesses  # the variance that missing lags add to the prediction
    given: Guesses  # where positive, the row's density: the row was a leap, and teaches nothing
    leap: Guesses  # of the level, at this row
    row: Vector[Guesses] = shaped("size")  # the regressors
    gain: Vector[Guesses] = shaped("size")


fill = filler(Guesses)
_LOG_DF_RANGE = math.log(0.5), math.log(50.0)
_NODE = math.sqrt(3)  # Gauss-Hermite's three points are 0 and ± this, with weights 2/3 and 1/6
_GLITCH = 2e-3  # the share of values that are wild, and that the series does not follow on from
_GLITCH_WIDTH = 10.0  # in scales
_GLITCH_PROOF = 100.0  # how much better the next value must fit without one
_TRUST = 0.8  # of a row's information, so that the errors of early approximations fade
_MOST_VARIANCE = 2.0  # of a logarithm: three points cover no more
_LEAST_DENSITY = 1e-250


@helper
def wild_density(x: Guesses, width: Guesses) -> Guesses:
    """A law whose tails are heavier than any power's, so that no size counts against it."""
    reach = width + absolute(x)
    decades = 1 + log_normal(reach / width)
    return 0.5 / (reach * decades * decades)


@helper
def _student_constant(df: Guesses) -> Guesses:
    """The density at 0, to 0.2%."""
    return sqrt(sqrt((df * df + 3 * df + 2.5) / 4) * df / math.pi) / (df + 1)


@helper
def _student_kernel(square: Guesses, df: Guesses) -> Guesses:
    return exp(maximum(-0.5 * (df + 1) * log_normal(1 + square / df), -550.0))


@helper
def squared_scale(log_scale: Guesses, df: Guesses) -> Guesses:
    """`log_scale` is that of the scale times 1 + 1 / df, which data tell apart from df."""
    scale = exp(log_scale) * df / (df + 1)
    return scale * scale


@helper
def intercept_place(setting: Setting) -> int:
    """The linear parameters are the coefficients, the intercept, then their trends in reverse."""
    return len(setting.lags) + len(setting.exog)


@helper
def _add(bank: Bank, target: int, first: int, stop: int, factor: Guesses) -> None:
    """Add to one linear parameter a multiple of the sum of some others."""
    cov, gain = bank.cov, bank.gain
    for i in range(len(gain)):
        total = fill(0.0)
        for j in range(first, stop):
            total += cov[i, j]
        gain[i] = factor * total
    own = gain[target]
    for j in range(first, stop):
        bank.mean[target] += factor * bank.mean[j]
        own += factor * gain[j]
    for i in range(len(gain)):
        cov[i, target] += gain[i]
    cov[target, target] += own


@helper
def drift(bank: Bank, setting: Setting, move: Guesses) -> None:
    """Go on by a row, in which the centre moved by `move`."""
    cov, order, intercept = bank.cov, len(setting.lags), intercept_place(setting)
    _add(bank, intercept, 0, order, move)
    bank.mean[intercept] -= move
    variance = exp(2 * bank.log_scale)
    for trend in range(intercept + 1, len(bank.mean)):
        target = 2 * intercept + 1 - trend
        _add(bank, target, trend, trend + 1, fill(1.0))
        if target == intercept:
            cov[trend, trend] += setting.level_bend * variance
        else:
            unit = fill(1.0) if target < order else variance
            cov[trend, trend] += setting.coefficient_bend * unit
    cov[intercept, intercept] += setting.level_drift * variance
    for j in range(intercept):
        cov[j, j] += setting.coefficient_drift * (fill(1.0) if j < order else variance)
    bank.log_scale_var += setting.scale_drift
    bank.log_df_var = minimum(bank.log_df_var + setting.tail_drift, _MOST_VARIANCE)


@helper
def predict(bank: Bank, setting: Setting) -> Guesses:
    order, intercept = len(setting.lags), intercept_place(setting)
    for j in range(order):
        place = setting.newest - setting.lags[j] + 1
        bank.row[j] = bank.past[place + len(bank.past) * (place < 0)] - setting.centre
    for j in range(len(setting.exog)):
        bank.row[order + j] = setting.exog[j]
    bank.row[intercept] = 1.0
    predicted = fill(setting.centre)
    for j in range(intercept + 1):
        predicted += bank.mean[j] * bank.row[j]
    return predicted


@helper
def _spread(bank: Bank, setting: Setting) -> Guesses:
    """The prediction's variance from all but the noise. Leaves cov·row in `gain`."""
    size, spread = len(bank.mean), bank.unsure
    for i in range(size):
        total = fill(0.0)
        for j in range(intercept_place(setting) + 1):
            total += bank.cov[i, j] * bank.row[j]
        bank.gain[i] = total
        spread += total * bank.row[i]
    return maximum(spread, 0.0)


@helper
def _settle_glitch(bank: Bank, setting: Setting, error: Guesses) -> Guesses:
    """Decide if the last value was a glitch, by whether this one follows on from it.

    Returns this value's error, given that decision.
    """
    df = exp(bank.log_df)
    variance = squared_scale(bank.log_scale, df)
    without = error + bank.mean[0] * bank.last_error
    real = _student_kernel(error * error / variance, df) + _LEAST_DENSITY
    false = _student_kernel(without * without / variance, df) + _LEAST_DENSITY
    either = (1 - bank.doubt) * real + bank.doubt * false
    was_glitch = (bank.doubt * false > 0.5 * either) & (false > _GLITCH_PROOF * real)
    bank.weight *= where(bank.given > 0, 1.0, either / where(was_glitch, false, real))
    removed = where(was_glitch, bank.last_error, 0.0)
    bank.past[setting.newest] -= removed
    bank.row[0] = bank.past[setting.newest] - setting.centre
    return where(was_glitch, without, error)


@helper
def _learn_noise(
    bank: Bank, setting: Setting, error: Guesses, spread: Guesses, taught: Guesses
) -> Guesses:
    """Update the scale and the tail by quadrature. Returns the error's density."""
    scale_step, df_step = _NODE * sqrt(bank.log_scale_var), _NODE * sqrt(bank.log_df_var)
    scale, factor = exp(bank.log_scale), exp(scale_step)
    glitch = _GLITCH * wild_density(error, _GLITCH_WIDTH * scale)
    # No error counts as less than the least scale, or ties would pass for heavy tails.
    square = error * error + setting.least_scale**2
    density = scale_1 = scale_2 = df_1 = df_2 = fill(0.0)
    for i in range(-1, 2):
        df = exp(bank.log_df + i * df_step)
        constant, node = _student_constant(df), scale / factor * df / (df + 1)
        for j in range(-1, 2):
            precision = 1 / (node * node + spread)
            real = constant * sqrt(precision) * _student_kernel(square * precision, df)
            share = (real + glitch) * ((4 - 3 * i * i) * (4 - 3 * j * j) / 36)
            density += share
            scale_1, scale_2 = scale_1 + j * share, scale_2 + j * j * share
            df_1, df_2 = df_1 + i * share, df_2 + i * i * share
            node *= factor
    per = 1 / density
    scale_1, df_1 = scale_1 * per, df_1 * per
    # Three points can overstate what one row tells, so a variance falls by two thirds at most.
    scale_left = clip(3 * (scale_2 * per - scale_1 * scale_1), 1 / 3, 1.5)
    df_left = clip(3 * (df_2 * per - df_1 * df_1), 1 / 3, 1.5)
    log_scale = bank.log_scale + taught * scale_1 * scale_step
    bank.log_scale = maximum(log_scale, math.log(setting.least_scale))
    bank.log_df = clip(bank.log_df + taught * df_1 * df_step, _LOG_DF_RANGE[0], _LOG_DF_RANGE[1])
    bank.log_scale_var *= 1 + taught * _TRUST * (scale_left - 1)
    bank.log_scale_var = minimum(bank.log_scale_var, _MOST_VARIANCE)
    bank.log_df_var *= 1 + taught * _TRUST * (df_left - 1)
    bank.doubt = taught * minimum(glitch * per, 1 - 1e-9)
    return density


@helper
def _learn_linear(bank: Bank, error: Guesses, spread: Guesses, taught: Guesses) -> None:
    """Kalman's update, with the noise's variance weighted as Student's t has it."""
    df = exp(bank.log_df)
    variance = squared_scale(bank.log_scale, df)
    noise = variance * (df + error * error / (variance + spread)) / (df + 1)
    trust = taught * (1 - bank.doubt)
    step = trust * error / (spread + noise)
    lost = trust / (spread + noise * (df + 3) / (df + 1) / _TRUST)
    for i in range(len(bank.mean)):
        bank.mean[i] += step * bank.gain[i]
        scaled = lost * bank.gain[i]
        for j in range(i + 1):
            bank.cov[i, j] -= scaled * bank.gain[j]


@helper
def update(bank: Bank, setting: Setting, value: float, scored: bool) -> None:
    """Weigh each guess by the value's density, and learn from it."""
    predicted, following = predict(bank, setting), (setting.newest + 1) % len(bank.past)
    has_last = len(setting.lags) > 0 and setting.lags[0] == 1
    if math.isnan(value):
        if has_last:
            carried = minimum(bank.mean[0] * bank.mean[0], 1.0)
            bank.unsure = carried * (bank.unsure + exp(2 * bank.log_scale))
        bank.past[following] = clip(predicted, -setting.bound, setting.bound)
        bank.doubt = fill(0.0)
        return
    if scored:
        error = value - predicted
        if has_last:
            error = _settle_glitch(bank, setting, error)
        spread, taught = _spread(bank, setting), where(bank.given > 0, 0.0, 1.0)
        density = _learn_noise(bank, setting, error, spread, taught)
        _learn_linear(bank, error, spread, taught)
        bank.weight *= where(bank.given > 0, bank.given, density)
        bank.last_error = error
    bank.past[following] = value
    bank.given = bank.unsure = fill(0.0)
