"""All that the particle filter's compiled code works on."""

from stabletable._native.lanes import Lanes
from stabletable._native.structs import Matrix, Struct, Vector, lanes_getter, pointer_to, shaped
from tvar_filter._engine.lookups import Lookups

WIDTH = Lanes.WIDTH
NOTHING = -1e100  # stands for the logarithm of zero
HUGE = 1e100  # lags and regressors are clipped here, so that their squares are finite
FARTHEST = 1e305  # in scales; a residual is clipped here

# The parameters' numbers. The slopes are the coefficients of the lags, then of the regressors.
LOCATION, FIRST_SHAPE, SECOND_SHAPE, LOG_SCALE, FIRST_SLOPE = range(5)
LOG_DISPERSION = LOG_SCALE


class Block(Struct):
    """Eight particles. The last block is filled up with weightless ones."""

    weight: Lanes
    sampled: Vector[Lanes] = shaped("parameters")  # with the log dispersion and the S1 location
    # The rest does not outlive a step.
    shown: Vector[Lanes] = shaped("parameters")  # with the log scale and the S0 location
    centre: Lanes  # of the next value
    stretch: Lanes  # the log of the factor by which doubt about the lags widens the noise
    log_weight: Lanes


class Generator(Struct):
    key: int
    counter: int


class History(Struct):
    """What all particles share about the past."""

    time: int
    gap_left: int  # rows until no lag is an imputed one
    spread: float  # of the start-up's values
    previous: float  # the last present value
    doubt: float  # the variance that imputed lags add to the next value, in the noise's
    median_offset: float  # how far the last medians lay from the mean of the centres, in widths
    lags: Vector[float] = shaped("order")
    regressors: Vector[float] = shaped("regressors")
    phi: Vector[float] = shaped("order")  # the latest means
    errors: Matrix[float] = shaped("order", "order")  # the imputed lags' covariance, as `doubt`


class Mixture(Struct):
    """The noise laws whose even mixture is the prediction."""

    centre: Vector[float] = shaped("components")
    scale: Vector[float] = shaped("components")
    first: Vector[float] = shaped("components")
    second: Vector[float] = shaped("components")


class Resampler(Struct):
    scheme: int
    threshold: float
    count: int
    shares: Vector[float] = shaped("slots")
    ends: Vector[float] = shaped("slots")  # of each particle's offspring
    points: Vector[float] = shaped("slots")
    ancestors: Vector[int] = shaped("slots")


class Filter(Struct):
    count: int  # of the particles
    lane: Lanes  # 0, 1, 2, ...
    blocks: Vector[Block] = shaped("blocks")
    random: Generator
    history: History
    resampler: Resampler

    law: Lookups
    stable: int
    tail_index: float

    # For each parameter.
    variance: Vector[float] = shaped("parameters")  # of its step
    discount: Vector[float] = shaped("parameters")  # the share of its variance that adds to that
    low: Vector[float] = shaped("parameters")
    high: Vector[float] = shaped("parameters")
    column: Vector[int] = shaped("parameters")  # among the trace's; -1 for a shape the law lacks
    columns: int
    coverage: float
    probability: float  # unless 0, this quantile is written in place of the median

    # These do not outlive a step.
    mixture: Mixture
    predicted: float
    width: float
    draws: Vector[Lanes] = shaped("draws")
    shared: Vector[float] = shaped("order")


class Note(Struct):
    """What the smoother keeps of a row. The moments are of `shown`, with unbounded shapes."""

    log_score: float
    doubt: float
    lag: float  # the value, or what was imputed
    mean: Vector[float] = shaped("parameters")
    cov: Matrix[float] = shaped("parameters", "parameters")


class Notes(Struct):
    first_row: int
    rows: Vector[Note] = shaped("rows")


filter_at, notes_at, get_lanes = pointer_to(Filter), pointer_to(Notes), lanes_getter(Lanes)
