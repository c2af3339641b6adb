"""Anomalies, as a table."""

import numpy as np
import pandas as pd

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
