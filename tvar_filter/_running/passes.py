"""A whole series through the engine that runs its spec.

A run begins with the start-up: the first values, from which the filter learns the data's units.
"""

import collections
import copy
import dataclasses
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tvar_filter._base.arrays import Array, Rows
from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._base.errors import DataError
from tvar_filter._data.units import Units
from tvar_filter._engine.interface import STARTUP, Engine, Progress, State
from tvar_filter._engine.trace import PREDICTED, TAIL_PROBABILITY, Trace
from tvar_filter._spec.spec import Options, Spec

if TYPE_CHECKING:  # it imports pandas, which a stream does without
    from tvar_filter._data.prepared import Prepared

FEWEST = 15  # present values in a whole series
_PERIODS_OF_GAP = 8  # by then a season has forgotten the rows before it


class Startup:
    """Keeps the last 50 present values, and the gaps between them, until they are not all equal.

    A gap is kept only as far as the lags and the seasons' phases need it, so the memory is bounded
    however long the wait.
    """

    def __init__(self, spec: Spec) -> None:
        self.longest_gap = max([spec.order, *(_PERIODS_OF_GAP * rows for rows in spec.season)])
        self.rows: collections.deque[tuple[int, float, Array]] = collections.deque()
        self.present = 0
        self._gap = 0

    def add(self, position: int, value: float, exog: Array) -> bool:
        """Take a row. Returns whether it ends the start-up."""
        if math.isnan(value):
            self._gap += 1
            if self.rows and self._gap <= self.longest_gap:
                self.rows.append((position, value, exog))
            return False
        self.rows.append((position, value, exog))
        self._gap, self.present = 0, self.present + 1
        if self.present > STARTUP:
            self.rows.popleft()
            self.present -= 1
            while math.isnan(self.rows[0][1]):
                self.rows.popleft()
        return self.present == STARTUP and any(abs(row[1] - value) > 0 for row in self.rows)

    def copy(self) -> "Startup":
        other = copy.copy(self)
        other.rows = self.rows.copy()
        return other

    def arrays(self) -> tuple[Rows, Array, Array]:
        """The kept rows' positions, values and regressors."""
        positions, values, exog = zip(*self.rows, strict=True)
        return np.array(positions), np.array(values), np.array(exog, dtype=float)


class _Taken(NamedTuple):
    """The rows that an engine takes: those that the start-up kept, then all the rest."""

    values: Array
    exog: Array
    kept: Rows  # where the start-up's rows are in the series

    @property
    def startup(self) -> int:
        """The number of the series' rows up to the end of the start-up."""
        return int(self.kept[-1]) + 1

    def first(self) -> tuple[Array, Array]:
        """The start-up's values and regressors."""
        return self.values[: len(self.kept)], self.exog[: len(self.kept)]


def engine_rows(values: Array, exog: Array, spec: Spec) -> _Taken:
    """What a `Startup` would make of a whole series. A short one is all start-up."""
    head, order = values[:STARTUP], spec.order
    if len(values) >= max(STARTUP, order + 1) and head.min() < head.max():  # false with a NaN
        return _Taken(values, exog, np.arange(STARTUP))
    if values.size == 0:
        raise DataError("y is empty")
    present = np.flatnonzero(~np.isnan(values))
    if present.size == 0:
        raise DataError("every value of y is missing")
    differs = values[present] != values[present[0]]
    if present.size < FEWEST:
        raise DataError(
            f"y is too short: it has {present.size} present values, and needs at least {FEWEST}"
        )
    if not differs.any():
        raise DataError(f"y is constant: every value is {values[present[0]]:g}")
    if len(values) - present[0] <= order:
        raise DataError(f"y is too short for order {order}: it has {len(values)} values")
    last = min(max(STARTUP - 1, int(differs.argmax())), present.size - 1)
    startup, end = Startup(spec), present[last] + 1
    for position in present[max(last + 1 - STARTUP, 0) : last + 1]:
        startup.add(position, values[position], exog[position])
        for missing in range(position + 1, min(position + 1 + startup.longest_gap, end)):
            if not np.isnan(values[missing]):
                break
            startup.add(missing, values[missing], exog[missing])
    kept, first_values, first_exog = startup.arrays()
    if len(kept) == end:
        return _Taken(values, exog, kept)
    return _Taken(np.r_[first_values, values[end:]], np.r_[first_exog, exog[end:]], kept)


