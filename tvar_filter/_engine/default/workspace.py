"""All that compiled code is given: the settings, the state, and room to work in."""

from stabletable._native.structs import Matrix, Struct, Vector, pointer_to, shaped
from tvar_filter._engine.default.prior import MEMBERS, WINDOW
from tvar_filter._engine.default.state import (
    NOISE_SIZE,
    Gaussians,
    Members,
    Regression,
    State,
)
from tvar_filter._engine.lookups import Lookups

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
    faded: Vector[float] = shaped("order")  # 1 for the coefficients that forget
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
