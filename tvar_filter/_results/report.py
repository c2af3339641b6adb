"""A run in plain words, and the reasons not to trust it."""

import html
import textwrap
from typing import Any

import numpy as np

from tvar_filter._base.arrays import Array
from tvar_filter._data.robust import NORMAL_MAD
from tvar_filter._recovery.floor import white_floor
from tvar_filter._results import events
from tvar_filter._results.estimates import Estimates
from tvar_filter._seasons.lengths import CLEAR_CYCLE, is_harmonic, spectral_lengths

_FEW_SCORED = 100
_STUCK = 30  # equal values in a row
_FEW_PARTICLES = 5
_PERIODS_TO_HALVE = 20


def _pit_distance(pit: Array) -> float:
    """Kolmogorov's distance from the uniform law."""
    even = (np.arange(pit.size) + 0.5) / pit.size
    return float(np.abs(np.sort(pit) - even).max() + 0.5 / pit.size)


def _scored(result: Estimates) -> Array:
    pit = result.pit.to_numpy()
    return pit[~np.isnan(pit)]


def _commonest(result: Estimates) -> float:
    """The share of the value that comes most often."""
    counts = np.unique(result._values[~np.isnan(result._values)], return_counts=True)[1]
    return counts.max() / counts.sum()


def _about_the_values(result: Estimates) -> list[str]:
    values = result._values[~np.isnan(result._values)]
    found = []
    longest = int(np.diff(np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])).max())
    if longest >= _STUCK:
        found.append(
            f"The series repeats one value {longest:,} times in a row, where the estimates mean "
            "little. If a sensor was stuck, mark those values as missing."
        )
    present = ~np.isnan(result._values)
    unseen = [lag for lag in result._spec.lags if not (present[lag:] & present[:-lag]).any()]
    if unseen:
        found.append(
            f"No two present values lie {unseen[0]} apart, so the series says little of "
            f"phi{unseen[0]}, and perhaps nothing of its sign. If the gaps are regular, drop them."
        )
    if (commonest := _commonest(result)) > 0.1:
        found.append(
            f"One value makes up {commonest:.0%} of the series. The noise law is continuous, so "
            "read the PIT and the log score with care; summing over longer intervals may help."
        )
    return found


def _lasting_cycle(pit: Array) -> int:
    """A length that the whole shows, and each half as clearly: unlike a note's pitch. Or 0."""
    whole = spectral_lengths(pit, CLEAR_CYCLE, most=1)
    halves = (spectral_lengths(half, CLEAR_CYCLE / 4, most=1) for half in np.array_split(pit, 2))
    is_short = whole and len(pit) < _PERIODS_TO_HALVE * whole[0]
    return whole[0] if whole and (is_short or all(half == whole for half in halves)) else 0


