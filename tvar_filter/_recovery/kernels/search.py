"""A search over the patterns of damage: one Kalman filter for each of the likeliest.

Each pattern has two children at each sample, sound and damaged. Children whose recent past is
the same are merged, and the likeliest `BEAM` live on. Their lineage is kept, so that a pass
backwards gives each sample's probability of damage from both sides.
"""

import math
from typing import NamedTuple

import numpy as np

from stabletable._native.jit import inline, jit

BEAM = 6
KNOTS_A_NAT = 8  # a law is tabulated at even steps of log(1 + z²)
_HOPELESS = 22.0  # nats below the best pattern
_MEMORY = 0.15  # the newest innovation's share in a pattern's recent variance
_SWELLING, _FADING = 0.3, 0.85  # the same for a burst's loudness, and what is kept of that


class Patterns(NamedTuple):
    """The living patterns. The first axis is the sample's parity: parents, then their children."""

    mean: np.ndarray  # of the signal's last values, the newest first
    covariance: np.ndarray
    recent_variance: np.ndarray  # of the innovations
    loudness: np.ndarray  # the variance of the noise's next innovation, if a burst goes on
    log_weight: np.ndarray
    history: np.ndarray  # a bit for each recent sample, set where it is damaged


class Children(NamedTuple):
    """Child 2k is pattern k with a sound sample, and child 2k + 1 with a damaged one."""

    log_weight: np.ndarray
    history: np.ndarray
    error: np.ndarray  # of the reading's prediction
    innovation: np.ndarray  # the variances that the child gives to the signal's innovation
    total: np.ndarray  # and to the whole error
    inherited: np.ndarray  # the error's covariance with the signal's prediction,
    cross: np.ndarray  # and with its last values
    predicted: np.ndarray  # by parent: the signal's new value
    noise: np.ndarray  # by sample and parent: the variance of the noise's innovation
    heir: np.ndarray  # by sample and child: the pattern that it went into
    share: np.ndarray  # and its share of that pattern's weight


class Laws(NamedTuple):
    """Each law is a table of its log density and of the variance that its weight implies."""

    innovation: np.ndarray  # in units of the innovations' local deviation
    variance: np.ndarray  # by sample: the square of that deviation, in the fit
    trust: np.ndarray  # and the share of a pattern's recent variance beside it
    impulse: np.ndarray  # in units of √2 scales
    impulse_variance: float  # 2·scale², at the start of a burst
    shape: np.ndarray  # the polynomial that whitens a burst
    opens: np.ndarray  # by sample: whether a burst may start
    log_switch: np.ndarray  # after 0, 1 or more damaged samples in a row, to sound or damaged


def room(count: int, reach: int) -> tuple[Patterns, Children]:
    """The arrays for a search over `count` samples, whose longest lag is `reach`."""
    both, pairs = (2, BEAM), 2 * BEAM
    patterns = Patterns(
        mean=np.zeros((*both, reach)),
        covariance=np.zeros((*both, reach, reach)),
        recent_variance=np.zeros(both),
        loudness=np.zeros(both),
        log_weight=np.zeros(both),
        history=np.zeros(both, np.int64),
    )
    children = Children(
        log_weight=np.zeros(pairs),
        history=np.zeros(pairs, np.int64),
        error=np.zeros(pairs),
        innovation=np.zeros(pairs),
        total=np.zeros(pairs),
        inherited=np.zeros(pairs),
        cross=np.zeros((pairs, reach)),
        predicted=np.zeros(BEAM),
        noise=np.zeros((count, BEAM)),
        heir=np.zeros((count, pairs), np.int8),
        share=np.zeros((count, pairs), np.float32),
    )
    return patterns, children


@inline
def _look_up(law: np.ndarray, error: float, variance: float) -> tuple[float, float]:
    """The error's log density, and the variance of the Gaussian that would weigh it alike."""
    place = min(KNOTS_A_NAT * math.log(1 + error * error / variance), len(law) - 1.001)
    knot = int(place)
    part = place - knot
    log_density = law[knot, 0] + part * (law[knot + 1, 0] - law[knot, 0])
    stretch = law[knot, 1] + part * (law[knot + 1, 1] - law[knot, 1])
    return log_density - 0.5 * math.log(variance), variance * stretch


@inline
def _followed(recent: float, variance: float, surprise: float, memory: float) -> float:
    """A recent mean square, moved towards the expected square of an innovation of this variance."""
    return (1 - memory) * recent + memory * variance * (1 + variance * surprise)


