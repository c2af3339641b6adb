"""A search over the patterns of damage: one Kalman filter for each of the likeliest.

Each pattern has two children at each sample, sound and damaged. Children whose recent past is
the same are merged, and the likeliest `BEAM` live on. Their lineage is kept, so that a pass
backwards gives each sample's probability of damage from both sides.
"""

import math
from typing import NamedTuple

import numpy as np

from stabletable._native.jit import helper, jit

BEAM = 12
KNOTS_A_NAT = 8  # a law is tabulated at even steps of log(1 + z²)
_HOPELESS = 22.0  # nats below the best pattern
_MEMORY = 0.15  # the newest innovation's share in a pattern's recent variance


class Patterns(NamedTuple):
    """The living patterns. The first axis is the sample's parity: parents, then their children."""

    mean: np.ndarray  # of the signal's last values, the newest first
    covariance: np.ndarray
    recent_variance: np.ndarray  # of the innovations
    log_weight: np.ndarray
    history: np.ndarray  # a bit for each recent sample, set where it is damaged


class Children(NamedTuple):
    """Child 2k is pattern k with a sound sample, and child 2k + 1 with a damaged one."""

    log_weight: np.ndarray
    history: np.ndarray
    innovation: np.ndarray  # the variances that the child gives to the innovation
    total: np.ndarray  # and to the prediction's whole error
    predicted: np.ndarray  # by parent: the signal's new value,
    doubt: np.ndarray  # the variance that it inherits from the last values,
    cross: np.ndarray  # and its covariance with them
    heir: np.ndarray  # by sample and child: the pattern that it went into
    share: np.ndarray  # and its share of that pattern's weight


class Laws(NamedTuple):
    """Each law is a table of its log density and of the variance that its weight implies."""

    innovation: np.ndarray  # in units of the innovations' local deviation
    trust: float  # the share of a pattern's recent variance in its next, beside the fit's
    impulse: np.ndarray  # in units of √2 scales
    impulse_variance: float  # 2·scale²
    log_switch: np.ndarray  # from sound or damaged, to sound or damaged


def room(count: int, reach: int) -> tuple[Patterns, Children]:
    """The arrays for a search over `count` samples, whose longest lag is `reach`."""
    both, pairs = (2, BEAM), 2 * BEAM
    patterns = Patterns(
        mean=np.zeros((*both, reach)),
        covariance=np.zeros((*both, reach, reach)),
        recent_variance=np.zeros(both),
        log_weight=np.zeros(both),
        history=np.zeros(both, np.int64),
    )
    children = Children(
        log_weight=np.zeros(pairs),
        history=np.zeros(pairs, np.int64),
        innovation=np.zeros(pairs),
        total=np.zeros(pairs),
        predicted=np.zeros(BEAM),
        doubt=np.zeros(BEAM),
        cross=np.zeros((BEAM, reach)),
        heir=np.zeros((count, pairs), np.int8),
        share=np.zeros((count, pairs), np.float32),
    )
    return patterns, children


@helper
def _look_up(law: np.ndarray, error: float, variance: float) -> tuple[float, float]:
    """The error's log density, and the variance of the Gaussian that would weigh it alike."""
    place = min(KNOTS_A_NAT * math.log(1 + error * error / variance), len(law) - 1.001)
    knot = int(place)
    part = place - knot
    log_density = law[knot, 0] + part * (law[knot + 1, 0] - law[knot, 0])
    stretch = law[knot, 1] + part * (law[knot + 1, 1] - law[knot, 1])
    return log_density - 0.5 * math.log(variance), variance * stretch


