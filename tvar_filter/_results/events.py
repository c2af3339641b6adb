"""Anomalies and change points, as tables."""

import numpy as np
import pandas as pd

from tvar_filter import _checks
from tvar_filter._engine.interface import HINDSIGHT
from tvar_filter._errors import SettingError
from tvar_filter._results.estimates import Estimates

_SURE = 0.5  # a likelier glitch is an anomaly, however heavy the tails
_REACH = 25  # rows on either side of a jump, over which its probability is added
_SUSPECTED = 0.2


def anomalies(result: Estimates, false_alarm_rate: float = 0.001) -> pd.DataFrame:
    false_alarm_rate = _checks.probability(false_alarm_rate, "false_alarm_rate")
    glitch = result.glitch_probability.to_numpy()
    rare = result.tail_probability.to_numpy() < false_alarm_rate
    rows = np.flatnonzero(rare | (glitch > _SURE))
    table = {
        "position": rows,
        "y": result._values[rows],
        "predicted": result.predicted.to_numpy()[rows],
        "tail_probability": result.tail_probability.to_numpy()[rows],
        "glitch_probability": glitch[rows],
    }
    return pd.DataFrame(table, index=result.y.index[rows])


def _inherited(rows: np.ndarray, recent_change: np.ndarray) -> list[int]:
    """Which of the jumps were hardly suspected until the next one came.

    After a jump the particles may all descend from one, whose own earlier jumps then look certain.
    """
    followed = np.flatnonzero(np.diff(rows) <= HINDSIGHT).tolist()
    return [k for k in followed if recent_change[rows[k] : rows[k + 1]].max() < _SUSPECTED]


def change_points(result: Estimates, min_probability: float = 0.5) -> pd.DataFrame:
    if result._spec.paper:
        raise SettingError("the published methods have no jumps; use TVAR for change points")
    min_probability = _checks.probability(min_probability, "min_probability")
    left = result.change_probability.to_numpy().copy()
    nearby = np.convolve(left, np.ones(2 * _REACH + 1))[_REACH:-_REACH]
    found = []
    # The likeliest rows first; each takes the probability around it.
    candidates = np.flatnonzero((nearby >= min_probability) & (left > 0))
    for row in candidates[np.argsort(-left[candidates], kind="stable")]:
        start = max(row - _REACH, 0)
        mass = np.cumsum(left[start : row + _REACH + 1])
        if left[row] > 0 and mass[-1] >= min_probability:
            earliest, latest = start + np.searchsorted(mass, mass[-1] * np.array([0.05, 0.95]))
            found.append((row, min(earliest, row), max(latest, row), min(mass[-1], 1.0)))
            left[start : row + _REACH + 1] = 0
    columns = np.array(sorted(found)).reshape(-1, 4).T
    inherited = _inherited(columns[0].astype(int), result.recent_change.to_numpy())
    columns = np.delete(columns, inherited, axis=1)
    rows, earliest, latest = columns[:3].astype(int)
    index = result.y.index
    table = {"position": rows, "probability": columns[3]}
    table |= {"earliest": index[earliest].to_flat_index(), "latest": index[latest].to_flat_index()}
    return pd.DataFrame(table, index=index[rows])