@jit
def search(
    y: np.ndarray, equations: tuple, laws: Laws, patterns: Patterns, children: Children
) -> float:
    """Run forwards over some rows from the pattern 0, and return the log likelihood of y there.

    The samples between those rows are present and sound.
    """
    rows, weights, lags, hop = equations
    mean, covariance, recent_variance, loudness, log_weight, history = patterns
    child_weight, child_history, error, innovation, total, inherited, cross = children[:7]
    predicted, noise, heir, share = children[7:]
    innovation_law, variance, trust, impulse_law, impulse_variance, shape, opens, log_switch = laws
    reach = mean.shape[2]
    remembered = (1 << min(max(reach, 4), 60)) - 1
    living, now, evidence = 1, 0, 0.0
    for step, t in enumerate(rows):
        block, then = t // hop, 1 - now
        for k in range(living):
            if step > 0 and t > rows[step - 1] + 1:
                history[now, k], recent_variance[now, k] = 0, variance[t]
                for i in range(reach):
                    mean[now, k, i], covariance[now, k, i, i] = y[t - 1 - i], 0.0

            # Predict the signal. A value without variance has no row in the covariance.
            sound, damaged, last = 2 * k, 2 * k + 1, history[now, k] & 1
            centre = weights[block, len(lags)]
            for j in range(reach):
                cross[sound, j] = 0.0
            for i in range(1, len(lags)):
                phi, row = -weights[block, i], np.uintp(lags[i] - 1)
                centre += phi * mean[now, k, row]
                if covariance[now, k, row, row] > 0:
                    for j in range(reach):
                        cross[sound, j] += phi * covariance[now, k, row, j]
            predicted[k] = centre
            error[sound] = error[damaged] = y[t] - centre

            # Predict the noise, whose past is the readings less the signal.
            for j in range(reach):
                cross[damaged, j] = cross[sound, j]
            order = (len(shape) - 1) * last
            for i in range(order):
                if covariance[now, k, i, i] > 0 and not math.isnan(y[t - 1 - i]):
                    error[damaged] += shape[i + 1] * (y[t - 1 - i] - mean[now, k, i])
                    for j in range(reach):
                        cross[damaged, j] += shape[i + 1] * covariance[now, k, i, j]
            own = shared = 0.0
            for i in range(1, len(lags)):
                own -= weights[block, i] * cross[sound, np.uintp(lags[i] - 1)]
                shared -= weights[block, i] * cross[damaged, np.uintp(lags[i] - 1)]
            inherited[sound], inherited[damaged], doubt = max(own, 0.0), shared, shared
            for i in range(order):
                if not math.isnan(y[t - 1 - i]):
                    doubt += shape[i + 1] * cross[damaged, i]

            # Branch.
            usual = variance[t] + trust[t] * (recent_variance[now, k] - variance[t])
            age = last + (history[now, k] & 3 == 3)
            child_history[sound] = (history[now, k] << 1) & remembered
            child_history[damaged] = child_history[sound] | 1
            child_weight[sound] = log_weight[now, k] + log_switch[age, 0]
            child_weight[damaged] = log_weight[now, k] + log_switch[age, 1]
            innovation[sound] = innovation[damaged] = usual
            total[sound] = total[damaged] = math.inf
            if not last:
                loudness[now, k] = impulse_variance
            if math.isnan(y[t]):
                error[sound] = error[damaged] = 0.0
            else:
                spread = inherited[sound] + usual
                log_density, implied = _look_up(innovation_law, error[sound], spread)
                child_weight[sound] += log_density
                innovation[sound] += max(implied - spread, 0.0)
                total[sound] = inherited[sound] + innovation[sound]
            if not (last or opens[t]):
                child_weight[damaged] = -math.inf
            elif not math.isnan(y[t]):
                spread, loud = max(doubt, 0.0) + usual, loudness[now, k]
                log_density, implied = _look_up(impulse_law, error[damaged], spread + loud)
                child_weight[damaged] += log_density
                noise[step, k] = max(implied - spread, loud)
                total[damaged] = spread + noise[step, k]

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
                    share[step, c] = 1.0 if c == chosen else math.exp(child_weight[c] - top)
                    merged += share[step, c]
            for c in range(2 * parents):
                if child_history[c] == child_history[chosen]:
                    heir[step, c], child_weight[c] = living, -math.inf
                    share[step, c] /= merged
            weight = merged * math.exp(top - best)
            mass += weight
            log_weight[then, living] = math.log(weight)
            history[then, living] = child_history[chosen]

            # Correct, and shift the new value in.
            k, pull = chosen // 2, error[chosen] / total[chosen]
            link = inherited[chosen] + innovation[chosen]
            gain = link / total[chosen]
            mean[then, living, 0] = predicted[k] + link * pull
            covariance[then, living, 0, 0] = inherited[2 * k] + innovation[chosen] - gain * link
            for i in range(reach - 1):
                mean[then, living, i + 1] = mean[now, k, i] + cross[chosen, i] * pull
                covariance[then, living, 0, i + 1] = cross[2 * k, i] - gain * cross[chosen, i]
                covariance[then, living, i + 1, i + 1] = 0.0
                if covariance[now, k, i, i] > 0:
                    lost = cross[chosen, i] / total[chosen]
                    covariance[then, living, i + 1, 0] = covariance[then, living, 0, i + 1]
                    for j in range(reach - 1):
                        kept = covariance[now, k, i, j] - lost * cross[chosen, j]
                        covariance[then, living, i + 1, j + 1] = kept
            surprise = pull * pull - 1 / total[chosen]
            recent, loud = recent_variance[now, k], loudness[now, k]
            recent_variance[then, living] = _followed(recent, innovation[chosen], surprise, _MEMORY)
            loudness[then, living] = _FADING * _followed(loud, noise[step, k], surprise, _SWELLING)
            living += 1
        for k in range(living):
            log_weight[then, k] -= math.log(mass)
        evidence, now = evidence + best + math.log(mass), then
    for k in range(BEAM):
        log_weight[0, k] = log_weight[now, k] if k < living else -math.inf
    return evidence


@jit
def trace_back(children: Children, weight: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` each row's probability of damage, and that times the noise's variance.

    `weight[0]` has the last patterns' weights.
    """
    heir, share, now = children.heir, children.share, 0
    for t in range(len(out) - 1, -1, -1):
        for k in range(BEAM):
            damaged = share[t, 2 * k + 1] * weight[now, heir[t, 2 * k + 1]]
            weight[1 - now, k] = damaged + share[t, 2 * k] * weight[now, heir[t, 2 * k]]
            out[t, 0] += damaged
            out[t, 1] += damaged * children.noise[t, k]
        now = 1 - now
