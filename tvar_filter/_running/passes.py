"""Which engine runs a spec, and a whole series through it."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._data.units import Units
from tvar_filter._engine.interface import Engine, Progress, State
from tvar_filter._engine.trace import PREDICTED, TAIL_PROBABILITY, Trace
from tvar_filter._running.startup import Rows, engine_rows
from tvar_filter._spec.spec import Options, Spec

if TYPE_CHECKING:  # it imports pandas, which a stream does without
    from tvar_filter._data.prepared import Prepared

Array = NDArray[np.float64]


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
    rows: Rows,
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
