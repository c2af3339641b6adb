"""A series of any length, recovered piece by piece in bounded memory, and the pieces as one."""

import functools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.special import stdtrit

import stabletable
from stabletable._native.threads import thread_count
from tvar_filter._base import checks
from tvar_filter._base.arrays import Array, Mask
from tvar_filter._base.compiling import announced
from tvar_filter._base.errors import DataError, SettingError
from tvar_filter._base.parallel import in_order
from tvar_filter._data.floors import floor_of
from tvar_filter._data.prepared import Prepared, prepare
from tvar_filter._seasons.profile import profiles
from tvar_filter._spec.arguments import described
from tvar_filter._spec.noise import StableLaw
from tvar_filter._spec.parameters import Constant, Drifting
from tvar_filter._spec.spec import Spec

from .autoregression import LEAD_IN, Problem
from .methods import Estimate, fill, widening

if TYPE_CHECKING:
    from tvar_filter._plotting.canvas import Target

Method = Callable[[Problem, stabletable.Table], Estimate]

PIECE = 2**16  # present values, at most
LONGEST_LAG = 400  # the work grows with its square
FEWEST_VALUES = 50
_SHORTEST_HOP = 8
_DEEPEST = 2**14  # rows into a gap: a fit remembers no further
_MARGIN_LAGS, _LEAST_MARGIN = 8, 512  # the present values that a piece sees beyond each end
_SPREAD_QUANTILE = 0.9  # of the distances from the median: 1.645 deviations of a Gaussian
_LARGEST = 1e12  # spreads; no square of it overflows
_LEAST_VARIANCES = (1e-12, 1e-3)  # the bounds on the variance of rounding, in spreads²


class Piece(NamedTuple):
    """Some rows of the answer, in the series' own units."""

    rows: slice
    signal: Array
    lower: Array
    upper: Array
    probability: Array
    beats: Array  # the rows of the impulses that were left, for they recur
    blocks: Array  # the row at which each of the next begins
    parameters: Array  # by block: each coefficient, the innovations' scale, the intercept
    noise: tuple[float, float, float]  # α, scale, and the share of the samples that carry it


