"""Where the engine keeps things: the run's record, a particle's rows and the output's columns.

Compiled code gets one address, that of a `RUN` record, which holds the settings, the scalar
state and the addresses of every array. `tvar_filter._engine.old.run.Run` owns that memory.

Parameters are numbered: the slopes (AR, then exogenous coefficients), the location, the two
shapes of the noise law (α and β), and the logarithm of the scale. The slopes and the location are
the linear parameters.
"""

from typing import Any

import numpy as np
from numba import from_dtype

from tvar_filter._engine import interface
from tvar_filter._engine.old.compiling import inline
from tvar_filter._engine.old.lanes import BYTES, WIDTH, one_lane, pointer, vectors

STARTUP, HINDSIGHT = interface.STARTUP, interface.HINDSIGHT
RECENT = 50  # a jump within so many values is a recent change
HUGE = 1e100  # values are clipped here, in the data's own unit, so that their squares are finite
NOTHING = -1e100  # stands for the logarithm of zero
GROUPS = 16  # the smoother merges the particles into so many Gaussians
MOST_NODES = 40  # of the grid that convolves the noise with a wide Gaussian

# Particles are stored in blocks of eight: [block, row, particle of the block].
# These rows outlive a step.
WEIGHT = 0
FAVOUR = 1  # how much more a particle is worth keeping than its weight says
SHAPE = 2  # two rows, on the unbounded scale in the adaptive filter
SHAPE_VAR = 4  # two rows
LOG_SCALE, SCALE_TREND, SCALE_BURST = 6, 7, 8
SCALE_VAR, TREND_VAR, BURST_VAR, SCALE_TREND_COV, SCALE_BURST_COV, TREND_BURST_COV = range(9, 15)
RATES = 15  # a row for each rate of drift, in this order:
PHI_WALK, PHI_BEND, EXOG_WALK, LOCATION_WALK, SHAPE_WALK = range(RATES, RATES + 5)
SCALE_WALK, SCALE_BEND, SCALE_FLICKER, PHI_FADE = range(SHAPE_WALK + 2, SHAPE_WALK + 6)
RATE_COUNT = 10
JUMP_TIME = 25  # three rows: the latest jumps, newest first
JUMP_KIND = 28
LOG_DISPERSION = 29  # the bootstrap filter's scale
# These rows are scratch.
CENTRE, LINEAR_VAR = 30, 31  # the mean and variance of the linear part of the prediction
STRETCH = 32  # log of the factor by which doubt about the lags widens the noise
RESIDUAL, RATIO = 33, 34  # the residual and the linear part's deviation, both in scales
SHAPE_VALUE = 35  # two rows
LOG_LIKELIHOOD, SHIFT, SHRINK = 37, 38, 39
NOISE = 40  # a draw of the noise term, given the residual
FIXED_ROWS = 41  # the rows whose number depends on the order follow; `RUN` says where

# What jumps.
PHI_JUMP, LOCATION_JUMP, SCALE_JUMP, SHAPE_JUMP = 1, 2, 4, 8
ALL_JUMP = 15

# An output row holds these columns, then the mean, deviation, lower and upper end of each
# parameter.
PREDICTED, QUANTILE, LOG_SCORE, PIT, TAIL, ESS, RECENT_CHANGE, PAST_CHANGE, PAST_GLITCH = range(9)
DISPERSION, S1_LOCATION = 9, 10
SUBSTITUTE, LEVEL, SPREAD, RESOLUTION, DOUBT = range(11, 16)  # what the backward pass needs
STUCK = 16
RIVAL_SCORE = 17  # the backward pass's log score; then how much better it is around this row
ESTIMATES = 18

MULTINOMIAL, RESIDUAL_SCHEME, STRATIFIED, SYSTEMATIC = range(4)

_INTEGERS = """
    order slopes trends size parameters count blocks rows columns components
    scheme sampled stable gaussian centred glitches ties jumps reverse
    rejected_row mean_row covariance_row regressor_row gain_row view_row copied_count
    logpdf logcdf logsf law_data law_size law_itemsize
    key counter time present repeats gap_left due surprise_time
"""
_ADDRESSES = """
    particles spare copied values exog output guide groups
    given learned prior_mean prior_var low high factor exog_centre exog_unit rate_prior
    allowance slots
    lags substitutes phi gap_covariance window bounds
    mixture draws points first second densities scratch indices
"""
_REALS = """
    unit threshold coverage probability tail_index discount
    level spread resolution doubt median_offset rescue log_miss tie_rate surprise predicted width
"""
# The adaptive filter's prior: `prior.py` gives the values and says what they mean.
_PRIOR = """
    phi_jumps location_jumps scale_jumps shape_jumps joint_jumps restarts wide_jumps glitch_rate
    phi_restarts pivot_doubt level_doubt trend_span
    phi_jump_size location_jump_size scale_jump_size shape_memory gaussian_share
    redraw young_redraw calm_coupling most_coupling favour favour_decay
    phi_trend_memory scale_trend_memory burst_memory
"""
RUN = np.dtype(
    [(name, np.int64) for name in (_INTEGERS + _ADDRESSES).split()]
    + [(name, np.float64) for name in (_REALS + _PRIOR).split()]
)
run_at = pointer(from_dtype(RUN))


@inline
def block(run: Any, b: int) -> Any:
    """The rows of eight particles."""
    return vectors(run.particles + b * run.rows * BYTES)


@inline
def particle(run: Any, i: int) -> Any:
    """The rows of one particle."""
    return one_lane(run.particles + (i >> 3) * run.rows * BYTES + (i & (WIDTH - 1)) * 8)


@inline
def packed(i: int, j: int) -> int:
    """The place of element (i, j), i ≥ j, in a symmetric matrix stored as its lower triangle."""
    return ((i * (i + 1)) >> 1) + j


@inline
def symmetric(i: int, j: int) -> int:
    """`packed`, for indices in either order."""
    return packed(max(i, j), min(i, j))
