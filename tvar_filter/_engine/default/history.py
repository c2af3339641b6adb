"""The past that every member shares: the lags, gaps in them, and the series' level and grain."""

import math

from stabletable._native import elementary as scalar
from stabletable._native.jit import compact, inline
from stabletable._native.lanes import absolute, minimum, smallest, total, where
from stabletable._native.structs import Vector
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.banks import counted
from tvar_filter._engine.default.law import shape_value, tail_index
from tvar_filter._engine.default.prior import MEMBERS, WINDOW
from tvar_filter._engine.default.state import Lags, Model, Past, Regression, Run, each, group_of


@inline
def _lag(lags: Lags, time: int, back: int) -> float:
    return lags.values[(time - back) & (len(lags.values) - 1)]


@inline
def recent(past: Past, back: int) -> float:
    """A present value, with 1 for the latest."""
    return past.window[(past.present + WINDOW - back) % WINDOW]


@compact
def _tail_index(run: Run) -> float:
    return tail_index(run.model, shape_value(run.model.shapes[0], each(run.overall.first)))[0]


@compact
def _shared_error(model: Model, lags: Lags, phi: Vector[float], back: int) -> float:
    """The covariance of a near lag's error with that of Σ φ·lag."""
    shared = 0.0
    for k in range(model.order):
        if model.lags[k] <= len(lags.response):
            shared += lags.errors[back, model.lags[k] - 1] * phi[k]
    return shared


@compact
def _doubt(model: Model, lags: Lags, phi: Vector[float]) -> float:
    """The variance of Σ φ·lag, in scales."""
    doubt = 0.0
    for k in range(model.order):
        if model.lags[k] <= len(lags.response):
            doubt += phi[k] * _shared_error(model, lags, phi, model.lags[k] - 1)
    return min(max(doubt, 0.0), prior.MOST_DOUBT)


@compact
def _is_stable(run: Run, phi: Vector[float], damping: float) -> bool:
    """Whether the roots, times the damping, lie in the unit circle: the Schur–Cohn test."""
    model, a = run.model, run.polynomial
    reach = model.lags[model.order - 1]
    for j in range(reach):
        a[reach & 1, j] = 0.0
    for k in range(model.order):
        a[reach & 1, model.lags[k] - 1] = phi[k] * math.exp(model.lags[k] * math.log(damping))
    for degree in range(reach, 0, -1):
        now, last = degree & 1, a[degree & 1, degree - 1]
        if not abs(last) < 1:
            return False
        for j in range(degree - 1):
            a[1 - now, j] = (a[now, j] + last * a[now, degree - 2 - j]) / (1 - last * last)
    return True


@compact
def _open_gap(run: Run, lags: Lags) -> None:
    """Hold the coefficients as they are, damped if they would explode."""
    model, linear = run.model, run.state.belief.linear
    loss = 0.0
    while loss < 1 and not _is_stable(run, run.phi, 1 - loss):
        loss = max(2 * loss, prior.LEAST_DAMPING)
    for k in range(model.order):
        lags.phi[k] = run.phi[k] * max(1 - loss, 0.0) ** float(model.lags[k])
    lags.intercept = total(counted(linear.weight) * linear.gaussians.mean[model.slopes])
    lags.powers = lags.squares = 0.0
    for j in range(len(lags.response)):
        lags.response[j] = 0.0


