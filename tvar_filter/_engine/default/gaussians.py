"""The algebra of Gaussians, on all the members of a bank at once."""

from stabletable._native.jit import compact
from stabletable._native.lanes import absolute, any_of, clip, maximum, sqrt, total, where
from stabletable._native.structs import Vector
from tvar_filter._engine.default.prior import FAR, MOST_MOVE, ROUNDING
from tvar_filter._engine.default.state import Gaussians, Members, each


@compact
def shear(g: Gaussians, target: int, source: int, factor: Members) -> None:
    """θ[target] += factor · θ[source]."""
    variance = g.cov[target, target]
    growth = factor * (2.0 * g.cov[target, source] + factor * g.cov[source, source])
    g.mean[target] += factor * g.mean[source]
    for k in range(len(g.mean)):
        g.cov[target, k] += factor * g.cov[source, k]
    g.cov[target, target] = maximum(variance + growth, 0.0) + ROUNDING * variance


@compact
def rescale(g: Gaussians, target: int, factor: Members) -> None:
    """θ[target] *= factor."""
    g.mean[target] *= factor
    for k in range(len(g.mean)):
        g.cov[target, k] *= factor
    g.cov[target, target] *= factor


@compact
def condition(g: Gaussians, gain: Vector[Members], slope: Members, bend: Members) -> None:
    """mean += slope · gain, and cov -= bend · gain gainᵀ."""
    for i in range(len(g.mean)):
        g.mean[i] += slope * gain[i]
        lost, floor = bend * gain[i], ROUNDING * g.cov[i, i]
        for j in range(i):
            g.cov[i, j] -= lost * gain[j]
        g.cov[i, i] = maximum(g.cov[i, i] - lost * gain[i], 0.0) + floor


@compact
def pool(g: Gaussians, weight: Members, pooled: Gaussians, apart: Vector[Members]) -> None:
    """Give every member of `pooled` the moments of the mixture with these weights."""
    for i in range(len(g.mean)):
        pooled.mean[i] = total(weight * g.mean[i])
        apart[i] = g.mean[i] - pooled.mean[i]
        here = apart[i]
        for j in range(i + 1):
            pooled.cov[i, j] = total(weight * (g.cov[i, j] + here * apart[j]))


@compact
def is_far(g: Gaussians, other: Gaussians) -> Members:
    """1 for the members that one Gaussian could not hold together with `other`'s, or else 0."""
    found = each(0.0)
    for i in range(len(g.mean)):
        gap = maximum(absolute(g.mean[i] - other.mean[i]) - ROUNDING * absolute(g.mean[i]), 0.0)
        found = where(gap * gap > FAR * (g.cov[i, i] + other.cov[i, i]), 1.0, found)
    return found


@compact
def blend(
    g: Gaussians,
    held: Members,
    other: Gaussians,
    arriving: Members,
    is_contest: Members,
    apart: Vector[Members],
) -> None:
    """Merge each member, of weight `held`, with that of `other`; in a contest the heavier stays."""
    inverse, wins = 1.0 / (held + arriving), where(arriving > held, 1.0, 0.0)
    taken = where(is_contest > 0.0, wins, arriving * inverse)
    kept = where(is_contest > 0.0, 1.0 - wins, held * inverse)
    for i in range(len(g.mean)):
        apart[i] = g.mean[i] - other.mean[i]
        g.mean[i] = kept * g.mean[i] + taken * other.mean[i]
        here = kept * taken * apart[i]
        for j in range(i + 1):
            g.cov[i, j] = kept * g.cov[i, j] + taken * other.cov[i, j] + here * apart[j]


@compact
def nudge(g: Gaussians, target: int, change: Members) -> None:
    """Move the mean of θ[target], and with it that of all that is correlated."""
    if any_of(absolute(change) > 0.0):
        per_deviation = 1.0 / sqrt(maximum(g.cov[target, target], 1e-100))
        slope = clip(change * per_deviation, -MOST_MOVE, MOST_MOVE) * per_deviation
        for k in range(len(g.mean)):
            g.mean[k] += change if k == target else slope * g.cov[target, k]