def _about_the_predictions(result: Estimates) -> list[str]:
    pit = _scored(result)
    if pit.size < _FEW_SCORED:
        return [
            f"Only {result.y.count()} values are present, so the estimates lean on the prior. "
            "Try a longer series, or fix the parameters that you know."
        ]
    found = []
    distance = _pit_distance(pit)
    # Ties alone put the PIT half their share from uniform.
    if distance > max(0.04, 1.95 / np.sqrt(pit.size)) + _commonest(result) / 2:
        found.append(
            f"The predictions are poorly calibrated: the PIT is {distance:.2f} from uniform, so "
            "intervals and false-alarm rates are off. Try another order, a transform such as "
            "logarithms or differences, or another noise law."
        )
    cycle = _lasting_cycle(result._run.trace["pit"][result._run.startup :])
    if cycle and not any(is_harmonic(cycle, season) for season in result._spec.season):
        found.append(
            f"The prediction errors show a cycle of about {cycle:,} rows. Try that as "
            "a season; select_model chooses the seasons."
        )
    centred = pit - pit.mean()
    lags = range(1, min(result._spec.order + 10, pit.size // 4))
    with np.errstate(invalid="ignore"):
        correlations = [abs(centred[k:] @ centred[:-k] / (centred @ centred)) for k in lags]
    if max(correlations) > max(0.15, 4.5 / np.sqrt(pit.size)):
        found.append(
            f"The prediction errors are correlated ({max(correlations):.2f} at lag "
            f"{1 + np.argmax(correlations)}). Try a higher order; select_order chooses one."
        )
    return found


def _about_the_estimates(result: Estimates) -> list[str]:
    found = []
    ess = result.ess.to_numpy()[result.startup - 1 :]
    few = float(np.mean(ess < _FEW_PARTICLES))
    if few > 0.05 and result._spec.paper:
        found.append(
            f"Under {_FEW_PARTICLES} effective particles were left at {few:.0%} of the values, "
            "so the intervals are too narrow there. Try more particles, or a transform that "
            "makes the series less abrupt."
        )
    if result._spec.is_stable and result.std["alpha"].max() > 0:
        floor = result._spec.law.shapes[0].tracked[0]
        low = float(np.mean(result.mean["alpha"].to_numpy() < floor + 0.15))
        if low > 0.05:
            found.append(
                f"alpha is at or near its floor of {floor:g} for {low:.0%} of the values: the "
                "series is spikier than the law can be. Try logarithms, and look for ties or for "
                "numbers that stand for missing values."
            )
    glitches = int(np.sum(result.glitch_probability > 0.5))
    if glitches > max(5, 0.01 * len(ess)):
        found.append(
            f"{glitches:,} values were set aside as corrupted readings. If they are real, try "
            "logarithms, or glitches=False."
        )
    if not np.isfinite(result.mean.to_numpy()).all():
        found.append("Some estimates overflowed. Rescale the series, or try logarithms.")
    return found


def warnings(result: Estimates) -> list[str]:
    kinds = _about_the_predictions, _about_added_noise, _about_the_estimates, _about_the_values
    return [warning for about in kinds for warning in about(result)]


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def facts(result: Estimates, warned: list[str]) -> dict[str, Any]:
    pit, spec = _scored(result), result._spec
    jumps = events.positions(result)
    parameters = {
        name: {
            "last": _number(result.mean[name].iloc[-1]),
            "lower": _number(result.lower[name].iloc[-1]),
            "upper": _number(result.upper[name].iloc[-1]),
            "median": _number(result.mean[name].median()),
        }
        for name in result.mean.columns
    }
    return {
        "version": 1,
        "model": repr(result.model),
        "order": spec.order,
        "noise": spec.law.name,
        "smoothed": result.smoothed,
        "seed": result.seed,
        "particles": result.particles,
        "coverage": result.coverage,
        "values": len(result.y),
        "missing": int(np.isnan(result._values).sum()),
        "startup": result.startup,
        "scored": pit.size,
        "loglik": _number(result.loglik),
        "mean_log_score": _number(result.loglik / pit.size) if pit.size else None,
        "pit_distance": _pit_distance(pit) if pit.size else None,
        "median_ess": _number(result.ess.median()),
        "anomalies": len(events.anomalies(result)),
        "change_points": None if jumps is None else len(jumps),
        "parameters": parameters,
        "warnings": list(warned),
    }


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"


def _parts(facts: dict[str, Any]) -> tuple[str, list[list[str]], list[str]]:
    """The heading, the table of parameters, and the lines below it."""
    heading = (
        f"{facts['model']}, {'smoothed' if facts['smoothed'] else 'filtered'}: "
        f"{facts['values']:,} values ({facts['missing']:,} missing)"
    )
    has_particles = facts["particles"] is not None
    if has_particles:
        heading += f", {facts['particles']:,} particles, seed {facts['seed']}"
    table = [["", "last value", f"{100 * facts['coverage']:g}% interval", "median over time"]]
    for name, p in facts["parameters"].items():
        interval = f"{_figure(p['lower'])} to {_figure(p['upper'])}"
        table.append([name, _figure(p["last"]), interval, _figure(p["median"])])
    lines = []
    if facts["scored"]:
        lines.append(
            f"Log-likelihood {facts['loglik']:.7g}, or {_figure(facts['mean_log_score'])} for each "
            f"of {facts['scored']:,} predicted values."
        )
        ess = f"; median effective particles {facts['median_ess']:.0f}" if has_particles else ""
        lines.append(f"PIT distance from uniform {facts['pit_distance']:.3f}{ess}.")
        count = facts["change_points"]
        jumps = "" if count is None else f"; change points: {count:,}"
        lines.append(f"Anomalies at a false-alarm rate of 0.001: {facts['anomalies']:,}{jumps}.")
    lines += [f"Warning: {warning}" for warning in facts["warnings"]] or ["No sign of trouble."]
    return heading, table, lines


class Summary(str):
    """Text that shows as itself at the prompt, and as a table in a notebook."""

    _facts: dict[str, Any]

    def __new__(cls, facts: dict[str, Any]) -> "Summary":
        heading, table, lines = _parts(facts)
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = [
            "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in table
        ]
        below = [textwrap.fill(line, 100, subsequent_indent="  ") for line in lines]
        summary = super().__new__(cls, "\n".join([heading, "", *rows, "", *below]))
        summary._facts = facts
        return summary

    def __reduce__(self) -> tuple[Any, ...]:
        return Summary, (self._facts,)

    def __repr__(self) -> str:
        return str.__str__(self)

    def _repr_html_(self) -> str:
        heading, table, lines = _parts(self._facts)
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for row, tag in zip(table, ["th"] + ["td"] * len(table), strict=False)
        )
        below = "<br>".join(map(html.escape, lines))
        return f"<p><b>{html.escape(heading)}</b></p><table>{rows}</table><p>{below}</p>"


# Whether a run's errors look like noise that was added to the series, and does not drive it.

_MOST_VALUES = 20_000  # the last so many are judged
_LARGE = 6.0  # deviations of the errors, for an impulse
_PLAIN_ECHO = 3.0  # and for the echo that it would leave
_FEWEST_ECHOES, _ECHOING_SHARE = 5, 0.4
_ECHO_RANGE = (0.7, 1.4)  # an added impulse has 1, and an innovation 0
_FLOOR_EVIDENCE, _LOUD = 25.0, 0.1  # nats, and the share of the variance
_AS_GOOD = 1.05  # times the run's squared errors
_LOPSIDED = 1.2  # the ratio of the errors' upper reach to their lower


def _about_added_noise(result: Estimates) -> list[str]:
    """A pointer to `clean`, or nothing."""
    lags = np.array(result._spec.lags, np.int64)
    y = (result.y - result.cycle).to_numpy()[-_MOST_VALUES:]
    if not len(lags) or result._run.exog.shape[1] or len(y) < 100 + 4 * lags[-1]:
        return []
    if _is_own_scatter(result):
        return []
    with np.errstate(all="ignore"):
        if not (_impulses_echo(result, y, lags) or _has_floor(result, y, lags)):
            return []
    return [
        "The errors look like noise added to the series, which pulls phi towards 0. "
        "model.clean(y) removes such noise, and estimates the signal's own parameters."
    ]


def _is_own_scatter(result: Estimates) -> bool:
    """Counts, and sizes that scatter to one side as magnitudes do, are the data and no damage."""
    y = result.y.dropna().to_numpy()[-_MOST_VALUES:]
    if y.min() < 0:
        return False
    low, middle, high = result.residual.quantile([0.05, 0.5, 0.95])
    return bool((y % 1 == 0).all() or high - middle > _LOPSIDED * (middle - low))


def _impulses_echo(result: Estimates, y: np.ndarray, lags: np.ndarray) -> bool:
    """The series does not follow on from an added impulse, so later errors repeat it times −φ."""
    mean, reach = result.mean.iloc[-len(y) :], int(lags[-1])
    phi, location = mean.to_numpy()[:, : len(lags)], mean["location"].to_numpy()

    def errors(rows: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Of the values as they were read, by the estimates at the rows `known`."""
        return y[rows] - location[known] - np.sum(phi[known] * y[rows[:, None] - lags], axis=1)

    rows = np.arange(reach, len(y) - reach)
    error = np.nan_to_num(errors(rows, rows - 1))
    size = np.abs(error / mean["scale"].to_numpy()[rows - 1])
    size *= NORMAL_MAD / np.median(size[size > 0]) if size.any() else 0.0
    strength = np.sum(phi[rows - 1] ** 2, axis=1)
    large = np.flatnonzero(size > _LARGE)
    first = large[np.diff(large, prepend=-np.inf) > reach]  # the others may be its echo
    first = first[size[first] * np.sqrt(strength[first]) > _PLAIN_ECHO]
    at = rows[first]
    echo = sum(-phi[at - 1, k] * errors(at + lag, at - 1) for k, lag in enumerate(lags))
    ratio = echo / (error[first] * strength[first])
    echoes = np.count_nonzero((ratio > _ECHO_RANGE[0]) & (ratio < _ECHO_RANGE[1]))
    return bool(echoes >= max(_FEWEST_ECHOES, _ECHOING_SHARE * len(first)))


def _has_floor(result: Estimates, y: np.ndarray, lags: np.ndarray) -> bool:
    """White noise leaves a floor in the spectrum.

    So do parameters that change, but then the run predicts better than a fixed model can.
    """
    low, high = np.nanquantile(y, [0.01, 0.99])
    if not high > low:
        return False
    predicted = (result.predicted - result.cycle).to_numpy()[-len(y) :]
    x, predicted = ((np.clip(a, low, high) - low) / (high - low) for a in (y, predicted))
    floor = white_floor(x[~np.isnan(x)], np.r_[0, lags])
    loud = floor.evidence > _FLOOR_EVIDENCE and floor.noise > _LOUD * np.nanvar(x)
    return bool(loud and floor.error < _AS_GOOD * np.nanmean((x - predicted) ** 2))