def engine_class(spec: Spec) -> type[Engine]:
    """Each is imported when it is first needed."""
    if spec.season:
        from tvar_filter._seasons.engine import with_seasons

        return with_seasons(_method(spec))
    return _method(spec)


def _method(spec: Spec) -> type[Engine]:
    if spec.paper is not None:
        from tvar_filter._engine.particles.engine import ParticleEngine

        return ParticleEngine
    from tvar_filter._engine.default.engine import GaussianSum

    return GaussianSum


@dataclasses.dataclass(frozen=True)
class Run:
    """A finished run, as plain data."""

    spec: Spec
    options: Options
    values: Array
    exog: Array
    smoothed: bool
    trace: Trace  # a row for each value
    startup: int  # the number of the start-up's rows
    units: Units
    state: State  # the filter's, after the last value
    shifts: dict[int, int]  # the jumps of the local clock

    def engine(self) -> Engine:
        """A new engine that goes on from the last value."""
        engine = engine_class(self.spec)(self.spec, self.options, self.units)
        engine.restore(self.state)
        return engine


def new_engine(spec: Spec, options: Options, values: Array, exog: Array) -> Engine:
    """An engine in the units of the start-up's rows, which are given."""
    kind = engine_class(spec)
    return kind(spec, options, kind.learn_units(spec, values, exog))


def run_series(
    spec: Spec,
    options: Options,
    series: "Prepared",
    smooth: bool = False,
    progress: Progress = None,
) -> Run:
    """Filter or smooth a series."""
    if spec.season:
        series.refuse_doubt()
    values, exog, shifts = series.values, series.exog, series.timeline.shifts if spec.season else {}
    rows = engine_rows(values, exog, spec)
    engine = new_engine(spec, options, *rows.first())
    refuse_if_too_large(
        8.0 * Trace.width(len(engine.parameters), len(engine.extras)) * len(values),
        f"the result for {len(values):,} values at order {spec.order}",
        "take the series in pieces with model.stream()",
    )
    if progress is not None and len(rows.values) < len(values):
        progress(len(values) - len(rows.values))
    trace = _pass(engine, rows, shifts, smooth, progress)
    state = engine.state()
    return Run(
        spec, options, values, exog, smooth, trace, rows.startup, engine.units, state, shifts
    )


def predictive_quantile(run: Run, probability: float) -> Array:
    """A quantile of each value's prediction."""

    def rerun(engine: Engine) -> Trace:
        rows = engine_rows(run.values, run.exog, run.spec)
        return _pass(engine, rows, run.shifts)

    engine = engine_class(run.spec)(run.spec, run.options, run.units)
    quantile = engine.predictive_quantile(run.trace, probability, rerun)
    quantile[: run.startup] = np.nan
    return quantile


def _pass(
    engine: Engine,
    rows: _Taken,
    shifts: dict[int, int],
    smooth: bool = False,
    progress: Progress = None,
) -> Trace:
    engine.start(*rows.first())
    engine.follow_clock(shifts, rows.startup - len(rows.kept))
    trace = engine.new_trace(len(rows.values))
    if smooth:
        engine.smooth(rows.values, rows.exog, trace, progress)
    else:
        engine.advance(rows.values, rows.exog, trace, progress)
    # The prior has seen the start-up's rows, so their predictions mean nothing.
    kept = len(rows.kept)
    trace.data[PREDICTED : TAIL_PROBABILITY + 1, :kept] = np.nan
    if kept == rows.startup:
        return trace
    # A row that the start-up skipped gets the estimates of the next row that it kept.
    sources = np.r_[np.searchsorted(rows.kept, np.arange(rows.startup)), kept : len(trace)]
    return trace.with_data(np.take(trace.data, np.asarray(sources, dtype=int), axis=1))
