"""Every constant of the default method. docs/model.md says what each does, under the same name.

Steps and sizes are standard deviations, and probabilities are for one row.
"""

import math
from typing import NamedTuple

MEMBERS = 16  # in each bank
FIRST_SPAN = 8  # of a member that jumps are born into


class Linear(NamedTuple):
    """A member of the linear bank: how it drifts, and how a jump that it is born of moves it."""

    share: float = 0.0  # of a steady member, before the data
    span: int = 0  # a young member joins its heir every so many rows
    heir: str = "steady"
    is_exclusive: bool = False  # a newborn takes its place or is dropped, and is never merged in
    phi_walk: float = 0.0
    phi_bend: float = 0.0  # the step of a slope's trend
    phi_fade: float = 0.0  # the share by which φ's covariance grows
    exog_walk: float = 0.0  # relative to the coefficient and the scale
    location_walk: float = 0.0  # in scales
    phi_kept: float = 1.0
    phi_jump: float = 0.0
    exog_jump: float = 0.0
    location_kept: float = 1.0  # the rest makes the last value the series' mean
    location_jump: float = 0.0  # in scales,
    pivot_jump: float = 0.0  # in spreads of the series,
    miss_jump: float = 0.0  # and in sizes of the last few residuals


class Noise(NamedTuple):
    """A member of the noise's bank. A shape's steps are shares of its range."""

    share: float = 0.0
    span: int = 0
    heir: str = "steady"
    is_exclusive: bool = False
    scale_walk: float = 0.0  # of the logarithm, as are the next two
    scale_bend: float = 0.0
    burst_step: float = 0.0
    first_walk: float = 0.0
    second_walk: float = 0.0
    scale_kept: float = 1.0  # the rest is taken from the last residuals
    scale_jump: float = 0.0
    shape_kept: float = 1.0  # the rest is taken from the law's usual shapes
    first_jump: float = 0.0
    second_jump: float = 0.0


_YOUNG_LINEAR = Linear(phi_bend=3e-5, phi_fade=2e-3, exog_walk=2e-3, location_walk=1e-3)
_YOUNG_NOISE = Noise(scale_walk=5e-3, scale_bend=1e-4, first_walk=1e-3, second_walk=2e-3)
_AGES = {
    "under 16": (16, "under 32"),
    "under 32": (32, "under 64"),
    "under 64": (64, "under 128"),
    "under 128": (128, "steady"),
}

LINEAR = {
    "still": Linear(0.4),
    "slow": Linear(0.12, phi_bend=4e-5, phi_fade=2e-3, exog_walk=2e-3, location_walk=2e-3),
    "bending": Linear(
        0.12, phi_walk=3e-3, phi_bend=2e-4, phi_fade=8e-3, exog_walk=8e-3, location_walk=1.5e-2
    ),
    "wandering": Linear(0.25, exog_walk=2e-2, location_walk=4e-2),
    "fading": Linear(
        0.03, phi_walk=2e-3, phi_bend=6e-4, phi_fade=3e-2, exog_walk=2e-2, location_walk=0.1
    ),
    "restless": Linear(0.08, phi_walk=2.5e-2, exog_walk=6e-2, location_walk=0.15),
    "jump": _YOUNG_LINEAR._replace(
        span=8, heir="under 16", phi_jump=0.35, exog_jump=0.35, location_jump=1.8, pivot_jump=0.15
    ),
    "fresh start": _YOUNG_LINEAR._replace(
        span=8,
        heir="older fresh start",
        phi_kept=0.0,
        phi_jump=1.2,
        exog_jump=1.0,
        location_kept=0.0,
        pivot_jump=1.0,
        miss_jump=1.0,
    ),
    "leap": _YOUNG_LINEAR._replace(
        span=8,
        heir="older leap",
        is_exclusive=True,
        phi_jump=0.1,
        exog_jump=0.1,
        location_kept=0.0,
        miss_jump=1.6,
    ),
    "older fresh start": _YOUNG_LINEAR._replace(span=32, heir="under 64"),
    "older leap": _YOUNG_LINEAR._replace(span=32, heir="under 64"),
    **{name: _YOUNG_LINEAR._replace(span=span, heir=heir) for name, (span, heir) in _AGES.items()},
    "least squares": Linear(phi_fade=5e-4, exog_walk=2e-3, location_walk=2e-3),
}

