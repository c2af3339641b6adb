"""Before the first value: a spec and the prior, as the numbers that compiled code reads.

The prior is in the units that the start-up has shown.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from tvar_filter._base.arrays import Array
from tvar_filter._data.robust import noise_spread, robust_spread
from tvar_filter._data.units import Units
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.law import medians
from tvar_filter._engine.default.prior import MEMBERS
from tvar_filter._engine.default.state import (
    BASE,
    BURST,
    FIRST,
    LEVERAGE,
    NOISE_SIZE,
    SECOND,
    TREND,
    Bank,
    Belief,
    Hazards,
    Model,
    Past,
    Run,
    Schedule,
)
from tvar_filter._engine.lookups import connect
from tvar_filter._spec.noise import Law
from tvar_filter._spec.parameters import Behaviour, Drifting, is_learned
from tvar_filter._spec.spec import Options, Spec


def behaviours_of(spec: Spec, options: Options) -> list[Behaviour]:
    """In the engine's order: the slopes, the location, two shapes and the scale."""
    slopes = list(spec.parameters(options.exog_names).values())[: -2 - len(spec.shapes)]
    return [*slopes, spec.location, *[*spec.shapes, 0.0, 0.0][:2], spec.scale]


def sizes_of(spec: Spec, options: Options) -> dict[str, int]:
    order, inputs = len(spec.lags), len(options.exog_names)
    slopes = behaviours_of(spec, options)[: order + inputs]
    fitting = (n for n in (order + inputs, order) if n <= prior.MOST_TRENDS)
    trends = max((n for n in fitting if any(map(is_learned, slopes[:n]))), default=0)
    linear = order + inputs + 1 + trends
    return {
        "order": order,
        "inputs": inputs,
        "regressors": order + inputs + 1,
        "parameters": order + inputs + 4,
        "linear": linear,
        "largest": max(linear, NOISE_SIZE),
        "near": max((lag for lag in spec.lags if lag <= max(prior.NEAR, order)), default=0),
        "ring": 1 << spec.order.bit_length(),
    }


def new_run(spec: Spec, options: Options, units: Units) -> Run:
    """A run with its settings, and a state of zeros."""
    sizes, behaviours = sizes_of(spec, options), behaviours_of(spec, options)
    run, law = Run(**sizes), spec.law
    model, slopes = run.model, sizes["regressors"] - 1
    model.order, model.slopes, model.trends = sizes["order"], slopes, sizes["linear"] - slopes - 1
    model.lags, model.unit = spec.lags, units.unit
    model.exog_centre = units.exog_centre * units.exog_unit
    model.interval = NormalDist().inv_cdf(0.5 + options.coverage / 2)
    model.learned = [is_learned(b) for b in behaviours]
    may_fade = [is_learned(b) or isinstance(b, float) for b in behaviours[: model.order]]
    model.faded = [*may_fade, False].index(False) * (model.order > 1)
    model.is_unknown = is_unknown = [not isinstance(b, float) for b in behaviours]
    rates = np.array([b.rate or 0.0 if isinstance(b, Drifting) else 0.0 for b in behaviours])
    rates[model.order : slopes + 1] /= units.unit
    model.given = rates**2
    shapes = [slopes + k if k < len(spec.shapes) else -1 for k in range(2)]
    scale = slopes + len(spec.shapes)
    model.columns = [*range(slopes), scale + 1, *shapes, scale]

    run.row.x[slopes] = 1.0
    model.has_glitches = spec.glitches
    model.learns_noise, model.learns_scale = any(is_unknown[-3:]), is_unknown[-1]
    model.has_jumps = any(map(is_learned, behaviours))
    model.is_gaussian = law.name == "gaussian" or (spec.is_stable and spec.shapes[0] == 2.0)
    model.is_stable = spec.is_stable
    model.is_coupled = spec.is_stable and is_unknown[slopes]
    model.core = 2.0 if spec.is_stable else 1.0
    model.log_normaliser = 0.5 * math.log(2 * math.pi * model.core)
    model.tail_index = 0.0 if spec.is_stable else law.tail_index
    kernels = law.kernels()  # first, since this compiles them with a notice
    connect(run.lookups, kernels)
    run.lookups.slopes = kernels.address(kernels.slopes)
    _describe_shapes(model, spec)
    _describe_motion(model, law)
    _describe_schedule(model.linear, prior.LINEAR)
    _describe_schedule(model.noise, prior.NOISE)
    has_plain = model.order > 0 and model.learned[: slopes + 1].all()
    model.linear.is_plain = (np.arange(MEMBERS) == prior.PLAIN) * has_plain
    _describe_hazards(model, model.linear.routine, model.noise.routine, prior.HAZARDS)
    _describe_hazards(
        model, model.linear.prompted, model.noise.prompted, prior.HAZARDS | prior.LEAPS
    )
    return run


