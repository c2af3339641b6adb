"""A search over the patterns of damage: one Kalman filter for each of the likeliest.

Each pattern has two children at each sample, sound and damaged. Children whose recent past is
the same are merged, and the likeliest `BEAM` live on. Their lineage is kept, so that a pass
backwards gives each sample's probability of damage from both sides.
"""

import math
from typing import NamedTuple

import numpy as np

from stabletable._native.jit import inline, jit
from stabletable._native.structs import Matrix, Struct, Vector, pointer_to, shaped
from tvar_filter._base.arrays import Array

BEAM = 6
KNOTS_A_NAT = 8  # a law is tabulated at even steps of log(1 + z²)
_HOPELESS = 22.0  # nats below the best pattern
_MEMORY = 0.15  # the newest innovation's share in a pattern's recent variance
_SWELLING, _FADING = 0.3, 0.85  # the same for a burst's loudness, and what is kept of that


class Pattern(Struct):
    """One guess at which samples were damaged, and what it makes of the signal."""

    log_weight: float
    history: int  # a bit for each recent sample, set where it is damaged
    recent_variance: float  # of the innovations
    loudness: float  # the variance of the noise's next innovation, if a burst goes on
    predicted: float  # the signal's new value
    mean: Vector[float] = shaped("reach")  # of the signal's last values, the newest first
    cov: Matrix[float] = shaped("reach", "reach")  # a value without variance has no row in it


class Child(Struct):
    """A pattern with one more sample, which is sound or damaged."""

    log_weight: float
    history: int
    error: float  # of the reading's prediction
    innovation: float  # the variances that the child gives to the signal's innovation
    total: float  # and to the whole error
    inherited: float  # the error's covariance with the signal's prediction,
    cross: Vector[float] = shaped("reach")  # and with its last values


class Beam(Struct):
    """The parents fill one half of the patterns, and their heirs the other, in turns."""

    patterns: Vector[Pattern] = shaped(2 * BEAM)
    children: Vector[Child] = shaped(2 * BEAM)  # 2k is pattern k's sound one, 2k + 1 its damaged


_beam_at = pointer_to(Beam)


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


