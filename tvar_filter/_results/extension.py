"""A run in pieces, so that taking it further costs the same however long it has grown."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tvar_filter._data.inputs import as_table
from tvar_filter._data.later import labelled_after, merged, next_steps
from tvar_filter._data.prepared import Prepared, given
from tvar_filter._engine.interface import Progress
from tvar_filter._running.passes import Run, run_series


class Piece(NamedTuple):
    """Some steps of a series, and the run's state after them.

    Its trace may begin earlier, with steps that it judged again in hindsight.
    """

    series: Prepared
    run: Run


def joined(pieces: Sequence[Piece]) -> Piece:
    if len(pieces) == 1:
        return pieces[0]
    series, first = Prepared.joined([piece.series for piece in pieces]), pieces[0]
    stop = len(first.run.trace) - len(first.series.values)
    data = np.empty((len(first.run.trace.data), stop + len(series.values)))
    for part, run in pieces:
        stop += len(part.values)
        data[:, stop - len(run.trace) : stop] = run.trace.data
    trace, shifts = run.trace.with_data(data), series.timeline.shifts
    whole = dataclasses.replace(
        run, values=series.values, exog=series.exog, trace=trace, shifts=shifts
    )
    return Piece(series, whole)


def extend(
    pieces: Sequence[Piece], more: object, exog: ArrayLike | None, progress: Progress
) -> list[Piece]:
    """The pieces of the longer run. Those given stay as they are."""
    last, run = pieces[-1]
    if more is None or np.isscalar(more):  # one value, as a stream takes it
        more, exog = [more], exog if exog is None or as_table(exog) else [np.ravel(exog)]
    count, labels = len(run.options.exog_names), run.options.exog_labels
    rows = given(more, exog, count, labels, "more", after=last.timeline)
    if not len(rows.values):
        return list(pieces)
    rows = labelled_after(last.timeline, rows.but(attrs=last.attrs | rows.attrs))
    done, context = sum(len(piece.series.values) for piece in pieces), max(1, run.spec.order)
    # Smoothed estimates all change. And hindsight must not reach into the start-up, whose rows the
    # trace may hold in other places than the engine took them in.
    anew = run.smoothed or done < run.startup + context
    if not anew and (new := next_steps(last.timeline, rows)):
        pieces = [*pieces, Piece(new, _further(run, new, 0, context, progress))]
        # As in a binary counter, so that there are few pieces and each step is seldom copied.
        while len(pieces) > 1 and 2 * len(pieces[-1].series.values) > len(pieces[-2].series.values):
            pieces[-2:] = [joined(pieces[-2:])]
        return pieces
    old, run = joined(pieces)
    whole = merged(old, rows)
    if anew or not _begins_with(whole, old, run):
        return [Piece(whole, run_series(run.spec, run.options, whole, run.smoothed, progress))]
    later = _further(run, whole, done, context, progress)
    data = np.concatenate([run.trace.data[:, :-context], later.trace.data], axis=1)
    return [Piece(whole, dataclasses.replace(later, trace=later.trace.with_data(data)))]


def _begins_with(whole: Prepared, old: Prepared, run: Run) -> bool:
    done = len(old.values)
    shifts = {step: k for step, k in whole.timeline.shifts.items() if step < done}
    pairs = (whole.values, old.values), (whole.exog, old.exog)
    same = all(np.array_equal(new[:done], stored, equal_nan=True) for new, stored in pairs)
    return same and (shifts == run.shifts or not run.spec.season)


def _further(run: Run, series: Prepared, start: int, context: int, progress: Progress) -> Run:
    """Through the series' steps from `start` on. The trace begins `context` steps before those."""
    engine = run.engine()
    values, exog = (
        np.concatenate([np.zeros((context, *steps.shape[1:])), steps[start:]])
        for steps in (series.values, series.exog)
    )
    trace, shifts = engine.new_trace(len(values)), series.timeline.shifts
    trace.data[:, :context] = run.trace.data[:, -context:]
    engine.follow_clock(shifts, start)
    engine.advance(values, exog, trace, progress, start=context)
    state = engine.state()
    return dataclasses.replace(
        run, values=series.values, exog=series.exog, trace=trace, state=state, shifts=shifts
    )