def pieces(
    y: np.ndarray, spec: Spec, method: Method, coverage: float, workers: int | None = None
) -> Iterator[Piece]:
    """Recover y, which may be of any real type, and is converted a piece at a time.

    The answer does not depend on the number of threads, the `workers`.
    """
    _check(y, spec)
    table = spec.law.table if isinstance(spec.law, StableLaw) else stabletable.load()
    cycles = profiles(y.astype(float), spec.season) if spec.season else np.broadcast_to(0.0, len(y))
    # A fit costs the cube of the lags, and cleaning needs the signal's dynamics less finely.
    work = len(spec.lags) * min(len(spec.lags), 16)
    hop = max(_SHORTEST_HOP, work // (8 if method is fill else 2))

    def piece(span: tuple[slice, slice]) -> Piece:
        seen, kept = span
        needed = _near_values(y[seen])
        problem, centre, spread = _standardised((y[seen] - cycles[seen])[needed], spec, hop)
        at = (LEAD_IN * problem.reach + np.cumsum(needed) - 1)[kept.start - seen.start :]
        at = at[: kept.stop - kept.start]  # the problem's sample for each row
        estimate = method(problem, table)
        deviation = np.sqrt(estimate.variance) * widening(problem, table, estimate.mean)
        margin = spread * deviation[at] * stdtrit(estimate.fit.degrees, (1 + coverage) / 2)
        signal = np.where(margin > 0, centre + spread * estimate.mean[at] + cycles[kept], y[kept])
        bounds = np.array([signal, signal - margin, signal + margin])
        if bounds.min() < np.nanmin(y[seen]):
            bounds = np.maximum(bounds, floor_of(y[seen].astype(float)))

        starts = np.flatnonzero(np.diff(at // problem.hop, prepend=-1) > 0)
        weights = estimate.fit.weights[at[starts] // problem.hop]
        scales = spread * np.sqrt(estimate.fit.variance[at[starts]])
        intercept = spread * weights[:, -1] + centre * weights[:, :-1].sum(axis=1)
        alpha, scale = estimate.noise or (math.nan, math.nan)
        return Piece(
            rows=kept,
            signal=bounds[0],
            lower=bounds[1],
            upper=bounds[2],
            probability=estimate.probability[at],
            beats=kept.start + np.flatnonzero(np.isin(at, estimate.beats)),
            blocks=kept.start + starts,
            parameters=np.c_[-weights[:, 1 : 1 + len(spec.lags)], scales, intercept],
            noise=(alpha, spread * scale, estimate.share),
        )

    spans = _spans(y, max(_LEAST_MARGIN, _MARGIN_LAGS * spec.order))
    workers = workers or thread_count()
    with announced(), ThreadPoolExecutor(workers) as pool:
        for _, outcome in in_order(pool, piece, enumerate(spans), 2 * workers):
            if isinstance(outcome, Exception):
                raise outcome
            yield outcome


def _near_values(y: np.ndarray) -> Mask:
    """The rows that are not deep in a huge gap, where the estimate would no longer change."""
    present = ~np.isnan(y)
    if np.count_nonzero(~present) < _DEEPEST:
        return np.ones(len(y), bool)
    near = ndimage.maximum_filter1d(present, 2 * _DEEPEST + 1)
    near[:_DEEPEST] = True  # or a gap at the start would keep the first guess
    return near


def _check(y: np.ndarray, spec: Spec) -> None:
    if spec.order > LONGEST_LAG:
        raise SettingError(
            f"fill and clean take lags up to {LONGEST_LAG}, not {spec.order:,}; "
            "give a long cycle as season="
        )
    present = len(y) - np.count_nonzero(np.isnan(y))
    needed = max(FEWEST_VALUES, spec.order + 3 * len(spec.lags))
    if present < needed:
        raise DataError(
            f"y is too short: it has {present} present values, and needs at least {needed}"
        )


def _spans(y: np.ndarray, margin: int) -> Iterator[tuple[slice, slice]]:
    """The rows that each piece sees, and those that it answers for."""
    missing = np.flatnonzero(np.isnan(y))
    present = len(y) - len(missing)
    present_before = missing - np.arange(len(missing))

    def row(rank: int) -> int:
        """Where the present value of this rank is. The ends take in the gaps beyond them."""
        if not 0 < rank < present:
            return 0 if rank <= 0 else len(y)
        return rank + int(np.searchsorted(present_before, rank, side="right"))

    count = -(-present // PIECE)
    for k in range(count):
        start, stop = k * present // count, (k + 1) * present // count
        yield slice(row(start - margin), row(stop + margin)), slice(row(start), row(stop))


def _standardised(y: Array, spec: Spec, hop: int) -> tuple[Problem, float, float]:
    """The piece's problem, and the centre and the spread that were taken out of it."""
    present = np.sort(y[~np.isnan(y)].astype(float))
    # A known intercept is about zero, so then the series cannot be moved.
    centre = 0.0 if isinstance(spec.location, float) else float(present[len(present) // 2])
    distances = np.abs(present - centre)
    spread = float(np.quantile(distances, _SPREAD_QUANTILE) / 1.645 or distances.mean() or 1.0)
    steps = np.diff(present)
    step = min(steps[steps > 0].min(initial=math.inf) / spread, 1.0) if steps.any() else 0.0

    lags, phi = (spec.lags, spec.phi) if spec.lags else ((1,), (0.0,))
    behaviours = [1.0, *phi, spec.location]
    known = np.array([b if isinstance(b, float) else math.nan for b in behaviours])
    known *= [1.0, *[-1.0] * len(lags), 1 / spread]
    still = [
        isinstance(b, Constant) or (isinstance(b, Drifting) and b.rate == 0) for b in behaviours
    ]
    standard = np.clip(y - centre, -_LARGEST * spread, _LARGEST * spread) / spread
    problem = Problem(
        y=np.r_[np.full(LEAD_IN * lags[-1], np.nan), standard],
        lags=np.array([0, *lags], np.int64),
        known=known,
        constant=np.array(still),
        least_variance=float(np.clip(step**2 / 12, *_LEAST_VARIANCES)),
        hop=hop,
    )
    return problem, centre, spread


class Recovered:
    """A series with its gaps filled and, after `clean`, its added noise removed.

    Attributes:
        y: The series as it was given, oldest first. The other Series share its index.
        signal: The estimate. Where a value was present and sound it is that value, exactly.
        lower, upper: The interval that holds the signal with the probability `coverage`.
        probability: That each value was struck by an impulse. It is 0 after `fill`.
        recurring: The labels of the impulses that `clean` left, because they recur like heartbeats.
        noise: The added noise's symmetric stable law, `alpha` and `scale`, and the `share` of the
            values that carry it. A long series has a row for each piece, labelled by its start.
    """

    def __init__(self, series: Prepared, spec: Spec, parts: list[Piece], coverage: float) -> None:
        self.y, self.coverage, self._spec = series.series(), coverage, spec
        self._timeline = timeline = series.timeline
        signal, lower, upper, probability, beats, self._blocks, self._parameters = (
            np.concatenate([getattr(part, name) for part in parts]) for name in Piece._fields[1:-1]
        )
        self.signal = series.labelled(signal, series.name)
        self.signal.attrs = dict(series.attrs)
        self.lower = series.labelled(lower, "lower")
        self.upper = series.labelled(upper, "upper")
        self.probability = series.labelled(probability, "probability")
        self.recurring = timeline.index[timeline.row_at(beats)]
        starts = timeline.index[timeline.row_at([part.rows.start for part in parts])]
        self.noise = pd.DataFrame([p.noise for p in parts], starts, ["alpha", "scale", "share"])

    @functools.cached_property
    def parameters(self) -> pd.DataFrame:
        """The signal's own `phi1`, ..., `scale` and `location` at each time.

        `scale` is that of Student's law: about the standard deviation of Gaussian innovations.
        """
        columns = [*(f"phi{lag}" for lag in self._spec.lags), "scale", "location"]
        lengths = np.diff(self._blocks, append=len(self._timeline))
        rows = self._timeline.on_rows(np.repeat(self._parameters, lengths, axis=0))
        return pd.DataFrame(rows, self.y.index, columns)

    def to_frame(self) -> pd.DataFrame:
        """`y`, `signal`, `lower`, `upper` and `probability`, as columns."""
        names = "y", "signal", "lower", "upper", "probability"
        return pd.DataFrame({name: getattr(self, name).to_numpy() for name in names}, self.y.index)

    def plot(self, path: "Target" = None, *, title: str | None = None) -> Any:
        """Draw the series before and after, and the largest change. Returns the figure."""
        from tvar_filter._plotting.recovery import plot_recovery

        return plot_recovery(self.y, self.signal, path, title=title or described(self._spec))

    def __repr__(self) -> str:
        filled, struck = self.y.isna().sum(), (self.probability > 0.5).sum()
        everywhere = ", noise on every value" * bool((self.noise["share"] == 1).any())
        left = f", {len(self.recurring):,} recurring impulses left" * bool(len(self.recurring))
        return (
            f"<Recovered by {described(self._spec)}: {len(self.y):,} values, "
            f"{filled:,} filled, {struck:,} repaired{everywhere}{left}>"
        )


def recover(
    y: object, spec: Spec, method: Method, coverage: float, progress: Callable[[int], object] | None
) -> Recovered:
    seen, coverage = prepare(y), checks.probability(coverage, "coverage")
    seen.refuse_doubt()
    parts = []
    for part in pieces(seen.values, spec, method, coverage):
        parts.append(part)
        if progress is not None:
            progress(len(part.signal))
    return Recovered(seen, spec, parts, coverage)
