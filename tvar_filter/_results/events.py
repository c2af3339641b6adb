"""Anomalies and incidents, as tables."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._alarms.rate import checked_rate
from tvar_filter._base import checks
from tvar_filter._results.estimates import Estimates

_SURE = 0.5  # a likelier glitch is an anomaly, however heavy the tails


def anomalies(result: Estimates, false_alarm_rate: float = 0.001) -> pd.DataFrame:
    false_alarm_rate = checks.probability(false_alarm_rate, "false_alarm_rate")
    glitch = result.glitch_probability.to_numpy()
    rare = result.tail_probability.to_numpy() < false_alarm_rate
    rows = np.flatnonzero(rare | (glitch > _SURE))
    table = {
        "position": rows,
        "y": result.y.to_numpy()[rows],
        "predicted": result.predicted.to_numpy()[rows],
        "tail_probability": result.tail_probability.to_numpy()[rows],
        "glitch_probability": glitch[rows],
    }
    return pd.DataFrame(table, index=result.y.index[rows])


def _watched(
    result: Estimates, false_alarm_rate: float
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The incidents as a `Watch` gives them, and the rows of each one's alarm, start and end."""
    from tvar_filter._alarms.step import END, POSITION, START
    from tvar_filter._alarms.watch import Watch

    watch = Watch(checked_rate(false_alarm_rate))
    found = watch.advance(result._values, result._run.trace["predicted"])
    return found, result._timeline.row_at(found[:, [POSITION, START, END]].astype(int))


def spans(result: Estimates, false_alarm_rate: float) -> NDArray[np.int64]:
    """Each incident's first and last row."""
    return _watched(result, false_alarm_rate)[1][:, 1:]


def incidents(result: Estimates, false_alarm_rate: float) -> pd.DataFrame:
    from tvar_filter._alarms.reasons import reason
    from tvar_filter._alarms.step import SEVERITY

    found, places = _watched(result, false_alarm_rate)
    (rows, start, end), index = places.T, result._index
    with np.errstate(over="ignore", invalid="ignore"):
        reasons = np.array([reason(result._values, incident) for incident in found], object)
    table = {
        "position": rows,
        "start": index[start].to_flat_index(),
        "end": index[end].to_flat_index(),
        "severity": found[:, SEVERITY],
        "reason": reasons,
    }
    return pd.DataFrame(table, index=index[rows])