PLAIN = MEMBERS - 1  # that last one, which learns most from the loudest rows
PLAIN_DF, PLAIN_RATE = 12.0, 0.005  # of its own Student's noise

NOISE = {
    "still": Noise(0.26, second_walk=7e-4),
    "slow": Noise(0.12, scale_walk=2e-3, scale_bend=5e-5, first_walk=1e-3, second_walk=2e-3),
    "bending": Noise(0.08, scale_walk=8e-3, scale_bend=2e-4, first_walk=2e-3, second_walk=4e-3),
    "reshaping": Noise(0.21, scale_walk=2e-3, first_walk=5e-3, second_walk=6e-3),
    "wandering": Noise(0.06, scale_walk=4e-2, scale_bend=6e-4, first_walk=1e-2, second_walk=1.2e-2),
    "flickering": Noise(0.15, scale_walk=1e-2, burst_step=0.04, first_walk=2e-3, second_walk=1e-3),
    "bursting": Noise(0.1, scale_walk=8e-3, burst_step=0.11, first_walk=1e-3, second_walk=1e-3),
    "stormy": Noise(0.05, scale_walk=1e-2, burst_step=0.2, first_walk=3e-3, second_walk=2e-3),
    "jump": _YOUNG_NOISE._replace(
        span=8, heir="under 16", scale_jump=0.8, shape_kept=0.4, first_jump=0.25, second_jump=0.22
    ),
    "rescaling": _YOUNG_NOISE._replace(
        span=8,
        heir="under 16",
        is_exclusive=True,
        scale_kept=0.0,
        scale_jump=1.5,
        shape_kept=0.7,
        first_jump=0.2,
    ),
    "leap": _YOUNG_NOISE._replace(
        span=8,
        heir="older leap",
        is_exclusive=True,
        scale_kept=0.0,
        scale_jump=1.0,
        shape_kept=0.4,
        first_jump=0.2,
        second_jump=0.15,
    ),
    "older leap": _YOUNG_NOISE._replace(span=32, heir="under 64"),
    **{name: _YOUNG_NOISE._replace(span=span, heir=heir) for name, (span, heir) in _AGES.items()},
}

# The probability of a birth into these members of the two banks. None leaves that bank as it is.
Births = dict[tuple[str | None, str | None], float]
HAZARDS: Births = {
    ("jump", None): 5e-5,
    ("fresh start", None): 8e-5,
    (None, "jump"): 8e-5,
    ("jump", "jump"): 2e-4,
    ("fresh start", "jump"): 1e-5,
}
LEAPS: Births = {  # after a surprise only
    ("leap", "leap"): 2e-5,
    ("least squares", "leap"): 1.5e-4,
    (None, "rescaling"): 1e-4,
}
TENURE = 20.0  # an exclusive member keeps its place if it is so many times heavier than the newborn
BIRTH_EVERY = 4  # rows
SWITCH = 1e-3  # the probability that a steady way of drifting is drawn anew,
TRADE_EVERY = 16  # which is carried out every so many rows
FAR = 2.0  # variances; members that lie farther apart are not merged
VAGUE = 30.0  # a member with so many times the doubt must not sway a sharp one
NEGLIGIBLE = 2e-3  # a summary takes this much off each weight

# Drift.
TREND_MEMORY = 0.998
BURST_MEMORY = 0.96
LEVERAGE_WALK, MOST_LEVERAGE = 3e-4, 0.15
MOST_PUSH = 4.0  # scales
MOST_TRENDS = 8  # beyond this many slopes, their trends cost more time than they are worth
LOUD = 7.0  # scales; on louder lags, a step of φ moves the prediction no further
MOST_FADED = 0.3  # of φ's variance after a single row, at which fading stops
OVERHANG = 0.04  # how far a shape's mean may lie beyond its range

# Before the data.
PHI_STD = 0.7  # of the first coefficient; it falls with the fourth root of the lag's rank
RIGID_PHI_STD = 1.5  # of one that cannot jump to where the prior did not reach
LINEAR_STD = 2.0  # of the location and the regressors' effects, in spreads of the series
UNSEEN_STD = 200.0  # of the effect of a regressor that has not moved yet
SCALE_GUESS, SCALE_STD = 0.8, 0.9
SHAPE_STD = 0.17, 0.25
OFF_CENTRE = 1e-9  # the table mirrors itself at beta = 0, where rounding must not pick the side
LEVERAGE_STD = 0.04

