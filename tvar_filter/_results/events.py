"""Anomalies, incidents and change points, as tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tvar_filter._alarms.rate import checked_rate
from tvar_filter._base import checks
from tvar_filter._base.arrays import Array, Rows
from tvar_filter._base.errors import SettingError
from tvar_filter._changes.points import CLEAR, Difference, Point, Standard, differences, points
from tvar_filter._data.robust import NORMAL_MAD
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


def _watched(result: Estimates, false_alarm_rate: float) -> tuple[Array, Rows]:
    """The incidents as a `Watch` gives them, and the rows of each one's alarm, start and end."""
    from tvar_filter._alarms.watch import END, POSITION, START, Watch

    watch = Watch(checked_rate(false_alarm_rate))
    found = watch.advance(result._values, result._run.trace["predicted"])
    return found, result._timeline.row_at(found[:, [POSITION, START, END]].astype(int))


def spans(result: Estimates, false_alarm_rate: float) -> Rows:
    """Each incident's first and last row."""
    return _watched(result, false_alarm_rate)[1][:, 1:]


def incidents(result: Estimates, false_alarm_rate: float) -> pd.DataFrame:
    from tvar_filter._alarms.reasons import reason
    from tvar_filter._alarms.watch import SEVERITY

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


# Change points: where, how likely, and what changed.

_SIDE = 500  # the most rows on either side that say what changed
_NEAR = 40  # or these, if the change was much clearer before it faded
_FADED = 1.25  # the ratio of evidence that shows so
_DRAWS = 2001  # that relate a law's scale to its median size
_SAME_SHAPE = 0.03  # relative
_MOST_NAMED = 4


class _Change(NamedTuple):
    what: str
    before: float
    after: float
    evidence: float

    def __str__(self) -> str:
        spare = abs(self.before) / (abs(self.after - self.before) or np.inf)
        digits = min(3 + int(np.log10(max(spare, 1))), 15)
        return f"{self.what} from {self.before:.{digits}g} to {self.after:.{digits}g}"


def positions(result: Estimates) -> list[int] | None:
    """The rows of the change points, for a summary or a picture.

    A filter's has none, since finding them takes many times as long as filtering.
    """
    if result._spec.paper or not result.smoothed:
        return None
    return [int(result._timeline.row_at(point.position)) for point in _listed(result)]


def _listed(result: Estimates, min_probability: float = 0.5) -> list[Point]:
    if result._spec.paper:
        raise SettingError("the published methods have no jumps; use TVAR for change points")
    min_probability = checks.probability(min_probability, "min_probability")
    return points(result._changes, min_probability)


def change_points(result: Estimates, min_probability: float = 0.5) -> pd.DataFrame:
    found, index = _listed(result, min_probability), result._index
    steps, probability, *bounds = np.array(found, float).reshape(-1, 4).T
    rows, earliest, latest = result._timeline.row_at(np.array([steps, *bounds], int))
    edges = [0, *(point.position for point in found), len(result._values)]
    series = result._standard()
    changes = [_changes(result, series, *edges[k : k + 3]) for k in range(len(found))]
    table = {
        "position": rows,
        "probability": probability,
        "earliest": index[earliest].to_flat_index(),
        "latest": index[latest].to_flat_index(),
        "what": np.array([clearest.what for clearest, *_ in changes], object),
        "before": np.array([clearest.before for clearest, *_ in changes]),
        "after": np.array([clearest.after for clearest, *_ in changes]),
        "description": np.array(["; ".join(map(str, each)) for each in changes], object),
    }
    return pd.DataFrame(table, index=index[rows])


def _changes(result: Estimates, series: Standard, start: int, row: int, stop: int) -> list[_Change]:
    """The clearest difference across the row, and then the others that are clear."""
    sides = slice(max(start, row - _SIDE), row), slice(row, min(stop, row + _SIDE))
    if any(np.isnan(series.values[side]).all() for side in sides):  # a long gap is at the change
        present = np.flatnonzero(~np.isnan(series.values))
        split = int(np.clip(np.searchsorted(present, row), 1, len(present) - 1))
        last, first = present[split - 1] + 1, present[split]
        sides = slice(max(last - _SIDE, 0), last), slice(first, first + _SIDE)
    before, after = sides
    near = (
        slice(max(before.start, before.stop - _NEAR), before.stop),
        slice(after.start, min(after.stop, after.start + _NEAR)),
    )
    found = _ranked(result, series, sides)
    if near != sides and not any(np.isnan(series.values[side]).all() for side in near):
        nearby = _ranked(result, series, near)
        found = nearby if nearby[0].evidence > max(_FADED * found[0].evidence, CLEAR) else found
    clearest, *others = found
    return [clearest, *(change for change in others if change.evidence > CLEAR)][:_MOST_NAMED]


def _ranked(result: Estimates, series: Standard, sides: tuple[slice, slice]) -> list[_Change]:
    found = differences(*(series.part(side.start, side.stop) for side in sides))
    named = filter(None, (_in_own_terms(result, series, sides, each) for each in found))
    return sorted(named, key=lambda change: -change.evidence)


def _in_own_terms(
    result: Estimates, series: Standard, sides: tuple[slice, slice], difference: Difference
) -> _Change | None:
    """With the model's names and the series' units. None where the model has no such thing."""
    what, both = difference.what, np.array(difference[1:3])
    law, means = result._spec.law, result._run.trace["mean"]
    first = len(result._spec.lags) + series.exog.shape[1]
    shapes = [np.median(means[first : first + len(law.shapes), side], axis=1) for side in sides]
    if what == "level":
        both = series.origin + series.unit * both
    elif what == "slope":
        both = series.unit * both
    elif what == "log_scale":
        sizes = [_median_size(result, side_shapes) for side_shapes in shapes]
        what, both = "scale", series.unit * NORMAL_MAD * np.exp(both) / sizes
    elif what == "tail":
        if not law.shapes or np.isclose(shapes[0][0], shapes[1][0], rtol=_SAME_SHAPE):
            return None
        what, both = law.shapes[0].name, np.array(shapes)[:, 0]
    elif (k := int(what) - len(series.lags)) < 0:
        what = f"phi{series.lags[k]}"
    else:
        what, both = result._run.options.exog_names[k], both * series.unit / series.exog_units[k]
    return _Change(str(what), float(both[0]), float(both[1]), difference.evidence)


def _median_size(result: Estimates, shapes: np.ndarray) -> float:
    """The median distance of the law's standard values from their median."""
    first, second = (np.full(_DRAWS, shape) for shape in np.r_[shapes, 0.0, 0.0][:2])
    draws = result._spec.law.sample(np.random.default_rng(0), first, second)
    return float(np.median(np.abs(draws - np.median(draws))))
