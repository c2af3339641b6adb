"""A step of the default filter: a few particles, each a Gaussian over all the parameters."""

import math
from typing import Any

from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.compiling import helper, jit
from tvar_filter._engine.old.correction import convolve, update_linear, update_noise
from tvar_filter._engine.old.drift import drift, project_all, recentre, redraw_rates
from tvar_filter._engine.old.grouping import record_groups
from tvar_filter._engine.old.history import (
    is_stuck,
    read_row,
    recall,
    record_past,
    remember,
    review_window,
)
from tvar_filter._engine.old.jumps import give_birth
from tvar_filter._engine.old.lanes import absolute, doubles, fill, maximum, total, where
from tvar_filter._engine.old.layout import block, packed, run_at
from tvar_filter._engine.old.prediction import predict
from tvar_filter._engine.old.random import uniform
from tvar_filter._engine.old.resampling import resample_if_needed, reweight
from tvar_filter._engine.old.summary import effective_size, summarize_mixture


@helper
def _write_view(run: Any) -> None:
    """Each particle's marginal mean and variance of each parameter."""
    mean, cov, view, own = run.mean_row, run.covariance_row, run.view_row, run.slopes
    pivot = doubles(run.scratch)  # the intercept is the level plus these times the parameters
    for j in range(own):
        pivot[j] = -run.level if j < run.order else -doubles(run.exog_centre)[j - run.order]
    pivot[own] = 1.0
    for b in range(run.blocks):
        p = block(run, b)
        intercept, variance = fill(run.level), fill(0.0)
        for j in range(own + 1):
            row = cov + packed(j, 0)
            p[view + 2 * j], p[view + 2 * j + 1] = p[mean + j], p[row + j]
            shared = (0.5 * pivot[j]) * p[row + j]
            for k in range(j):
                shared += pivot[k] * p[row + k]
            intercept += pivot[j] * p[mean + j]
            variance += (2 * pivot[j]) * shared
        row = view + 2 * own
        p[row], p[row + 1] = intercept, maximum(variance, 0.0)
        p[row + 2], p[row + 3] = p[at.SHAPE], p[at.SHAPE_VAR]
        p[row + 4], p[row + 5] = p[at.SHAPE + 1], p[at.SHAPE_VAR + 1]
        p[row + 6], p[row + 7] = p[at.LOG_SCALE], p[at.SCALE_VAR]


@helper
def _report_events(run: Any, out: Any) -> float:
    """The probabilities of jumps and glitches. Returns that of this value being a glitch."""
    recent, past, glitch, old_glitch = fill(0.0), fill(0.0), fill(0.0), fill(0.0)
    for b in range(run.blocks):
        p = block(run, b)
        weight, flags = p[at.WEIGHT], run.rejected_row
        recent += where(p[at.JUMP_TIME] > max(run.time - at.RECENT, 0), weight, 0.0)
        for k in range(3):
            past += where(
                absolute(p[at.JUMP_TIME + k] - (run.time - at.HINDSIGHT)) < 0.5, weight, 0.0
            )
        now = p[flags + run.order]
        glitch += weight * now
        old_glitch += weight * p[flags + max(run.order - 1, 0)]
        for k in range(run.order - 1, 0, -1):
            p[flags + k] = p[flags + k - 1]
        p[flags] = now
        p[flags + run.order] = 0.0
    out[at.RECENT_CHANGE], out[at.PAST_CHANGE] = min(total(recent), 1.0), min(total(past), 1.0)
    out[at.PAST_GLITCH], out[at.ESS] = min(total(old_glitch), 1.0), effective_size(run)
    return total(glitch)


@jit
def advance(address: int, start: int, stop: int) -> None:
    """Take the rows from `start` to `stop`, in reverse for the smoother's backward pass."""
    run = run_at(address)
    for step in range(stop - start):
        row = stop - 1 - step if run.reverse else start + step
        out = doubles(run.output + (0 if run.reverse else 8 * row * run.columns))
        exact, value = read_row(run, row)
        level = run.level
        if run.reverse:
            level = recall(run, row)
        elif run.due:
            level = review_window(run)
        if level != run.level:
            recentre(run, level)
        record_past(run, out)

        redraw_rates(run)
        drift(run)
        project_all(run)
        predict(run, exact, out)
        log_density = out[at.LOG_SCORE] + math.log(run.unit)
        usable = not math.isnan(value) and (row if run.reverse else run.time) >= run.order
        out[at.STUCK] = is_stuck(run, value)
        usable = usable and not out[at.STUCK]
        as_glitch = give_birth(run, value if usable else math.nan, log_density)
        if run.reverse:  # what the later rows alone say of this one
            _write_view(run)
            record_groups(run, row - start)

        if usable:
            # A rounded value is spread over its cell, lest ties pull the scale to zero.
            convolve(run, value + run.ties * run.resolution * (uniform(run) - 0.5))
            update_noise(run)
            update_linear(run, as_glitch)
        reweight(run, usable)

        if not run.reverse:
            _write_view(run)
            if run.groups:
                record_groups(run, row - start)
            summarize_mixture(run, out)
        # The next value decides between a glitch and an innovation, so both must live to see it.
        glitch = _report_events(run, out)
        run.rescue = max(1.0, run.favour * glitch / max(1 - glitch, 1e-9))
        if glitch < 0.1:
            resample_if_needed(run)
        run.due = remember(run, value)
        if run.reverse:
            doubles(run.guide)[row * run.columns + at.RIVAL_SCORE] = out[at.LOG_SCORE]
        out[at.SUBSTITUTE] = doubles(run.substitutes)[0]
