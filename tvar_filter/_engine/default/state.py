"""All that compiled code is given: the state, the settings, and room to work in.

`State` is what a step leaves to the next, and so a checkpoint. Numbers are in the engine's units.
"""

from stabletable._native.lanes import Lanes, filler
from stabletable._native.structs import (
    Matrix,
    Struct,
    Symmetric,
    Vector,
    lanes_getter,
    pointer_to,
    shaped,
)
from tvar_filter._engine.default.prior import BLOCKS, MEMBERS, WINDOW
from tvar_filter._engine.lookups import Lookups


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
    plain_power: float  # the least-squares member's squared scale; 0 before its first row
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
    jumped: Matrix[Members] = shaped(2, BLOCKS)  # for each bank; see `motion`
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


MEDIAN_GRID = 65, 65
GROUPS = 2  # of points that a step looks up: one for each bank


class Hazards(Struct):
    """The probabilities of a birth into each member of a bank, for one row."""

    alone: Members  # with none in the other bank
    together: Vector[Members] = shaped(MEMBERS)  # with one into each of its members
    either: Members


class Schedule(Struct):
    """How weight moves between the members of a bank."""

    steady: int  # so many members come first,
    newborn: int  # then so many that jumps are born into
    share: Members  # of the steady members
    is_exclusive: Members
    is_plain: Members  # it gains weight as others do, but nothing is merged into it
    routine: Hazards
    prompted: Hazards  # after a surprise
    span: Vector[int] = shaped(MEMBERS)
    heir: Vector[int] = shaped(MEMBERS)  # 0 for all the steady members
    is_member: Vector[Members] = shaped(MEMBERS)


class Motion(Struct):
    """The members' fields in `prior`, with variances for deviations."""

    phi_walk: Members
    phi_bend: Members
    phi_fade: Members
    exog_walk: Members
    location_walk: Members
    phi_kept: Members
    phi_jump: Members
    exog_jump: Members
    location_kept: Members
    location_jump: Members
    pivot_jump: Members
    miss_jump: Members
    scale_walk: Members
    scale_bend: Members
    burst_step: Members
    scale_kept: Members
    scale_jump: Members
    shape_kept: Members
    shape_walk: Vector[Members] = shaped(2)
    shape_jump: Vector[Members] = shaped(2)


class Shape(Struct):
    low: float
    high: float
    warp: float
    usual: float  # the place's mean and deviation, before the data
    doubt: float


class Model(Struct):
    """The settings of a run. Parameters are numbered: slopes, location, two shapes, scale."""

    order: int  # the number of lags
    slopes: int
    trends: int
    faded: int  # so many of the first coefficients forget
    has_glitches: int
    has_jumps: int
    is_gaussian: int
    is_stable: int
    is_coupled: int  # the law is stable, and its location unknown
    learns_noise: int
    learns_scale: int
    core: float  # the variance of the Gaussian that the law resembles,
    log_normaliser: float  # and the logarithm of what its density is divided by
    tail_index: float  # 0 if it is the first shape
    unit: float
    interval: float  # in deviations
    lags: Vector[int] = shaped("order")
    learned: Vector[float] = shaped("parameters")  # 1 where the way it moves is learned
    given: Vector[float] = shaped("parameters")  # the variance of a walk that the user gave
    is_unknown: Vector[float] = shaped("parameters")
    columns: Vector[int] = shaped("parameters")  # its place among the estimates, or -1
    exog_centre: Vector[float] = shaped("inputs")
    shapes: Vector[Shape] = shaped(2)
    medians: Matrix[float] = shaped(*MEDIAN_GRID)
    motion: Motion
    linear: Schedule
    noise: Schedule


class LinearFit(Struct):
    """How the linear members meet a row, each with the noise that goes with it."""

    squared_scale: Members
    first: Members  # the shapes' places
    second: Members
    tail_index: Members
    centre: Members
    variance: Members
    per_width: Members
    noise_share: Members  # of the squared width
    z: Members
    share: Members  # of the widened law in the mixture
    heavy: Members  # the two parts' densities, times their shares
    gaussian: Members
    likelihood: Members
    x: Vector[Members] = shaped("regressors")
    gain: Vector[Members] = shaped("linear")


class NoiseFit(Struct):
    """How the noise members meet a row, each at two scales."""

    first: Members  # the shapes' places,
    second: Members
    alpha: Members  # and their values
    beta: Members
    shift: Members  # of the standard law, for each unit of alpha
    squared_scale: Members
    reach: Members  # the deviation of the log scale,
    spread: Members  # and of the log width
    per_width: Members
    z: Members
    narrow: Members  # the standard law's log densities, at the two scales
    wide: Members


class Overall(Struct):
    """The same, over all the members."""

    scale: float
    scale_doubt: float  # the variance of its logarithm
    width_doubt: float  # the variance of the log width over the linear members
    first: float
    second: float
    stretch: float
    centre: float
    width: float
    peak: float
    glitch: float
    density: float


class Prediction(Struct):
    """The shape of a predictive law, with a row in each lane."""

    blur: Members  # the deviation of the log width
    first: Members
    second: Members
    offset: Members  # the standard law's median


class Batch(Struct):
    """Rows that wait to be reported, one in each lane."""

    law: Prediction
    value: Vector[float] = shaped(MEMBERS)
    centre: Vector[float] = shaped(MEMBERS)
    width: Vector[float] = shaped(MEMBERS)
    width_doubt: Vector[float] = shaped(MEMBERS)
    first: Vector[float] = shaped(MEMBERS)
    second: Vector[float] = shaped(MEMBERS)
    mean: Vector[Members] = shaped("parameters")
    variance: Vector[Members] = shaped("parameters")
    exog_unit: Vector[Members] = shaped("inputs")


class Run(Struct):
    """What follows `state` does not outlive a call."""

    model: Model
    state: State
    row: Regression
    rival_row: Regression
    linear_fit: LinearFit
    noise_fit: NoiseFit
    overall: Overall
    batch: Batch
    lookups: Lookups = shaped(points=4 * GROUPS * MEMBERS)
    pooled_linear: Gaussians = shaped(size="linear")
    pooled_noise: Gaussians = shaped(size=NOISE_SIZE)
    apart: Vector[Members] = shaped("largest")
    phi: Vector[float] = shaped("order")
    numbers: Vector[float] = shaped("largest")
    steps: Vector[float] = shaped(WINDOW)
    shared_error: Vector[float] = shaped("near")
    polynomial: Matrix[float] = shaped(2, "ring")


class Rows(Struct):
    """The whole series, as the smoother goes over it again."""

    rows: Vector[Regression] = shaped("count")


run_at, rows_at = pointer_to(Run), pointer_to(Rows)
