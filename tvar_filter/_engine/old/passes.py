"""Whole series through the engine: the forward pass, and the smoother's backward one."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from tvar_filter._checks import refuse_if_too_large
from tvar_filter._compiling import compiled
from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old import prior as _prior
from tvar_filter._engine.old.first_state import first_state
from tvar_filter._engine.old.grouping import group_rows
from tvar_filter._engine.old.lanes import WIDTH
from tvar_filter._engine.old.run import Options, Progress, Run, aligned_zeros, check_finite
from tvar_filter._errors import DataError
from tvar_filter._running.startup import Startup, Units

if TYPE_CHECKING:
    from tvar_filter._model import TVAR

Array = NDArray[np.float64]
_NEARBY = 4  # rows on either side, over which the two passes' scores are compared
_GROUP_MEMORY = 2**28  # bytes; a longer series is smoothed in spans, each filtered a second time


class Outcome(NamedTuple):
    """What a run leaves for its result."""

    output: Array  # a row for each value, with the engine's columns
    startup: int  # the rows of the start-up
    units: Units
    state: dict[str, Any]  # after the last value


class _Rows(NamedTuple):
    """The rows that the engine takes: the start-up's kept rows, then all the rest."""

    values: Array
    exog: Array
    kept: NDArray[np.int64]  # where the start-up's rows are in the series


def _engine_rows(values: Array, exog: Array, order: int) -> _Rows:
    if values.size == 0:
        raise DataError("y is empty")
    present = np.flatnonzero(~np.isnan(values))
    if present.size == 0:
        raise DataError("every value of y is missing")
    differs = values[present] != values[present[0]]
    if present.size < at.STARTUP:
        raise DataError(
            f"y is too short: it has {present.size} present values, and needs at least {at.STARTUP}"
        )
    if not differs.any():
        raise DataError(f"y is constant: every value is {values[present[0]]:g}")
    if len(values) - present[0] <= order:
        raise DataError(f"y is too short for order {order}: it has {len(values)} values")
    last = max(at.STARTUP - 1, int(differs.argmax()))
    startup, end = Startup(order), present[last] + 1
    for position in present[last + 1 - at.STARTUP : last + 1]:
        startup.add(position, values[position], exog[position])
        for missing in range(position + 1, min(position + 1 + order, end)):
            if not np.isnan(values[missing]):
                break
            startup.add(missing, values[missing], exog[missing])
    kept, first_values, first_exog = startup.arrays()
    if len(kept) == end:
        return _Rows(values, exog, kept)
    return _Rows(np.r_[first_values, values[end:]], np.r_[first_exog, exog[end:]], kept)


def start_run(model: "TVAR", options: Options, values: Array, exog: Array) -> Run:
    """A run that is ready for the start-up's rows, which are given."""
    run = Run(model, options, model._units(values, exog))
    run.restore(first_state(run, values))
    return run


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


def _finish(run: Run, rows: _Rows, output: Array, state: dict[str, Any]) -> Outcome:
    """Blank the start-up's predictions, and give its skipped rows the next kept row's estimates."""
    kept, startup = len(rows.kept), int(rows.kept[-1]) + 1
    output[:kept, [at.PREDICTED, at.QUANTILE, at.LOG_SCORE, at.PIT, at.TAIL]] = np.nan
    if not run["sampled"]:
        output[:kept, at.PAST_CHANGE] = 0.0
    if kept < startup:
        output = np.r_[output[np.searchsorted(rows.kept, np.arange(startup))], output[kept:]]
    return Outcome(output, startup, run.units, state)


def _begin(
    model: "TVAR", options: Options, values: Array, exog: Array, progress: Progress
) -> tuple[Run, _Rows, Array]:
    columns = at.ESTIMATES + 4 * (model.order + exog.shape[1] + 4)
    refuse_if_too_large(
        8.0 * columns * len(values),
        f"the result for {len(values):,} values at order {model.order}",
        "take the series in pieces with model.stream()",
    )
    rows = _engine_rows(values, exog, model.order)
    run = start_run(model, options, rows.values[: len(rows.kept)], rows.exog[: len(rows.kept)])
    if progress is not None and len(rows.values) < len(values):
        progress(len(values) - len(rows.values))
    return run, rows, run.new_output(len(rows.values))


def run_filter(
    model: "TVAR",
    options: Options,
    values: Array,
    exog: Array,
    progress: Progress = None,
    probability: float = 0.0,
) -> Outcome:
    """The forward pass. A `probability` asks for that quantile of each prediction too."""
    run, rows, output = _begin(model, options, values, exog, progress)
    run.set(probability=probability)
    run.advance(rows.values, rows.exog, output, progress)
    _date_events(run, output)
    return _finish(run, rows, output, run.state())


class _Share:
    """Reports a pass's progress as its share of the whole, in whole values."""

    def __init__(self, progress: Progress, passes: int) -> None:
        self.progress, self.passes, self.done = progress, passes, 0

    def __call__(self, rows: int) -> None:
        before, self.done = self.done // self.passes, self.done + rows
        if self.progress is not None and self.done // self.passes > before:
            self.progress(self.done // self.passes - before)


def _record(run: Run, groups: Array, start: int, stop: int, progress: _Share) -> None:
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
    model: "TVAR", options: Options, values: Array, exog: Array, progress: Progress = None
) -> Outcome:
    """The forward pass, then a pass over the same regressions in reverse, and their product."""
    from tvar_filter._engine.old.smoothing import combine

    forward, rows, output = _begin(model, options, values, exog, progress)
    count, width = len(output), group_rows(forward["slopes"] + 1) * at.GROUPS
    # Longer spans mean fewer states to keep.
    state_size = forward["count"] * forward["copied_count"]
    span = max(_GROUP_MEMORY // (8 * width), int((count * state_size / width) ** 0.5))
    spans = [(start, min(start + span, count)) for start in range(0, count, span)]
    ahead, behind = (np.empty((min(span, count), width)) for _ in range(2))
    share = _Share(progress, 3)

    forward.attach(values=rows.values, exog=rows.exog, output=output)
    states = []
    for start, stop in spans:
        states.append(forward.state())
        _record(forward, ahead, start, stop, share)
    final = forward.state()
    _date_events(forward, output)
    events = output[:, [at.RECENT_CHANGE, at.PAST_CHANGE, at.PAST_GLITCH]]

    backward = Run(model, options, forward.units)
    unusable = (output[:, at.PAST_GLITCH] > 0.5) | (output[:, at.STUCK] > 0)
    cleaned = np.where(unusable, np.nan, rows.values)
    last_values = cleaned[~np.isnan(cleaned)][-at.STARTUP :]
    if len(np.unique(last_values)) < 2:
        last_values = rows.values[: len(rows.kept)]
    backward.restore(first_state(backward, last_values, backward=True))
    backward.set(reverse=1)
    backward.attach(values=cleaned, exog=rows.exog, guide=output, output=backward.new_output(1))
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
    return _finish(forward, rows, output, final)
