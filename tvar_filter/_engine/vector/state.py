"""All that the filter of several channels remembers, and the constants that shape it.

Inside the filter each channel is centred and in its own unit, and a covariance is a stable law's
shape matrix: half of the covariance at α = 2.
"""

import numpy as np

from stabletable._native.structs import Matrix, Struct, Vector, shaped

WARM_UP = 12  # changing values from which a channel gets its centre and its unit
STUCK = 24  # a channel that repeats a value so often is dead until it moves again
SETTLED = 8  # sums are known after so many more changes than there are channels

# The bank: the share that each member forgets a row, its coefficients' variance of drift a row,
# and their variance at the start.
FORGETTING = np.array([0.0, 0.0, 0.0, 0.0, 0.001, 0.003, 0.01, 0.04])
WALK = np.array([0.0, 3e-6, 3e-5, 5e-4, 0.0, 0.0, 0.0, 0.0])
FIRST_DOUBT = np.array([0.1, 0.03, 0.1, 0.3, 1.0, 1.0, 3.0, 3.0])
MEMBERS = len(WALK)

# The rates of the running averages, fastest first.
LOSS_RATES = np.array([0.1, 0.01, 0.002])
LEVEL_RATES = np.array([0.5, 0.15, 0.03, 0.005])
SIZE_RATES = LEVEL_RATES[1:].copy()
SHAPE_RATES = np.array([0.1, 0.02, 0.004, 0.0008])

# The noise is a mixture of one law at three sizes, which lie `width` apart in log variance.
SPREAD, SPREAD_SHARES = np.array([-1.0, 0.0, 1.0]), np.array([0.25, 0.5, 0.25])

# The settings that the filter learns: where they start, and their variance.
_PRIORS = (
    ([-2.0, -1.0, -2.0, 1.0], 1.0),  # the law: shocks.py
    ([0.2, 0.2, 0.3, 0.0, 0.0, 0.5], 0.05),  # the level's terms: volatility.py
    ([0.0, 0.1, 0.1, 0.0], 0.03),  # the stretch's terms
    ([-3.0, -1.0, 0.0, 0.0, -2.0], 2.0),  # the log shares of the base's shapes
    ([-1.0, -0.5, 0.0, -1.5, -1.0, -1.0, 1.5], 2.0),  # the log heed paid to losses: bank.py
    ([0.0] * MEMBERS, 1.0),  # each member's favour
)
START = np.concatenate([start for start, _ in _PRIORS])
VARIANCE = np.concatenate([[variance] * len(start) for start, variance in _PRIORS])
TAIL, WIDTH, LONE, LONE_SIZE = range(4)
LEVEL, STRETCH, SHAPE, HEED, FAVOUR, SETTINGS = np.cumsum([len(s) for s, _ in _PRIORS]).tolist()

# A row of the trace: these numbers, and then each of these blocks with a number for each channel.
SCORE, ALPHA, SPACING, LONE_SHARE, LONE_SCALE, VOLUME, ALONE, GLITCH, GAIN, NUMBERS = range(10)
PREDICTED, SCALE, NOISE_SCALE, SURPRISE, BLOCKS = range(5)


class Gauge(Struct):
    """Each channel's centre and unit, and whether it is alive."""

    centre: Vector[float] = shaped("channels")
    unit: Vector[float] = shaped("channels")  # 0 during the warm-up
    last: Vector[float] = shaped("channels")
    repeats: Vector[int] = shaped("channels")
    stuck: Vector[float] = shaped("channels")  # the value that it was dead at, before this row
    gathered: Vector[int] = shaped("channels")
    first: Matrix[float] = shaped("channels", WARM_UP)
    power: Vector[float] = shaped("channels")  # the running mean square, in units
    ties: Vector[float] = shaped("channels")  # the running share of repeated values
    grain: Vector[float] = shaped("channels")  # the running size of the other changes
    anchor: Vector[float] = shaped("channels")  # the last complete row
    changes: Vector[int] = shaped("channels")
    products: Matrix[float] = shaped("channels", "channels")
    # For this row: the present channels that are no sums, the sums' count, and each one's parts.
    free: Vector[int] = shaped("channels")
    sums: int
    parts: Matrix[float] = shaped("channels", "channels")