@jit
def search(
    y: np.ndarray,
    weights: np.ndarray,
    lags: np.ndarray,
    hop: int,
    variance: np.ndarray,
    laws: Laws,
    patterns: Patterns,
    children: Children,
) -> float:
    """Run forwards from the pattern 0, and return the log likelihood of y."""
    mean, covariance, recent_variance, log_weight, history = patterns
    child_weight, child_history, innovation, total, predicted, doubt, cross, heir, share = children
    innovation_law, trust, impulse_law, impulse_variance, log_switch = laws
    reach = mean.shape[2]
    remembered = (1 << min(max(reach, 4), 60)) - 1
    living, now, evidence = 1, 0, 0.0
    for t in range(reach, len(y)):
        block, then = t // hop, 1 - now
        for k in range(living):
            # Predict.
            centre, inherited = weights[block, len(lags)], 0.0
            for j in range(reach):
                cross[k, j] = 0.0
            for i in range(1, len(lags)):
                phi, row = -weights[block, i], np.uintp(lags[i] - 1)
                centre += phi * mean[now, k, row]
                if covariance[now, k, row, row] > 0:
                    for j in range(reach):
                        cross[k, j] += phi * covariance[now, k, row, j]
            for i in range(1, len(lags)):
                inherited -= weights[block, i] * cross[k, np.uintp(lags[i] - 1)]
            predicted[k], doubt[k] = centre, max(inherited, 0.0)

            # Branch.
            sound, damaged, last = 2 * k, 2 * k + 1, history[now, k] & 1
            usual = trust * recent_variance[now, k] + (1 - trust) * variance[t]
            child_history[sound] = (history[now, k] << 1) & remembered
            child_history[damaged] = child_history[sound] | 1
            child_weight[sound] = log_weight[now, k] + log_switch[last, 0]
            child_weight[damaged] = log_weight[now, k] + log_switch[last, 1]
            innovation[sound] = innovation[damaged] = usual
            total[sound] = total[damaged] = math.inf
            if not math.isnan(y[t]):
                error, spread = y[t] - centre, doubt[k] + usual
                log_density, implied = _look_up(innovation_law, error, spread)
                child_weight[sound] += log_density
                innovation[sound] += max(implied - spread, 0.0)
                total[sound] = doubt[k] + innovation[sound]
                log_density, implied = _look_up(impulse_law, error, spread + impulse_variance)
                child_weight[damaged] += log_density
                total[damaged] = max(implied, spread + impulse_variance)

        parents, living, best, mass = living, 0, 0.0, 0.0
        while living < BEAM:
            # Choose the likeliest child left, and merge its like into it.
            chosen = 0
            for c in range(1, 2 * parents):
                if child_weight[c] > child_weight[chosen]:
                    chosen = c
            top = child_weight[chosen]
            if living == 0:
                best = top
            elif not top > best - _HOPELESS:
                break
            merged = 0.0
            for c in range(2 * parents):
                if child_history[c] == child_history[chosen]:
                    share[t, c] = 1.0 if c == chosen else math.exp(child_weight[c] - top)
                    merged += share[t, c]
            for c in range(2 * parents):
                if child_history[c] == child_history[chosen]:
                    heir[t, c], child_weight[c] = living, -math.inf
                    share[t, c] /= merged
            weight = merged * math.exp(top - best)
            mass += weight
            log_weight[then, living] = math.log(weight)
            history[then, living] = child_history[chosen]

            # Correct, and shift the new value in.
            k, gain = chosen // 2, 1 / total[chosen]
            error = 0.0 if math.isnan(y[t]) else y[t] - predicted[k]
            own = doubt[k] + innovation[chosen]
            kept = 1 - own / total[chosen]
            mean[then, living, 0] = predicted[k] + own * gain * error
            covariance[then, living, 0, 0] = own * kept
            for i in range(reach - 1):
                lost = cross[k, i] * gain
                mean[then, living, i + 1] = mean[now, k, i] + lost * error
                covariance[then, living, 0, i + 1] = cross[k, i] * kept
                covariance[then, living, i + 1, 0] = cross[k, i] * kept
                for j in range(reach - 1):
                    covariance[then, living, i + 1, j + 1] = (
                        covariance[now, k, i, j] - lost * cross[k, j]
                    )
            part = innovation[chosen] * gain
            square = (part * error) ** 2 + innovation[chosen] * (1 - part)
            recent_variance[then, living] = (1 - _MEMORY) * recent_variance[
                now, k
            ] + _MEMORY * square
            living += 1
        for k in range(living):
            log_weight[then, k] -= math.log(mass)
        evidence, now = evidence + best + math.log(mass), then
    for k in range(BEAM):
        log_weight[0, k] = log_weight[now, k] if k < living else -math.inf
    return evidence


@jit
def trace_back(heir: np.ndarray, share: np.ndarray, weight: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with each sample's probability of damage. `weight[0]` has the last patterns'."""
    now = 0
    for t in range(len(out) - 1, -1, -1):
        for k in range(BEAM):
            damaged = share[t, 2 * k + 1] * weight[now, heir[t, 2 * k + 1]]
            weight[1 - now, k] = damaged + share[t, 2 * k] * weight[now, heir[t, 2 * k]]
            out[t] += damaged
        now = 1 - now
