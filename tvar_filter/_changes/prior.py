"""What is believed before the values: the kinds of change, the drifts, and the first segment."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvar_filter._changes.cuts import WIDTH, Cutter
from tvar_filter._changes.differences import robust_fit
from tvar_filter._changes.units import Standard

# Each kind's share of the changes, with the fields of its `Kind`.
_KINDS = (
    (0.25, {"leap": 1.0}),
    (0.35, {"bend": 0.2, "intercept": 1.0, "trend": 1e-4}),
    (0.12, {"log_scale": 0.8, "log_df": 0.6}),
    (0.12, {"coefficients": 0.15}),
    (
        0.16,
        {
            "leap": 0.3,
            "coefficients": 0.3,
            "intercept": 2.0,
            "trend": 1e-4,
            "log_scale": 0.8,
            "log_df": 0.4,
        },
    ),
)
SHARES = np.array([share for share, _ in _KINDS])
KINDS = len(_KINDS)


class Habit(NamedTuple):
    """How the series moves within a segment. Each field is a place in its list below."""

    lags: int = 0
    trend: int = 0
    scale: int = 0
    coefficients: int = 0
    level: int = 0
    tail: int = 0

    @property
    def log_prior(self) -> float:
        """What can mimic a change needs evidence: a wandering level, a steep trend, more lags."""
        return -2.0 * (self.level + (self.trend == _STEEP)) - 20.0 * self.lags


ADDED_LAGS = ((), (1, 2, 3))  # what too low an order leaves in the errors would pass for changes
_TREND_FACTORS = (1.0, 100.0, 0.0, 0.0)  # on the variances of the first trend and of its jumps
_STEEP, _WALK = 1, 3  # a random walk has a slope, but no trend in it
# The variances of a step a row: of the log scale; of a coefficient and of its trend; and of the
# intercept and of its trend, in squared scales.
_SCALE_DRIFTS = (0.0, 3e-4, 5e-3)
_COEFFICIENT_DRIFTS = ((0.0, 0.0), (1e-6, 1e-9), (3e-6, 3e-8), (1e-5, 1e-6))
_LEVEL_DRIFTS = ((0.0, 0.0), (1e-3, 1e-8), (1e-2, 1e-4))
# The first degrees of freedom, and their logarithm's variance. Learned row by row alone, tails
# would explain an early leap away, however Gaussian the rest of the series.
_TAILS = ((5.0, 1.2), (30.0, 0.1))
_CHOICES = ADDED_LAGS, _TREND_FACTORS, _SCALE_DRIFTS, _COEFFICIENT_DRIFTS, _LEVEL_DRIFTS, _TAILS
HABITS = Habit(*map(len, _CHOICES))
_LEAST_TAIL_DRIFT, _TAIL_DRIFT = 1e-4, 0.3  # the second is a share of the scale's drift

_OPENING = 30  # rows, and four more for each coefficient, whose fit centres the first segment
_FIRST_VARIANCE = {
    "log_scale": 0.7,
    "phi": 0.1,
    "exog": 100.0,
    "intercept": 1.0,
    "trend": 1e-4,
}
_WALK_VARIANCE = 1e-6
_TREND_ROWS = 100  # a coefficient's first trend is as unsure as this many rows' drift makes it


def new_cutter(
    series: Standard, centre: float, habit: Habit, hazards: NDArray[np.float64]
) -> Cutter:
    """The guesses before the series' first row, given each kind's probability a row."""
    order, regressors = len(series.lags), series.exog.shape[1]
    trends = 1 + (order + regressors) * (habit.coefficients > 0)
    cutter = Cutter(
        kinds=KINDS,
        guesses=KINDS * WIDTH,
        order=order,
        regressors=regressors,
        size=order + regressors + 1 + trends,
        memory=max(series.lags, default=1),
    )
    views: Any = cutter  # in Python, lanes and arrays of structs are NumPy views
    views.lanes, views.order = np.arange(WIDTH), np.tile(np.arange(WIDTH), KINDS)
    for k, (_, jumps) in enumerate(_KINDS):
        for name, value in {"hazard": hazards[k], **jumps}.items():
            views.kinds[name][k] = value
    views.kinds["trend"][:] *= _TREND_FACTORS[habit.trend]
    setting = cutter.setting
    setting.lags[:], setting.centre = series.lags, centre
    setting.least_scale = series.least_scale
    setting.bound = np.nanmax(np.abs(series.values))
    setting.scale_drift = _SCALE_DRIFTS[habit.scale]
    setting.tail_drift = _LEAST_TAIL_DRIFT + _TAIL_DRIFT * setting.scale_drift
    setting.coefficient_drift, setting.coefficient_bend = _COEFFICIENT_DRIFTS[habit.coefficients]
    setting.level_drift, setting.level_bend = _LEVEL_DRIFTS[habit.level]
    _open_first_segment(cutter, series, trends, habit)
    return cutter


def _open_first_segment(cutter: Cutter, series: Standard, trends: int, habit: Habit) -> None:
    order, regressors, centre = len(series.lags), series.exog.shape[1], cutter.setting.centre
    opening = series.part(0, max(series.lags, default=0) + _OPENING + 4 * (order + regressors))
    fit = robust_fit(opening.values - centre, opening.exog, series.lags, series.least_scale)
    intercept, variance = order + regressors, fit.deviation**2
    cov = np.diag(
        np.r_[
            np.full(order, _FIRST_VARIANCE["phi"]),
            np.full(regressors, _FIRST_VARIANCE["exog"] * max(variance, 1.0)),
            _FIRST_VARIANCE["intercept"] * variance,
            _FIRST_VARIANCE["trend"] * _TREND_FACTORS[habit.trend] * variance,
            np.full(trends - 1, _TREND_ROWS * cutter.setting.coefficient_bend),
        ]
    )
    # The coefficients turn about the first values, not about the centre.
    turn = np.eye(len(cov))
    turn[intercept, :order] = centre - np.nanmedian(series.values[:7])
    turn[intercept, order:intercept] = -np.median(series.exog[:7], axis=0)
    mean, cov = np.r_[fit.coefficients, np.zeros(trends)], turn @ cov @ turn.T
    if habit.trend == _WALK and order:  # the coefficients add up to 1
        gain = cov[:, :order].sum(axis=1)
        spread = gain[:order].sum() + _WALK_VARIANCE
        mean += gain * (1 - mean[:order].sum()) / spread
        cov -= np.outer(gain, gain) / spread
    banks: Any = cutter.banks
    banks["weight"][0, 0], banks["born"][:] = 1.0, np.arange(-WIDTH, 0)
    banks["past"][:] = series.values[0]
    banks["mean"][:] = mean[:, None]
    banks["cov"][:] = cov[np.tril_indices(len(cov))][:, None]
    df, df_variance = _TAILS[habit.tail]
    banks["log_scale"][:], banks["log_df"][:] = np.log(fit.deviation), np.log(df)
    banks["log_scale_var"][:], banks["log_df_var"][:] = _FIRST_VARIANCE["log_scale"], df_variance