class Member(Struct):
    """One recursive regression. All channels share the covariance of its coefficients."""

    coefficients: Matrix[float] = shaped("terms", "channels")
    cov: Matrix[float] = shaped("terms", "terms")
    losses: Matrix[float] = shaped("cases", len(LOSS_RATES))  # of each channel, and last of all


class Noise(Struct):
    """Running averages of the residuals, at several rates."""

    shapes: Matrix[float] = shaped(HEED - SHAPE, "pairs")  # the last is a diagonal
    levels: Vector[float] = shaped(len(LEVEL_RATES))
    sizes: Matrix[float] = shaped("channels", len(SIZE_RATES))
    lean: Vector[float] = shaped("channels")  # the residuals' recent sign: falls stir markets
    # The rest follows from those, for the coming row.
    shares: Vector[float] = shaped(HEED - SHAPE)
    base: Matrix[float] = shaped("channels", "channels")
    stretch: Vector[float] = shaped("channels")
    terms: Matrix[float] = shaped("channels", SHAPE - STRETCH)


class Belief(Struct):
    """What the last rows were, which gaps and artefacts leave in doubt, and what follows."""

    lags: Vector[float] = shaped("terms")  # newest first, and then a 1
    cov: Matrix[float] = shaped("lags", "lags")
    unsure: int  # rows until `cov` is zero again
    # The prediction.
    gains: Matrix[float] = shaped(MEMBERS, "terms")
    doubts: Vector[float] = shaped(MEMBERS)  # the variance that its coefficients add
    risks: Vector[float] = shaped(MEMBERS)
    trust: Matrix[float] = shaped(MEMBERS, "channels")
    means: Matrix[float] = shaped(MEMBERS, "channels")
    mean: Vector[float] = shaped("channels")
    bare_level: float  # without the doubt
    level: float
    terms: Vector[float] = shaped(STRETCH - LEVEL)
    noise: Matrix[float] = shaped("channels", "channels")
    joint: Matrix[float] = shaped("channels", "span")  # the row's covariance with [row, lags]
    # The row under that prediction. Case i is a shock to channel i alone; the last is to all.
    seen: Vector[int] = shaped("channels")
    count: int
    precision: Matrix[float] = shaped("channels", "channels")
    rests: Matrix[float] = shaped("cases", "channels")  # each case's residual without that shock
    pulls: Matrix[float] = shaped("cases", "channels")  # those times the precision
    squares: Vector[float] = shaped("cases")
    shocks: Vector[float] = shaped("channels")
    chances: Vector[float] = shaped("cases")
    weights: Vector[float] = shaped("cases")  # the chance times E[1 / variance] of the rest
    shock_weights: Vector[float] = shaped("channels")
    slopes: Vector[float] = shaped(SETTINGS)  # of the score
    score: float


class Filter(Struct):
    """The state, and room for one step's work."""

    rows: int  # that it has learned from
    gauge: Gauge = shaped()
    members: Vector[Member] = shaped(MEMBERS)
    noise: Noise = shaped()
    beliefs: Vector[Belief] = shaped(2)  # the last row as read, and as an artefact
    suspicion: int  # the kind of artefact that the last row may be, or -1
    verdicts: Matrix[float] = shaped(6, 2)  # how often each kind was real, and an artefact
    settings: Vector[float] = shaped(SETTINGS)
    settings_cov: Matrix[float] = shaped(SETTINGS, SETTINGS)

    row: Vector[float] = shaped("channels")
    heed: Vector[float] = shaped(FAVOUR - HEED)
    coefficients: Matrix[float] = shaped("terms", "channels")
    calm: Vector[float] = shaped("channels")  # the residual without its lone shocks
    weight: float
    errors: Vector[float] = shaped("channels")
    room: Vector[float] = shaped("room")
    left: Matrix[float] = shaped("channels", "span")
    right: Matrix[float] = shaped("channels", "channels")
    scatter: Matrix[float] = shaped("channels", "channels")


def sizes(channels: int, order: int) -> dict[str, int]:
    lags, span = channels * order, channels * (order + 1)
    named = {"channels": channels, "cases": channels + 1, "pairs": channels**2, "span": span}
    return named | {"lags": lags, "terms": lags + 1, "room": span + SETTINGS}
