"""A spec in the particle filter's numbering, and the particles before the first value."""

import dataclasses
import math

import numpy as np

from tvar_filter._data.robust import robust_spread
from tvar_filter._engine.interface import Array
from tvar_filter._engine.particles.state import (
    FIRST_SHAPE,
    FIRST_SLOPE,
    HUGE,
    LOCATION,
    LOG_DISPERSION,
    WIDTH,
    Filter,
)
from tvar_filter._engine.particles.weights import SCHEMES
from tvar_filter._spec.parameters import Behaviour, Drifting, is_learned
from tvar_filter._spec.spec import Options, Paper, Spec

_PARTICLES_A_COMPONENT, _MOST_COMPONENTS = 32, 128  # of the predictive mixture


def behaviours(spec: Spec, options: Options) -> list[Behaviour]:
    """Each parameter's. A shape that the law lacks is fixed at 0."""
    slopes = list(spec.parameters(options.exog_names).values())[: -len(spec.shapes) - 2]
    return [spec.location, *[*spec.shapes, 0.0, 0.0][:2], spec.scale, *slopes]


def sizes(spec: Spec, options: Options) -> dict[str, int]:
    """Those of a `Filter`."""
    blocks, regressors = -(-options.particles // WIDTH), len(options.exog_names)
    components = min(max(blocks // _PARTICLES_A_COMPONENT, 1) * WIDTH, _MOST_COMPONENTS)
    return {
        "order": spec.order,
        "regressors": regressors,
        "parameters": FIRST_SLOPE + spec.order + regressors,
        "blocks": blocks,
        "draws": blocks + 1,
        "slots": (blocks + 1) * WIDTH,
        "points": blocks * WIDTH,
        "components": components,
    }


def new_filter(spec: Spec, paper: Paper, options: Options) -> Filter:
    """One with its settings, but no law's functions and no particles yet."""
    run, each = Filter(**sizes(spec, options)), behaviours(spec, options)
    run.count = run.resampler.count = options.particles
    np.asarray(run.lane)[:] = range(WIDTH)
    run.resampler.scheme = SCHEMES.index(paper.resampling)
    run.resampler.threshold, run.coverage = paper.resample_below, options.coverage
    run.stable, run.tail_index = spec.is_stable, spec.law.tail_index

    run.variance[:] = np.square([b.rate or 0.0 if isinstance(b, Drifting) else 0.0 for b in each])
    discount = 1 / paper.forgetting - 1
    run.discount[FIRST_SLOPE:] = [discount * is_learned(b) for b in each[FIRST_SLOPE:]]
    run.low[:], run.high[:] = -math.inf, math.inf
    for j, shape in enumerate([*spec.law.shapes, None, None][:2], FIRST_SHAPE):
        run.low[j], run.high[j] = (
            shape.tracked if shape and not isinstance(each[j], float) else (each[j], each[j])
        )

    slopes, shapes = len(each) - FIRST_SLOPE, len(spec.shapes)
    run.columns = slopes + shapes + 2
    of_shapes = [slopes + k if k < shapes else -1 for k in range(2)]
    run.column[:] = [run.columns - 1, *of_shapes, run.columns - 2, *range(slopes)]
    return run


def _belief(behaviour: Behaviour, mean: float, std: float) -> tuple[float, float]:
    """The user's prior, or else this one."""
    if isinstance(behaviour, float):
        return behaviour, 0.0
    return behaviour.prior or (mean, std)


def first_state(
    run: Filter, spec: Spec, paper: Paper, options: Options, values: Array, backward: bool = False
) -> dict[str, object]:
    """Particles from the prior, which the start-up's values scale."""
    rng, count = np.random.default_rng([options.seed, int(backward)]), options.particles
    each = behaviours(spec, options)
    if backward:  # a user's prior is about the start, and the forward pass has it
        each = [b if isinstance(b, float) else dataclasses.replace(b, prior=None) for b in each]
    values = np.clip(values[~np.isnan(values)], -HUGE, HUGE)
    key, spread = int(rng.integers(2**63)), robust_spread(values)

    sampled = np.empty((len(each), count))
    for j in [*range(FIRST_SLOPE, len(each)), LOCATION]:
        is_phi = FIRST_SLOPE <= j < FIRST_SLOPE + spec.order
        sampled[j] = rng.normal(*_belief(each[j], 0.0, 1.0 if is_phi else spread), count)
    for j, span in enumerate(paper.shape_priors, FIRST_SHAPE):
        bounds = run.low[j], run.high[j]
        low, high = np.clip(span or bounds, *bounds)
        sampled[j] = rng.uniform(low, high, count)
    dispersion = each[LOG_DISPERSION]
    median, std = _belief(dispersion, spread, 1.0)
    sampled[LOG_DISPERSION] = rng.normal(math.log(median), std, count)
    if spec.is_stable and not isinstance(dispersion, float) and dispersion.prior is None:
        sampled[LOG_DISPERSION] *= sampled[FIRST_SHAPE]  # the default prior is on the scale

    history = {name: 0 * value for name, value in run.history.to_dict().items()}
    history |= {"spread": max(spread, 1 / HUGE), "previous": values[-1]}
    history["lags"] = np.full(spec.order, np.median(values))
    weight = np.full(count, 1 / count)
    return {"key": key, "counter": 0, **history, "weight": weight, "sampled": sampled}