def place_of(model: Model, k: int, value: Array) -> Array:
    """The inverse of `shape_value`."""
    low, high, warp = (model.shapes[name][k] for name in ("low", "high", "warp"))
    share = (np.clip(value, low, high) - low) / (high - low)
    return share * (1 + warp) / (1 + warp * share)


def _describe_shapes(model: Model, spec: Spec) -> None:
    shapes, bounds = model.shapes, [(0.0, 0.0)] * 2
    for k, (shape, behaviour) in enumerate(zip(spec.law.shapes, spec.shapes, strict=True)):
        bounds[k] = (behaviour, behaviour) if isinstance(behaviour, float) else shape.tracked
        shapes["low"][k], shapes["high"][k] = bounds[k]
        shapes["warp"][k] = max(1 / shape.usual - 2, 0.0)  # puts a low usual value in the middle
        shapes["usual"][k] = max(shape.usual, 0.5) + prior.OFF_CENTRE
        shapes["doubt"][k] = prior.SHAPE_STD[k] * shape.spread
    model.medians = medians(spec.law, *bounds)


def _describe_motion(model: Model, law: Law) -> None:
    motion = model.motion
    linear = dict(zip(prior.Linear._fields, zip(*prior.LINEAR.values(), strict=True), strict=True))
    noise = dict(zip(prior.Noise._fields, zip(*prior.NOISE.values(), strict=True), strict=True))
    for name in ("phi_walk", "phi_bend", "exog_walk", "location_walk"):
        setattr(motion, name, np.square(linear[name]))
    for name in ("phi_jump", "exog_jump", "location_jump", "pivot_jump", "miss_jump"):
        setattr(motion, name, np.square(linear[name]))
    motion.phi_jump /= math.sqrt(max(model.order, 1))
    motion.phi_fade, motion.phi_kept = linear["phi_fade"], linear["phi_kept"]
    motion.location_kept = linear["location_kept"]
    for name in ("scale_walk", "scale_bend", "burst_step", "scale_jump"):
        setattr(motion, name, model.learned[-1] * np.square(noise[name]))
    motion.scale_kept, motion.shape_kept = noise["scale_kept"], noise["shape_kept"]
    paces = np.array([*(shape.pace for shape in law.shapes), 0.0, 0.0][:2])
    learned = (model.learned[-3:-1] * paces**2)[:, None]
    motion.shape_walk = learned * np.square([noise["first_walk"], noise["second_walk"]])
    motion.shape_jump = learned * np.square([noise["first_jump"], noise["second_jump"]])


def _describe_hazards(model: Model, linear: Hazards, noise: Hazards, given: prior.Births) -> None:
    # The last row and column stand for a bank that has no birth.
    rows, columns = [*prior.LINEAR, None], [*prior.NOISE, None]
    table = np.zeros((MEMBERS + 1, MEMBERS + 1))
    for (row, column), hazard in given.items():
        table[rows.index(row), columns.index(column)] = hazard
    table[:, -1] *= model.learned[: model.slopes + 1].any()
    table[-1] *= model.learned[model.slopes + 1 :].any()
    for hazards, own in ((linear, table[:-1]), (noise, table.T[:-1])):
        hazards.alone, hazards.together, hazards.either = own[:, -1], own[:, :-1].T, own.sum(axis=1)


def _describe_schedule(
    schedule: Schedule, members: Mapping[str, prior.Linear | prior.Noise]
) -> None:
    names, shares = list(members), np.array([member.share for member in members.values()])
    schedule.share, schedule.is_member = shares / shares.sum(), np.eye(MEMBERS)
    schedule.is_exclusive = [member.is_exclusive for member in members.values()]
    schedule.span = [member.span for member in members.values()]
    schedule.heir = [names.index(m.heir) if m.heir in names else 0 for m in members.values()]
    schedule.steady = int(np.sum(shares > 0))
    schedule.newborn = int(np.sum([m.span == prior.FIRST_SPAN for m in members.values()]))


def in_engine_units(values: Array, unit: float) -> Array:
    """The present values."""
    with np.errstate(over="ignore"):
        return np.clip(values[~np.isnan(values)] / unit, -prior.HUGE, prior.HUGE)


def begin_past(past: Past, values: Array) -> None:
    past.level = past.lags.values = past.rival.values = float(np.median(values))
    past.spread, past.settled = max(robust_spread(values), 1e-100), len(values)
    past.lowest, past.highest = past.level - past.spread, past.level + past.spread
    past.window = math.inf  # which is no tie
    past.tie_rate = min(float(np.mean(values[1:] == values[:-1])) + prior.FIRST_TIE_RATE, 0.999)
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1 and len(distinct) > 1:
        gap = np.sort(abs(distinct - distinct[counts.argmax()]))[1]
        past.resolution = min(gap, prior.COARSEST * past.spread)
    past.exog_power = 1.0


def set_bank(bank: Bank, mean: Array, covariance: Array) -> None:
    """Give every member one Gaussian."""
    bank.gaussians.mean = mean[:, None]
    bank.gaussians.cov = covariance[np.tri(len(mean), dtype=bool)][:, None]


