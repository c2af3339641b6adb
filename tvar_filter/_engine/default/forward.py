"""The filter's step."""

import math

import numpy as np

from stabletable._native import elementary as scalar
from stabletable._native.jit import compact, inline, jit
from stabletable._native.lanes import clip, total, where
from stabletable._native.structs import copy_struct
from tvar_filter._engine import trace as column
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.history import (
    is_idle,
    is_stuck,
    push_lag,
    read_lags,
    read_regressor,
    recent,
    remember,
    stretch_of,
)
from tvar_filter._engine.default.motion import move
from tvar_filter._engine.default.prior import MEMBERS
from tvar_filter._engine.default.reporting import (
    note_estimates,
    note_prediction,
    report_estimates,
    report_predictions,
)
from tvar_filter._engine.default.state import Members, Run, each, rows_at, run_at
from tvar_filter._engine.default.update import expect_noise, learn, project, weigh


@inline
def _open_row(run: Run, value: float) -> None:
    """All of the row but its lags and regressors."""
    model, past, row = run.model, run.state.past, run.row
    if run.state.belief.time % prior.TRADE_EVERY == 0 or past.settled == prior.LEAP_VALUES + 1:
        row.level = past.level * model.learned[model.slopes]
    else:
        row.level = run.state.belief.level
    row.spread, row.target = past.spread, value - row.level
    if run.state.belief.time < len(past.lags.response) or is_stuck(model, past, value):
        row.target = math.nan
    row.may_be_stuck = value == recent(past, 1) and past.tie_rate < prior.RARE_TIES
    row.least_log_scale, row.has_ties = -prior.MOST_LOG_SCALE, False
    if model.learns_scale:
        least = prior.LEAST_SCALE * past.resolution + prior.FINEST * past.spread
        row.least_log_scale, row.has_ties = scalar.log_normal(least), past.resolution > 0
        # Rounded values are spread evenly over their cell, or ties would draw a peak to them.
        place = run.state.belief.time * prior.GOLDEN
        row.target += past.resolution * (place - math.floor(place) - 0.5)


@compact
def _judge_suspect(run: Run) -> Members:
    """Weigh the row with and without the suspect, and leave each member with the likelier.

    Returns the factor by which its likelihood under both differs from that under the one.
    """
    belief, fit, linear = run.state.belief, run.linear_fit, run.state.belief.linear
    project(run, belief, run.row, run.rival_row, each(0.0))
    weigh(run, belief, run.row.target, True)
    real, peak = fit.likelihood, run.overall.peak
    project(run, belief, run.row, run.rival_row, each(1.0))
    weigh(run, belief, run.row.target, True)
    lead = scalar.exp(min(max(run.overall.peak - peak, -prior.MOST_GAIN), prior.MOST_GAIN))
    corrupt = clip(fit.likelihood * lead / real, 1e-100, 1e100)
    before = clip(linear.suspicion, prior.ROUNDING, 1 - prior.ROUNDING)
    both = before * corrupt + (1.0 - before)
    linear.suspicion = before * corrupt / both
    project(run, belief, run.row, run.rival_row, linear.suspicion)
    return where(linear.suspicion > 0.5, both / corrupt, both)


@inline
def _push(run: Run, value: float, glitch: float, verdict: float) -> None:
    """Make the value a lag. If it may be a glitch, rival lags take it as missing."""
    past, linear = run.state.past, run.state.belief.linear
    is_new = glitch > prior.SUSPECTED and len(past.lags.response) > 0
    is_over = past.suspect_age >= len(past.lags.response) or verdict < prior.DISMISSED
    if past.suspect_age and verdict > 0.5:
        copy_struct(run.row, run.rival_row)
        if is_new or is_over:
            copy_struct(past.lags, past.rival)
    if is_new:
        copy_struct(past.rival, past.lags)
        past.suspect_age, linear.suspicion = 1, run.overall.glitch / run.linear_fit.likelihood
    elif past.suspect_age and not is_over:
        past.suspect_age += 1
    else:
        past.suspect_age, linear.suspicion = 0, each(0.0)
    push_lag(run, past.lags, value)
    if past.suspect_age:
        push_lag(run, past.rival, math.nan if is_new else value)


@compact
def _step(run: Run, given: float, lane: int) -> tuple[float, int, float]:
    """Returns the probability that the value is a glitch; then the age of an earlier suspect, or
    0, and the same for that."""
    model, belief, past, row = run.model, run.state.belief, run.state.past, run.row
    value = given if math.isnan(given) else min(max(given / model.unit, -prior.HUGE), prior.HUGE)
    _open_row(run, value)
    idles = model.learns_scale > 0 and is_idle(run, value)
    row.target = math.nan if idles else row.target
    age, linear = past.suspect_age, belief.linear
    read_lags(run, past.lags, row)
    if age:
        copy_struct(run.rival_row, row)
        read_lags(run, past.rival, run.rival_row)
    move(run, belief, row, True)
    expect_noise(run, belief)
    row.stretch = stretch_of(run, past.lags)
    if age:
        run.rival_row.stretch = stretch_of(run, past.rival)
    project(run, belief, row, run.rival_row, linear.suspicion)
    note_prediction(run, lane, given)

    glitch = 0.0
    if not math.isnan(row.target):
        allowance = _judge_suspect(run) if age else each(1.0)
        weigh(run, belief, row.target, False)
        learn(run, belief, row, allowance)
        if run.overall.glitch:
            glitch = min(total(linear.weight * run.overall.glitch / run.linear_fit.likelihood), 1.0)
    verdict = min(total(linear.weight * linear.suspicion), 1.0) if age else 0.0
    _push(run, value, glitch, verdict)
    if not math.isnan(value) and not is_stuck(model, past, value):
        past.parities |= 1 << (belief.time & 1)
        remember(past, value, idles)
    return glitch, age, verdict


@jit
def advance(
    address: int,
    values: np.ndarray,
    exog: np.ndarray,
    trace: np.ndarray,
    start: int,
    stop: int,
    rows: int,
) -> None:
    """Take the rows. Given the address of `Rows`, keep them there, and report no estimates."""
    run = run_at(address)
    state, belief = run.state, run.state.belief
    for t in range(start, stop):
        lane = (t - start) % MEMBERS
        for k in range(exog.shape[1]):
            read_regressor(run, k, exog[t, k])
        glitch, age, verdict = _step(run, values[t], lane)
        if rows:
            copy_struct(rows_at(rows).rows[t], run.row)
        else:
            note_estimates(run, lane, belief, run.row)
        linear, noise = belief.linear.weight, belief.noise.weight
        trace[column.ESS, t] = 1 / (total(linear * linear) * total(noise * noise))
        trace[column.RECENT_CHANGE, t] = state.recent_change
        trace[column.GLITCH_PROBABILITY, t] = glitch
        if 0 < age <= t:
            trace[column.GLITCH_PROBABILITY, t - age] = verdict
        if lane == MEMBERS - 1 or t == stop - 1:
            report_predictions(run, trace, (t - lane, lane + 1))
            if not rows:
                report_estimates(run, trace, (t - lane, lane + 1))
