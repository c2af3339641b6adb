"""The filter's step, and that of the smoother's backward pass."""

import math

from numpy.typing import NDArray

from stabletable._native.jit import jit
from tvar_filter._engine import trace as column
from tvar_filter._engine.particles.history import read_regressors, recall, remember
from tvar_filter._engine.particles.motion import project, walk
from tvar_filter._engine.particles.prediction import DENSITY, log_mixture, predict, rank
from tvar_filter._engine.particles.state import filter_at, notes_at
from tvar_filter._engine.particles.summary import note_moments, summarize
from tvar_filter._engine.particles.weights import resample, weigh


@jit
def forward(
    address: int, notes: int, values: NDArray, exog: NDArray, trace: NDArray, start: int, stop: int
) -> None:
    """Filter the rows. `notes` is the address of the smoother's, or 0."""
    run = filter_at(address)
    for row in range(start, stop):
        value, doubt = values[row], run.history.doubt
        read_regressors(run.history, exog, row)
        walk(run)
        project(run)
        trace[column.PREDICTED, row] = predict(run)
        log_score = pit = tail = math.nan
        if not math.isnan(value):
            pit, tail = rank(run, value)
            has_lags = run.history.time >= len(run.history.lags)
            log_score = weigh(run, value) if has_lags else log_mixture(run, value, DENSITY)
        trace[column.LOG_SCORE, row], trace[column.PIT, row] = log_score, pit
        trace[column.TAIL_PROBABILITY, row] = tail
        trace[column.RECENT_CHANGE, row] = trace[column.CHANGE_PROBABILITY, row] = math.nan
        summarize(run, trace, row)
        lag = remember(run, value)
        if notes:
            note = notes_at(notes).rows[row - notes_at(notes).first_row]
            note.doubt, note.lag = doubt, lag
            note_moments(run, note)
        resample(run)


@jit
def backward(
    address: int,
    notes: int,
    values: NDArray,
    exog: NDArray,
    lags: NDArray,
    doubts: NDArray,
    start: int,
    stop: int,
) -> None:
    """Take the same regressions, the last first, and note what the later ones say of each row."""
    run = filter_at(address)
    for row in range(stop - 1, start - 1, -1):
        note = notes_at(notes).rows[row - notes_at(notes).first_row]
        read_regressors(run.history, exog, row)
        recall(run.history, lags, doubts, row)
        walk(run)
        project(run)
        note_moments(run, note)
        note.log_score = math.nan
        if not math.isnan(values[row]) and row >= len(run.history.lags):
            project(run)  # again, since the note has spoiled it
            note.log_score = weigh(run, values[row])
        resample(run)