def new_lineage(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the backward pass needs of each of so many samples.

    By parent, the variance of the noise's innovation. By child, the pattern that it went into, and
    its share of that pattern's weight.
    """
    children = count, 2 * BEAM
    return np.zeros((count, BEAM)), np.zeros(children, np.int8), np.zeros(children, np.float32)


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


@inline
def _correct(heir: Pattern, parent: Pattern, child: Child, sound: Child, noise: float) -> None:
    """Kalman's update of the parent by one of its children, with the new value shifted in."""
    pull, link = child.error / child.total, child.inherited + child.innovation
    gain, reach, cross, cov = link / child.total, len(heir.mean), child.cross, heir.cov
    heir.history, heir.mean[0] = child.history, parent.predicted + link * pull
    cov[0, 0] = sound.inherited + child.innovation - gain * link
    for i in range(reach - 1):
        heir.mean[i + 1] = parent.mean[i] + cross[i] * pull
        cov[0, i + 1], cov[i + 1, i + 1] = sound.cross[i] - gain * cross[i], 0.0
        if parent.cov[i, i] > 0:
            lost, cov[i + 1, 0] = cross[i] / child.total, cov[0, i + 1]
            for j in range(reach - 1):
                cov[i + 1, j + 1] = parent.cov[i, j] - lost * cross[j]
    surprise = pull * pull - 1 / child.total
    heir.recent_variance = _followed(parent.recent_variance, child.innovation, surprise, _MEMORY)
    heir.loudness = _FADING * _followed(parent.loudness, noise, surprise, _SWELLING)


@jit
def search(address: int, y: Array, equations: tuple, laws: Laws, lineage: tuple) -> float:
    """Run forwards over some rows from the pattern 0, and return the log likelihood of y there.

    The samples between those rows are present and sound.
    """
    (rows, weights, lags, hop), (noise, heir, share) = equations, lineage
    innovation_law, variance, trust, impulse_law, impulse_variance, shape, opens, log_switch = laws
    patterns, children = _beam_at(address).patterns, _beam_at(address).children
    reach = len(patterns[0].mean)
    remembered = (1 << min(max(reach, 4), 60)) - 1
    living, now, evidence = 1, 0, 0.0
    for step, t in enumerate(rows):
        block, then = t // hop, BEAM - now
        for k in range(living):
            p, sound, damaged = patterns[now + k], children[2 * k], children[2 * k + 1]
            if step > 0 and t > rows[step - 1] + 1:
                p.history, p.recent_variance = 0, variance[t]
                for i in range(reach):
                    p.mean[i], p.cov[i, i] = y[t - 1 - i], 0.0

            # Predict the signal.
            centre, last = weights[block, len(lags)], p.history & 1
            for j in range(reach):
                sound.cross[j] = 0.0
            for i in range(1, len(lags)):
                phi, row = -weights[block, i], lags[i] - 1
                centre += phi * p.mean[row]
                if p.cov[row, row] > 0:
                    for j in range(reach):
                        sound.cross[j] += phi * p.cov[row, j]
            p.predicted = centre
            sound.error = damaged.error = y[t] - centre

            # Predict the noise, whose past is the readings less the signal.
            for j in range(reach):
                damaged.cross[j] = sound.cross[j]
            order = (len(shape) - 1) * last
            for i in range(order):
                if p.cov[i, i] > 0 and not math.isnan(y[t - 1 - i]):
                    damaged.error += shape[i + 1] * (y[t - 1 - i] - p.mean[i])
                    for j in range(reach):
                        damaged.cross[j] += shape[i + 1] * p.cov[i, j]
            own = shared = 0.0
            for i in range(1, len(lags)):
                own -= weights[block, i] * sound.cross[lags[i] - 1]
                shared -= weights[block, i] * damaged.cross[lags[i] - 1]
            sound.inherited, damaged.inherited, doubt = max(own, 0.0), shared, shared
            for i in range(order):
                if not math.isnan(y[t - 1 - i]):
                    doubt += shape[i + 1] * damaged.cross[i]

            # Branch.
            usual = variance[t] + trust[t] * (p.recent_variance - variance[t])
            age = last + (p.history & 3 == 3)
            sound.history = (p.history << 1) & remembered
            damaged.history = sound.history | 1
            sound.log_weight = p.log_weight + log_switch[age, 0]
            damaged.log_weight = p.log_weight + log_switch[age, 1]
            sound.innovation = damaged.innovation = usual
            sound.total = damaged.total = math.inf
            if not last:
                p.loudness = impulse_variance
            if math.isnan(y[t]):
                sound.error = damaged.error = 0.0
            else:
                spread = sound.inherited + usual
                log_density, implied = _look_up(innovation_law, sound.error, spread)
                sound.log_weight += log_density
                sound.innovation += max(implied - spread, 0.0)
                sound.total = sound.inherited + sound.innovation
            if not (last or opens[t]):
                damaged.log_weight = -math.inf
            elif not math.isnan(y[t]):
                spread = max(doubt, 0.0) + usual
                log_density, implied = _look_up(impulse_law, damaged.error, spread + p.loudness)
                damaged.log_weight += log_density
                noise[step, k] = max(implied - spread, p.loudness)
                damaged.total = spread + noise[step, k]

        parents, living, best, mass = living, 0, 0.0, 0.0
        while living < BEAM:
            # Choose the likeliest child left, and merge its like into it.
            chosen = 0
            for c in range(1, 2 * parents):
                if children[c].log_weight > children[chosen].log_weight:
                    chosen = c
            child, top, merged = children[chosen], children[chosen].log_weight, 0.0
            if living == 0:
                best = top
            elif not top > best - _HOPELESS:
                break
            for c in range(2 * parents):
                if children[c].history == child.history:
                    share[step, c] = 1.0 if c == chosen else math.exp(children[c].log_weight - top)
                    merged += share[step, c]
            for c in range(2 * parents):
                if children[c].history == child.history:
                    heir[step, c], children[c].log_weight = living, -math.inf
                    share[step, c] /= merged
            k, p, weight = chosen // 2, patterns[then + living], merged * math.exp(top - best)
            _correct(p, patterns[now + k], child, children[2 * k], noise[step, k])
            p.log_weight = math.log(weight)
            mass += weight
            living += 1
        for k in range(living):
            patterns[then + k].log_weight -= math.log(mass)
        evidence, now = evidence + best + math.log(mass), then
    for k in range(BEAM):
        patterns[k].log_weight = patterns[now + k].log_weight if k < living else -math.inf
    return evidence


@jit
def trace_back(lineage: tuple, weight: Array, out: Array) -> None:
    """Add to `out` each row's probability of damage, and that times the noise's variance.

    `weight[0]` has the last patterns' weights, and `weight[1]` is room.
    """
    (noise, heir, share), now = lineage, 0
    for t in range(len(out) - 1, -1, -1):
        for k in range(BEAM):
            damaged = share[t, 2 * k + 1] * weight[now, heir[t, 2 * k + 1]]
            weight[1 - now, k] = damaged + share[t, 2 * k] * weight[now, heir[t, 2 * k]]
            out[t, 0] += damaged
            out[t, 1] += damaged * noise[t, k]
        now = 1 - now
