"""Incidents, as a table."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._alarms.rate import checked_rate
from tvar_filter._alarms.reasons import reason
from tvar_filter._alarms.step import END, POSITION, SEVERITY, START
from tvar_filter._alarms.watch import Watch
from tvar_filter._results.estimates import Estimates


def _watched(result: Estimates, false_alarm_rate: float) -> NDArray[np.float64]:
    watch = Watch(checked_rate(false_alarm_rate))
    return watch.advance(result._values, result._run.trace["predicted"])


def spans(result: Estimates, false_alarm_rate: float) -> NDArray[np.int64]:
    """Each incident's first and last row."""
    return result._timeline.row_at(_watched(result, false_alarm_rate)[:, [START, END]].astype(int))


def incidents(result: Estimates, false_alarm_rate: float) -> pd.DataFrame:
    found, index = _watched(result, false_alarm_rate), result._index
    rows, start, end = result._timeline.row_at(found[:, [POSITION, START, END]].astype(int).T)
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
