"""A series of any length, recovered piece by piece in bounded memory."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

import stabletable
from tvar_filter._base.compiling import announced
from tvar_filter._base.errors import DataError, SettingError
from tvar_filter._base.parallel import in_order
from tvar_filter._seasons.profile import profiles
from tvar_filter._spec.noise import StableLaw
from tvar_filter._spec.parameters import Constant, Drifting
from tvar_filter._spec.spec import Spec

from .autoregression import LEAD_IN, Array, Problem
from .methods import Estimate

Method = Callable[[Problem, stabletable.Table], Estimate]

PIECE = 2**15  # present values, at most
LONGEST_LAG = 400  # the work grows with its square
FEWEST_VALUES = 50
_MARGIN_LAGS, _LEAST_MARGIN = 8, 512  # the present values that a piece sees beyond each end
_SPREAD_QUANTILE = 0.9  # of the distances from the median: 1.645 deviations of a Gaussian
_LARGEST = 1e12  # spreads; no square of it overflows
_LEAST_VARIANCES = (1e-12, 1e-3)  # the bounds on the variance of rounding, in spreads²


class Piece(NamedTuple):
    """Some rows of the answer, in the series' own units."""

    rows: slice
    signal: Array
    margin: Array  # half the interval's width
    probability: Array
    blocks: Array  # the row at which each of the next begins
    parameters: Array  # by block: each coefficient, the innovations' scale, the intercept
    noise: tuple[float, float, float]  # α, scale, and the share of the samples that carry it


def pieces(
    y: np.ndarray,
    spec: Spec,
    method: Method,
    coverage: float,
    pool: Executor | None = None,
    backlog: int = 1,
) -> Iterator[Piece]:
    """Recover y, which may be of any real type, and is converted a piece at a time.

    With a `pool` of threads, `backlog` pieces are under way at once. The answer is the same.
    """
    _check(y, spec)
    table = spec.law.table if isinstance(spec.law, StableLaw) else stabletable.load()
    cycles = profiles(y.astype(float), spec.season) if spec.season else np.broadcast_to(0.0, len(y))

    def recover(span: tuple[slice, slice]) -> Piece:
        seen, kept = span
        problem, centre, spread = _standardised(y[seen] - cycles[seen], spec)
        estimate = method(problem, table)
        first = seen.start - LEAD_IN * problem.reach  # the row of the problem's first sample
        part = slice(kept.start - first, kept.stop - first)
        deviation, fit = np.sqrt(estimate.variance[part]), estimate.fit
        signal = centre + spread * estimate.mean[part] + cycles[kept]
        starts = np.r_[part.start, problem.hop * np.arange(len(fit.weights))]
        starts = np.unique(starts[(starts >= part.start) & (starts < part.stop)])
        weights = fit.weights[starts // problem.hop]
        intercept = spread * weights[:, -1] + centre * weights[:, :-1].sum(axis=1)
        coefficients = -weights[:, 1 : 1 + len(spec.lags)]
        alpha, scale = estimate.noise or (math.nan, math.nan)
        return Piece(
            rows=kept,
            signal=np.where(deviation > 0, signal, y[kept]),
            margin=spread * deviation * stdtrit(fit.degrees, (1 + coverage) / 2),
            probability=estimate.probability[part],
            blocks=starts + first,
            parameters=np.c_[coefficients, spread * np.sqrt(fit.variance[starts]), intercept],
            noise=(alpha, spread * scale, estimate.share),
        )

    spans = _spans(y, max(_LEAST_MARGIN, _MARGIN_LAGS * spec.order))
    with announced():
        first_piece = recover(next(spans))
    yield first_piece
    if pool is None:
        yield from map(recover, spans)
        return
    for _, outcome in in_order(pool, recover, enumerate(spans), backlog):
        if isinstance(outcome, Exception):
            raise outcome
        yield outcome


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


def _standardised(y: Array, spec: Spec) -> tuple[Problem, float, float]:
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
    )
    return problem, centre, spread
