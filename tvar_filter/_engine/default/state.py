"""What a step leaves to the next, and so a checkpoint. Numbers are in the engine's units."""

from stabletable._native.lanes import Lanes, filler
from stabletable._native.structs import Matrix, Struct, Symmetric, Vector, lanes_getter, shaped
from tvar_filter._engine.default.prior import BLOCKS, MEMBERS, WINDOW


class Members(Lanes):
    """A number for each member of a bank."""

    WIDTH = MEMBERS


each = filler(Members)
group_of = lanes_getter(Members)

# The noise's state. The log scale is its base plus its burst. The linear state is the slopes (the
# lags' coefficients, then the regressors'), the location, and the trends of the first slopes.
BASE, FIRST, SECOND, TREND, BURST, LEVERAGE, NOISE_SIZE = range(7)


class Gaussians(Struct):
    mean: Vector[Members] = shaped("size")
    cov: Symmetric[Members] = shaped("size")


class Bank(Struct):
    """Gaussians over the linear state or the noise's, and their weights."""

    weight: Members
    suspicion: Members  # the probability that the suspect was a glitch
    joint: Vector[Members] = shaped(MEMBERS)  # the weights shared with each of the other bank
    gaussians: Gaussians


class Belief(Struct):
    """What a pass in either direction knows of the parameters."""

    time: int
    waited: int  # rows since the last birth
    is_surprised: int  # by the last row
    level: float  # from which the lags and the location are measured
    previous: float  # the last value learned from,
    push: float  # and its residual in widths, clipped and with its sign turned
    log_miss: float  # the size of the last few residuals
    information: float  # the bend of the log density at its centre
    linear: Bank = shaped(size="linear")
    noise: Bank = shaped(size=NOISE_SIZE)


class Lags(Struct):
    """The past values, with estimates for the missing ones. Errors are in scales."""

    missing: int  # how many of the latest values are
    unsure: int  # for how many more steps some near lag is an estimate
    intercept: float  # this and `phi` carry a gap, as they were when it opened
    powers: float  # the sums of |ψ|^α and of ψ² over the gap's impulse response ψ
    squares: float
    phi: Vector[float] = shaped("order")
    response: Vector[float] = shaped("near")
    errors: Matrix[float] = shaped("near", "near")
    values: Vector[float] = shaped("ring")


class Past(Struct):
    """What the forward pass remembers of the series itself."""

    present: int
    repeats: int
    parities: int  # bit 0 or 1 is set once an odd or an even row was present
    settled: int  # values since the level was last set
    suspect_age: int  # 0 if no value is in doubt
    level: float
    spread: float
    highest: float  # of the values that have left the window
    lowest: float
    resolution: float
    tie_rate: float
    lags: Lags
    rival: Lags  # the same, with the suspect taken as missing
    window: Vector[float] = shaped(WINDOW)
    exog: Vector[float] = shaped("inputs")  # the latest, less their centres
    exog_unit: Vector[float] = shaped("inputs")  # 0 until a regressor first moves
    exog_power: Vector[float] = shaped("inputs")  # the mean square of its moves


class State(Struct):
    belief: Belief
    past: Past
    jumped: Matrix[Members] = shaped(2, BLOCKS)  # for each bank; see `recency`
    recent_change: float


class Regression(Struct):
    """One row, as the banks see it."""

    target: float  # the value less the level; NaN if it teaches nothing
    level: float
    spread: float
    stretch: float  # the factor by which unknown lags widen the noise
    least_log_scale: float
    has_ties: int
    may_be_stuck: int  # it repeats the last value, which is rare in this series
    x: Vector[float] = shaped("regressors")
    exog_unit: Vector[float] = shaped("inputs")
    exog_power: Vector[float] = shaped("inputs")
