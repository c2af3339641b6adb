"""Forecasts: an engine's sample paths, and their quantiles."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter import _checks
from tvar_filter._engine.interface import Engine
from tvar_filter._running.observations import future_exog

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
PATHS = 10_000


def paths(
    engine: Engine, steps: int, count: int, exog: ArrayLike | None, seed: int | None
) -> pd.DataFrame:
    """Sample paths onwards from the engine's state, which stays as it is."""
    options = engine.options
    steps, count = _checks.whole(steps, "steps", 1), _checks.whole(count, "paths", 1)
    size = 24.0 * count * (steps + 4 * engine.spec.order)
    _checks.refuse_if_too_large(size, "this forecast", "ask for fewer steps or paths")
    regressors = future_exog(exog, steps, len(options.exog_names), options.exog_labels)
    rng = np.random.default_rng([options.seed if seed is None else _checks.settled_seed(seed), 2])
    index, columns = pd.RangeIndex(1, steps + 1, name="step"), pd.RangeIndex(count, name="path")
    return pd.DataFrame(engine.sample_paths(regressors, count, rng), index, columns)


def quantiles(sample: pd.DataFrame, probabilities: Sequence[float]) -> pd.DataFrame:
    levels = [_checks.probability(q, "a quantile's probability") for q in np.ravel(probabilities)]
    table = np.quantile(sample.to_numpy(), levels, axis=1).T
    return pd.DataFrame(table, sample.index, pd.Index(levels, name="quantile"))