@compact
def _follow_gap(run: Run, lags: Lags, value: float) -> float:
    """A Kalman filter on the errors of the near lags. Returns the value, or its estimate."""
    model, row, near = run.model, run.row, len(lags.response)
    linear, time, is_missing = run.state.belief.linear, run.state.belief.time - 1, math.isnan(value)
    weight = counted(linear.weight)
    for k in range(model.order):
        run.phi[k] = total(weight * linear.gaussians.mean[k])
    if is_missing and not lags.missing:
        _open_gap(run, lags)
    expected, response = row.level + lags.intercept, 0.0 if lags.missing else 1.0
    for k in range(model.order):
        expected += lags.phi[k] * (_lag(lags, time, model.lags[k]) - row.level)
        if model.lags[k] <= near:
            response += lags.phi[k] * lags.response[model.lags[k] - 1]
    for k in range(model.order, model.slopes):
        expected += total(weight * linear.gaussians.mean[k]) * row.x[k]

    shared, variance = run.shared_error, 1.0 + _doubt(model, lags, lags.phi)
    for j in range(near):
        shared[j] = _shared_error(model, lags, lags.phi, j)
    learned = 0.0 if is_missing else 1.0 / variance
    lags.unsure = near if is_missing else lags.unsure - 1
    kept = 1.0 if lags.unsure and variance < prior.MOST_DOUBT else 0.0
    for i in range(near - 1, 0, -1):
        for j in range(near - 1, 0, -1):
            before = lags.errors[i - 1, j - 1]
            lags.errors[i, j] = kept * (before - learned * shared[i - 1] * shared[j - 1])
    for i in range(near - 1, 0, -1):
        lags.errors[i, 0] = lags.errors[0, i] = kept * is_missing * shared[i - 1]
        lags.response[i] = lags.response[i - 1]
    lags.errors[0, 0], lags.response[0] = is_missing * variance, response

    if is_missing:
        lags.missing += 1
        ahead = 0.0
        for k in range(model.order):
            if model.lags[k] <= near:
                ahead += lags.phi[k] * lags.response[model.lags[k] - 1]
        lags.powers += abs(ahead) ** _tail_index(run)
        lags.squares += ahead * ahead
        return min(max(expected, -prior.HUGE), prior.HUGE)
    lags.missing = 0
    reach = prior.SURPRISE * run.overall.scale * math.sqrt(variance)
    miss = min(max(value - expected, -reach), reach)
    for j in range(near):
        lags.values[(time - 1 - j) & (len(lags.values) - 1)] += learned * shared[j] * miss
    return value


@inline
def push_lag(run: Run, lags: Lags, value: float) -> None:
    """Make the row's value, or its estimate if it is NaN, the first lag."""
    if len(lags.response) and (lags.unsure or math.isnan(value)):
        value = _follow_gap(run, lags, value)
    if run.model.order:
        value = run.row.level + run.overall.centre if math.isnan(value) else value
        lags.values[(run.state.belief.time - 1) & (len(lags.values) - 1)] = value


@compact
def read_lags(run: Run, lags: Lags, row: Regression) -> None:
    for k in range(run.model.order):
        row.x[k] = _lag(lags, run.state.belief.time, run.model.lags[k]) - row.level


@compact
def stretch_of(run: Run, lags: Lags) -> float:
    """The factor by which what is unknown of these lags widens the noise."""
    if not (lags.unsure and lags.squares > 1e-100):
        return 1.0
    # Many heavy-tailed errors add up to more than their squares say.
    index, share = _tail_index(run), _doubt(run.model, lags, lags.phi) / lags.squares
    return min((1.0 + lags.powers * share ** (0.5 * index)) ** (1 / index), prior.MOST_DOUBT)


@compact
def read_regressor(run: Run, k: int, value: float) -> None:
    """A regressor gets its unit when it first moves. A missing one keeps its last value."""
    past, row = run.state.past, run.row
    if not math.isnan(value):
        past.exog[k] = value - run.model.exog_centre[k]
    if past.exog_unit[k] == 0:
        past.exog_unit[k] = abs(past.exog[k])
    x = past.exog[k] / past.exog_unit[k] if past.exog_unit[k] else 0.0
    row.x[run.model.order + k] = x = min(max(x, -prior.HUGE), prior.HUGE)
    if x:
        past.exog_power[k] += prior.POWER_RATE * (max(x * x, 1e-100) - past.exog_power[k])
    row.exog_power[k], row.exog_unit[k] = past.exog_power[k], past.exog_unit[k]


@inline
def is_stuck(model: Model, past: Past, value: float) -> bool:
    """Whether the value repeats the last one more often than the series' ties can explain."""
    if value != recent(past, 1) or not model.learns_scale:
        return False
    return (
        past.repeats * scalar.log(max(past.tie_rate, prior.LEAST_TIE_RATE)) < prior.LOG_IMPLAUSIBLE
    )