def set_weights(model: Model, belief: Belief) -> None:
    joint = np.outer(model.noise.share, model.linear.share) + prior.LEAST_WEIGHT
    belief.linear.joint, belief.linear.weight = joint, joint.sum(axis=0)
    belief.noise.joint, belief.noise.weight = joint.T, joint.sum(axis=1)


def effect_deviations(values: Array, has_moved: NDArray[np.bool_]) -> Array:
    """Of the regressors' effects, in spreads: from the values on the rows where each has moved."""
    away = abs(values - np.median(values)) / max(robust_spread(values), 1e-100)
    sizes = [np.median(away[rows]) if rows.any() else np.nan for rows in has_moved.T]
    return np.nan_to_num(prior.LINEAR_STD * np.clip(sizes, 1.0, 1e20), nan=prior.UNSEEN_STD)


def begin_belief(
    model: Model,
    belief: Belief,
    behaviours: Sequence[Behaviour],
    values: Array,
    exog_unit: Array,
    effects: Array,
) -> None:
    """`effects` are the `effect_deviations`."""
    median, spread = float(np.median(values)), max(robust_spread(values), 1e-100)
    belief.level, belief.previous = median * model.learned[model.slopes], values[0]
    belief.log_miss = math.log(noise_spread(values))
    belief.information = 1 / model.core
    set_weights(model, belief)
    _begin_linear(
        model, belief, behaviours, median, spread * np.r_[effects, prior.LINEAR_STD], exog_unit
    )
    _begin_noise(model, belief, behaviours)


def centre_on(model: Model, belief: Belief, other: Belief) -> None:
    """Move a belief that has just begun to the other's means, and keep its covariances."""
    linear, noise = _mean_of(other.linear), _mean_of(other.noise)
    linear[model.slopes] += (belief.level - other.level) * (linear[: model.order].sum() - 1)
    linear[model.slopes + 1 :] = 0.0
    noise[BASE] += noise[BURST]
    noise[TREND:] = 0.0
    noise[SECOND] = belief.noise.gaussians.mean[:][SECOND, 0]  # often too vague to be counted twice
    belief.linear.gaussians.mean, belief.noise.gaussians.mean = linear[:, None], noise[:, None]


def _mean_of(bank: Bank) -> Array:
    weight = np.maximum(np.asarray(bank.weight) - prior.NEGLIGIBLE, 0.0)
    return np.array(bank.gaussians.mean[:] @ weight / weight.sum())


def _begin_linear(
    model: Model,
    belief: Belief,
    behaviours: Sequence[Behaviour],
    median: float,
    deviations: Array,  # of the effects and the location
    exog_unit: Array,
) -> None:
    size = len(belief.linear.gaussians.mean)
    factors = [1.0] * model.order + [*(exog_unit / model.unit), 1 / model.unit]
    mean, std = np.zeros(size), np.zeros(size)
    for k, factor in enumerate(factors):
        usual = (
            prior.PHI_STD / (k + 1) ** 0.25 if is_learned(behaviours[k]) else prior.RIGID_PHI_STD
        )
        usual = usual if k < model.order else deviations[k - model.order]
        given = _given(behaviours[k])
        mean[k], std[k] = (given[0] * factor, given[1] * factor) if given else (0.0, usual)
    # The default prior is on the location about the median, and a user's on the intercept.
    shift = belief.level - (0.0 if _given(behaviours[model.slopes]) else median)
    move = np.eye(size)
    move[model.slopes, : model.order] = shift
    mean = move @ mean
    mean[model.slopes] -= shift
    set_bank(belief.linear, mean, move * std**2 @ move.T)


def _begin_noise(model: Model, belief: Belief, behaviours: Sequence[Behaviour]) -> None:
    mean, std = np.zeros(NOISE_SIZE), np.zeros(NOISE_SIZE)
    mean[BASE], std[BASE] = math.log(prior.SCALE_GUESS) + belief.log_miss, prior.SCALE_STD
    if given := _given(behaviours[-1]):
        mean[BASE], std[BASE] = math.log(given[0]) - math.log(model.unit), given[1]
    std[LEVERAGE] = prior.LEVERAGE_STD * model.learned[-1]
    for k, behaviour in enumerate(behaviours[-3:-1]):
        if isinstance(behaviour, float):
            continue
        mean[FIRST + k], std[FIRST + k] = model.shapes["usual"][k], model.shapes["doubt"][k]
        if behaviour.prior is not None:
            centre, deviation = behaviour.prior
            low, middle, high = place_of(model, k, centre + deviation * np.array([-1.0, 0.0, 1.0]))
            mean[FIRST + k], std[FIRST + k] = middle, (high - low) / 2
    set_bank(belief.noise, mean, np.diag(std**2))


def _given(behaviour: Behaviour) -> tuple[float, float] | None:
    """The mean and deviation that the user gave."""
    return (behaviour, 0.0) if isinstance(behaviour, float) else behaviour.prior
