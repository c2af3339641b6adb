"""Whole series through the engine: the forward pass, and the smoother's backward one."""

import numba
import numpy as np
from numpy.typing import NDArray

from tvar_filter._compiling import compiled
from tvar_filter._engine.interface import Share
from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old import prior as _prior
from tvar_filter._engine.old.first_state import first_state
from tvar_filter._engine.old.grouping import group_rows
from tvar_filter._engine.old.lanes import WIDTH
from tvar_filter._engine.old.run import Progress, Run, aligned_zeros, check_finite

Array = NDArray[np.float64]
_NEARBY = 4  # rows on either side, over which the two passes' scores are compared
_GROUP_MEMORY = 2**28  # bytes; a longer series is smoothed in spans, each filtered a second time


def _date_events(run: Run, output: Array) -> None:
    """Move what was learned in hindsight to the rows that it is about."""
    if run["sampled"]:
        output[:, at.RECENT_CHANGE] = output[:, at.PAST_CHANGE] = np.nan
        return
    state, count = run.state(), len(output)
    weight = state["weight"][0]
    dated = max(count - at.HINDSIGHT, 0)
    change = output[:, at.PAST_CHANGE]
    change[:dated], change[dated:] = change[at.HINDSIGHT :], 0.0
    for times in state["jump_times"]:
        np.add.at(change, times[times >= dated].astype(int), weight[times >= dated])
    np.minimum(change, 1, out=change)
    order = run["order"]
    undecided = (state["rejected_lags"][:order] @ weight).clip(0, 1)[::-1]
    output[:, at.PAST_GLITCH] = np.r_[output[order:, at.PAST_GLITCH], undecided][-count:]


def _record(run: Run, groups: Array, start: int, stop: int, progress: Share) -> None:
    """Run over a span of the attached rows, keeping each row's groups."""
    pieces = list(run.stretches(start, stop))
    for first, last in reversed(pieces) if run["reverse"] else pieces:
        run.attach(groups=groups[first - start :])
        run.step(run.address, first, last)
        progress(last - first)


def _combiner(run: Run, output: Array) -> Run:
    """A run whose particles are scratch for the pairs of forward and backward groups."""
    pairs = Run(run.model, run.options._replace(particles=WIDTH), run.units)
    count, rows = at.GROUPS**2, at.FIXED_ROWS + 2 * run["parameters"]
    pairs.set(rows=rows, view_row=at.FIXED_ROWS)
    scratch = aligned_zeros(WIDTH * (group_rows(run["slopes"] + 1) + run["slopes"]))
    pairs.attach(particles=aligned_zeros(count * rows), scratch=scratch, output=output)
    pairs.allow(_prior.SMOOTHED_ALLOWANCE)
    return pairs


def run_smoother(
    forward: Run, values: Array, exog: Array, first_values: Array, progress: Progress
) -> Array:
    """The forward pass, then a pass over the same regressions in reverse, and their product."""
    from tvar_filter._engine.old.smoothing import combine

    model, options, output = forward.model, forward.options, forward.new_output(len(values))
    count, width = len(output), group_rows(forward["slopes"] + 1) * at.GROUPS
    # Longer spans mean fewer states to keep.
    state_size = forward["count"] * forward["copied_count"]
    span = max(_GROUP_MEMORY // (8 * width), int((count * state_size / width) ** 0.5))
    spans = [(start, min(start + span, count)) for start in range(0, count, span)]
    ahead, behind = (np.empty((min(span, count), width)) for _ in range(2))
    share = Share(progress, 3)

    forward.attach(values=values, exog=exog, output=output)
    states = []
    for start, stop in spans:
        states.append(forward.state())
        _record(forward, ahead, start, stop, share)
    final = forward.state()
    _date_events(forward, output)
    events = output[:, [at.RECENT_CHANGE, at.PAST_CHANGE, at.PAST_GLITCH]]

    backward = Run(model, options, forward.units)
    unusable = (output[:, at.PAST_GLITCH] > 0.5) | (output[:, at.STUCK] > 0)
    cleaned = np.where(unusable, np.nan, values)
    last_values = cleaned[~np.isnan(cleaned)][-at.STARTUP :]
    if len(np.unique(last_values)) < 2:
        last_values = first_values
    backward.restore(first_state(backward, last_values, backward=True))
    backward.set(reverse=1)
    backward.attach(values=cleaned, exog=exog, guide=output, output=backward.new_output(1))
    pairs = _combiner(forward, output)
    multiply = compiled(combine, *[numba.int64] * 5).entry_point
    for (start, stop), state in zip(reversed(spans), reversed(states), strict=True):
        if stop < count:
            forward.restore(state)
            _record(forward, ahead, start, stop, share)
        else:
            share(stop - start)
        _record(backward, behind, start, stop, share)
        lead = output[start:stop, at.RIVAL_SCORE] - output[start:stop, at.LOG_SCORE]
        lead = np.convolve(np.nan_to_num(np.clip(lead, -3, 3)), np.ones(2 * _NEARBY + 1))
        output[start:stop, at.RIVAL_SCORE] = lead[_NEARBY:-_NEARBY]
        for first, last in forward.stretches(start, stop):
            groups = (part[first - start :].ctypes.data for part in (ahead, behind))
            multiply(pairs.address, *groups, first, last)
            check_finite(output[first:last])
    output[:, [at.RECENT_CHANGE, at.PAST_CHANGE, at.PAST_GLITCH]] = events
    forward.restore(final)
    return output