# Weighing.
STEEPEST = 10.0  # slope of a log density
SHARPENING = 3.0  # how fast the law's peak narrows as alpha falls below 1
COUPLED_BELOW, COUPLING_RANGE = 1.4, 0.6  # alphas over which a skewed law gets a steep side,
PIVOT, SHIFT = 0.88, 0.5  # how far from 0 that lies, and how fast it moves with alpha
ANCHORED_BELOW, ANCHORING_RANGE = 0.45, 0.15  # alphas over which the peak becomes a needle
LEFTOVER = 0.2  # what remains of the location's score in the noise's, which is no information
SKEW_BEND, LEAST_TAIL = 4.0, 1e-6  # of the Student t that stands in between two scales
SOFTNESS = 0.3  # of the ends of the second shape's range
DAMPING, TAIL_DAMPING = 1.5, 1.0
MOST_MOVE = 2.5  # of the noise's state in a step, in deviations
MOST_LEARNED = 0.7  # the share of its variance that it can lose in a step
HUSH = 0.02  # residuals this small, in scales, call for a birth
INFORMATION_RATE = 0.01
FARTHEST_PULL = 1e6  # widths
MOST_UNLEARNED = 2.0  # bounds the growth of a variance at an ambiguous value
MOST_REACH = 4.0  # of the points from the mean log scale
MOST_GAIN = 60.0  # of a point's log density over the assumed noise's
LEAST_LIKELIHOOD = 1e-40  # relative to the mean
MISS_MEMORY, MISS_REACH, STEPS_PER_MISS = 0.4, 2.0, 1.2

# Glitches.
GLITCH_RATE = 1e-3
GLITCH_RANGE = 18.0  # a glitch's size is log-uniform, over half so many e-folds on either side
SURPRISE = 6.0  # widths; no nearer value is a glitch
SUSPECTED, DISMISSED = 1e-3, 5e-4

# The series itself.
WINDOW = 48  # present values that are searched for ties
LEVEL_RATE, LEVEL_REACH, SPREAD_RATE = 0.003, 2.0, 0.02
LEAP_VALUES, LEAP = 6, 20.0  # the level is set anew when so many values lie so many spans from it
RESOLUTION_RATE, COARSEST, FINEST = 0.04, 3.0, 1e-9  # the last two in spreads
GOLDEN = (math.sqrt(5) - 1) / 2
LEAST_SCALE = 0.2  # in resolutions
BLUNTNESS = 5.0  # e-folds of the scale above that, at which alpha may be as low as a half
TIE_RATE, FIRST_TIE_RATE, LEAST_TIE_RATE = 0.005, 0.05, 0.01
RARE_TIES, LOG_IMPLAUSIBLE = 0.1, math.log(1e-7)
IDLE_TIES, IDLE_SIDES = 4, 6  # ties for each near neighbour, and values on either side
POWER_RATE = 0.01
NEAR = 32  # lags up to here, or to the number of lags, have their errors tracked through a gap
LEAST_DAMPING = 1e-3
MOST_DOUBT = 1e12

# Reporting.
SURPRISE_WEIGHT, SURPRISE_WIDTH = 1e-4, 3.0  # of the Cauchy law in a prediction
MOST_BLUR = 1.5
RECENT = 50  # rows
BLOCK, BLOCKS = 8, 9  # the rows in a block, and the blocks in which jumps are remembered

# Smoothing.
WIDEST_STRIDE = 8  # rows between those at which the passes are multiplied,
EVENTFUL, NOTICE = 0.3, 48  # unless a jump seems this likely within so many rows

# The limits of doubles.
HUGE = 1e100  # values are clipped here, so that their squares are finite
MOST_LOG_SCALE = 240.0
ROUNDING = 1e-14
FARTHEST = 1e125
LEAST_DENSITY = 1e-300
LEAST_WEIGHT = 1e-280
LEAST_BURST = 1e-15  # a step that keeps a fading burst from the slow subnormal numbers