@compact
def _ties(past: Past, numbers: Vector[float], value: float) -> tuple[float, float, bool]:
    """How many of the numbers equal the value, the distance to the nearest other, and whether the
    value is an atom: far commoner than its neighbours, with others on both sides of it."""
    fuzz = prior.FINEST * past.spread + 1e-15 * abs(value)
    ties, nearest = each(0.0), each(math.inf)
    for group in range(WINDOW // MEMBERS):
        distance = absolute(group_of(numbers, group) - value)
        ties += where(distance <= fuzz, 1.0, 0.0)
        nearest = minimum(where(distance <= fuzz, math.inf, distance), nearest)
    count, gap = total(ties), smallest(nearest)
    below = above = near = 0
    for k in range(WINDOW if count > prior.IDLE_TIES else 0):
        away = numbers[k] - value
        below, above = below + (away < -fuzz), above + (fuzz < away < math.inf)
        near += fuzz < abs(away) < 1.5 * gap
    return count, gap, count > prior.IDLE_TIES * near + 1 and min(below, above) >= prior.IDLE_SIDES


@compact
def is_idle(run: Run, value: float) -> bool:
    """Whether the value, or its step of zero, is an atom among continuous ones, as when a market
    is closed. It then says nothing of the noise."""
    past = run.state.past
    if value == recent(past, 1):
        for k in range(WINDOW):
            run.steps[k] = past.window[k] - past.window[(k + 1) % WINDOW]
        run.steps[(past.present - 1) % WINDOW] = math.inf  # from the newest to the oldest
        if _ties(past, run.steps, 0.0)[2]:
            return True
    return _ties(past, past.window, value)[2]


@inline
def _follow_resolution(past: Past, value: float, idles: bool) -> None:
    """The resolution is the distance from a tied value to its nearest neighbour."""
    count, gap, _ = _ties(past, past.window, value)
    if not count:
        past.resolution *= (1 - prior.RESOLUTION_RATE) * (
            past.resolution > prior.FINEST * past.spread
        )
    elif gap < math.inf and not idles:  # the commonest values count most
        gap = min(gap, max(past.resolution, prior.COARSEST * past.spread))
        past.resolution += min(prior.RESOLUTION_RATE * count, 1.0) * (gap - past.resolution)


@inline
def _follow_level(past: Past, value: float) -> None:
    low = high = value
    for back in range(1, prior.LEAP_VALUES):
        low, high = min(low, recent(past, back)), max(high, recent(past, back))
    span = max(high - low, past.resolution)
    if (
        high > low
        and past.present >= prior.LEAP_VALUES
        and abs(value - past.level) > prior.LEAP * span
    ):
        past.level, past.spread, past.settled = 0.5 * (low + high), 0.5 * span, prior.LEAP_VALUES
    past.settled += 1
    away, reach = value - past.level, prior.LEVEL_REACH * past.spread
    past.level += max(1 / past.settled, prior.LEVEL_RATE) * min(max(away, -reach), reach)
    growth = (abs(away) - past.spread) / (abs(away) + past.spread)
    past.spread = max(past.spread * (1 + prior.SPREAD_RATE * growth), past.resolution / 2, 1e-100)


@inline
def widened(lowest: float, highest: float, value: float) -> tuple[float, float]:
    """The series' range after a value. One value can at most double it, since it may be wild."""
    span = highest - lowest
    return min(lowest, max(value, lowest - span)), max(highest, min(value, highest + span))


@compact
def remember(past: Past, value: float, idles: bool) -> None:
    """Take a present value."""
    is_repeat = value == recent(past, 1)
    past.tie_rate += prior.TIE_RATE * (is_repeat - past.tie_rate)
    past.repeats = past.repeats + 1 if is_repeat else 1
    _follow_resolution(past, value, idles)
    _follow_level(past, value)
    leaving = past.window[past.present % WINDOW]
    if past.present >= WINDOW:
        past.lowest, past.highest = widened(past.lowest, past.highest, leaving)
    past.window[past.present % WINDOW] = value
    past.present += 1
