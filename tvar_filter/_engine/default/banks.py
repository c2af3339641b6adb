"""The algebra of Gaussians, on all the members of a bank at once, and of their weights."""

from stabletable._native.jit import compact, inline
from stabletable._native.lanes import absolute, any_of, clip, maximum, sqrt, total, where
from stabletable._native.structs import Vector, row_of, spilled
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.prior import FAR, LEAST_WEIGHT, MEMBERS, MOST_MOVE, ROUNDING
from tvar_filter._engine.default.state import Bank, Belief, Gaussians, Hazards, Members, each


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
def rescale_all(g: Gaussians, factors: Vector[Members]) -> None:
    """θ *= factors."""
    for i in range(len(g.mean)):
        entries, own = row_of(g.cov, i), factors[i]
        g.mean[i] *= own
        for j in range(i + 1):
            entries[j] *= own * factors[j]


@compact
def moments_of(g: Gaussians, x: Vector[Members], gain: Vector[Members]) -> tuple[Members, Members]:
    """The mean and variance of x·θ, where x may be the shorter. `gain` becomes cov·x."""
    gain[0] = g.cov[0, 0] * x[0]
    # One pass over the triangle serves both of its halves, and two rows share their loads.
    for i in range(len(x) % 2, len(x), 2):
        upper, lower, first, second = row_of(g.cov, i), row_of(g.cov, i + 1), x[i], x[i + 1]
        one, other = upper[i] * first + lower[i] * second, lower[i] * first + lower[i + 1] * second
        for j in range(i):
            one, other = one + upper[j] * x[j], other + lower[j] * x[j]
            gain[j] = gain[j] + upper[j] * first + lower[j] * second
        gain[i], gain[i + 1] = one, other
    for i in range(len(x), len(g.mean)):
        entries, found = row_of(g.cov, i), each(0.0)
        for j in range(len(x)):
            found += entries[j] * x[j]
        gain[i] = found
    mean, variance, rounding = each(0.0), each(0.0), each(0.0)
    for i in range(len(x)):
        mean += g.mean[i] * x[i]
        variance += gain[i] * x[i]
        rounding += g.cov[i, i] * (ROUNDING * x[i] * x[i])
    return mean, absolute(variance) + rounding


@compact
def replace(g: Gaussians, target: int, x: Vector[Members], gain: Vector[Members]) -> None:
    """θ[target] = x·θ."""
    g.mean[target], gain[target] = moments_of(g, x, gain)
    for k in range(len(g.mean)):
        g.cov[target, k] = gain[k]


@compact
def condition(
    g: Gaussians, gain: Vector[Members], slope: Members, bend: Members, fade: Members, faded: int
) -> None:
    """mean += slope · gain, and cov -= bend · gain gainᵀ.

    In the same pass, the covariance of the first `faded` parameters grows by the share `fade`.
    """
    for i in range(len(g.mean)):
        g.mean[i] += slope * gain[i]
        entries, grown = row_of(g.cov, i), 1.0 + fade if i < faded else each(1.0)
        lost, variance = bend * grown * gain[i], entries[i]
        for j in range(i):
            entries[j] = grown * entries[j] - lost * gain[j]
        entries[i] = maximum(grown * variance - lost * gain[i], 0.0) + ROUNDING * variance


@compact
def pool(g: Gaussians, weight: Members, pooled: Gaussians, apart: Vector[Members]) -> None:
    """Give every member of `pooled` the moments of the mixture with these weights."""
    for i in range(len(g.mean)):
        pooled.mean[i] = total(weight * g.mean[i])
        apart[i] = here = g.mean[i] - pooled.mean[i]
        entries, merged = row_of(g.cov, i), row_of(pooled.cov, i)
        for j in range(i + 1):
            merged[j] = total(weight * (entries[j] + here * apart[j]))


@compact
def merge_one(g: Gaussians, source: int, heir: int, taken: float, apart: Vector[float]) -> None:
    """`blend` for a single heir, which takes this share from one other member unless it is far."""
    for i in range(len(g.mean)):
        apart[i] = g.mean[i, heir] - g.mean[i, source]
        gap = max(abs(apart[i]) - ROUNDING * abs(g.mean[i][heir]), 0.0)
        if gap * gap > FAR * (g.cov[i, i, heir] + g.cov[i, i, source]):
            taken = 1.0 if taken > 0.5 else 0.0
    kept = 1.0 - taken
    for i in range(len(g.mean) if taken else 0):
        entries, here = row_of(g.cov, i), kept * taken * apart[i]
        g.mean[i, heir] = kept * g.mean[i, heir] + taken * g.mean[i, source]
        for j in range(i + 1):
            merged = kept * entries[j, heir] + taken * entries[j, source]
            entries[j, heir] = merged + here * apart[j]


@compact
def is_far(g: Gaussians, other: Gaussians) -> Members:
    """1 for the members that one Gaussian could not hold together with `other`'s, or else 0.

    They lie apart, or a variance of the other's is so large that it would drown theirs.
    """
    found = each(0.0)
    for i in range(len(g.mean)):
        own, theirs = g.cov[i, i], other.cov[i, i]
        gap = maximum(absolute(g.mean[i] - other.mean[i]) - ROUNDING * absolute(g.mean[i]), 0.0)
        found = where(gap * gap > FAR * (own + theirs), 1.0, found)
        found = where((theirs > prior.VAGUE**2 * own) & (own > 0.0), 1.0, found)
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
        entries, theirs, here = row_of(g.cov, i), row_of(other.cov, i), kept * taken * apart[i]
        for j in range(i + 1):
            entries[j] = kept * entries[j] + taken * theirs[j] + here * apart[j]


@compact
def nudge(g: Gaussians, target: int, change: Members) -> None:
    """Move the mean of θ[target], and with it that of all that is correlated."""
    if any_of(absolute(change) > 0.0):
        per_deviation = 1.0 / sqrt(maximum(g.cov[target, target], 1e-100))
        slope = clip(change * per_deviation, -MOST_MOVE, MOST_MOVE) * per_deviation
        for k in range(len(g.mean)):
            g.mean[k] += change if k == target else slope * g.cov[target, k]


@inline
def shared(bank: Bank, theirs: Members) -> Members:
    """For each member, the sum over the other bank of the joint weight times their number."""
    joint, number, result = bank.joint, spilled(theirs), each(0.0)
    for k in range(0, MEMBERS, 4):  # short sums do not wait for each other
        one = joint[k] * number[k] + joint[k + 1] * number[k + 1]
        result += one + (joint[k + 2] * number[k + 2] + joint[k + 3] * number[k + 3])
    return result


@inline
def counted(weight: Members) -> Members:
    """The weights in a summary. A light member may hold anything, and must not sway it."""
    excess = maximum(weight - prior.NEGLIGIBLE, 0.0)
    return excess * (1.0 / total(excess))


@compact
def reweigh(belief: Belief, by_linear: Members, by_noise: Members) -> None:
    """Bayes' rule, for a likelihood that is the product of a factor from each bank."""
    linear, noise = belief.linear, belief.noise
    by_linear *= 1.0 / total(by_linear * shared(linear, by_noise))
    ours, theirs, rows, columns = each(0.0), each(0.0), spilled(by_linear), spilled(by_noise)
    for k in range(MEMBERS):
        linear.joint[k] = linear.joint[k] * (by_linear * columns[k]) + LEAST_WEIGHT
        noise.joint[k] = noise.joint[k] * (by_noise * rows[k]) + LEAST_WEIGHT
        ours += linear.joint[k]
        theirs += noise.joint[k]
    linear.weight, noise.weight = ours, theirs


@compact
def deal_out(
    bank: Bank,
    other: Bank,
    leaving: Members,
    heirs: Members,
    pooled: Gaussians,
    apart: Vector[Members],
) -> None:
    """Pool the `leaving` share of each member, and merge it into the heirs."""
    moved, staying, flow = total(leaving * bank.weight), 1.0 - leaving, shared(other, leaving)
    held, pooling = staying * bank.weight + LEAST_WEIGHT, leaving * bank.weight * (1.0 / moved)
    pool(bank.gaussians, pooling, pooled, apart)
    blend(bank.gaussians, held, pooled, heirs * moved, is_far(bank.gaussians, pooled), apart)
    flows, stays, inherits = spilled(flow), spilled(staying), spilled(heirs)
    for k in range(MEMBERS):
        bank.joint[k] = staying * bank.joint[k] + (heirs * flows[k] + LEAST_WEIGHT / MEMBERS)
        other.joint[k] = stays[k] * other.joint[k] + (inherits[k] * flow + LEAST_WEIGHT / MEMBERS)
    bank.weight = held + heirs * moved
    taken = heirs * moved / bank.weight
    bank.suspicion += taken * (total(pooling * bank.suspicion) - bank.suspicion)


@compact
def bequeath(bank: Bank, other: Bank, source: int, heir: int, is_member: Vector[Members]) -> float:
    """Move all of one member's weight to another. Returns the share that the heir took."""
    other.joint[heir] += other.joint[source]
    other.joint[source] = LEAST_WEIGHT / MEMBERS
    for k in range(MEMBERS):
        bank.joint[k, heir] += bank.joint[k, source]
        bank.joint[k, source] = LEAST_WEIGHT / MEMBERS
    moved = bank.weight[source]
    taken = moved / (moved + bank.weight[heir])
    bank.weight = where(
        is_member[source] > 0.0, LEAST_WEIGHT, bank.weight + moved * is_member[heir]
    )
    bank.suspicion += taken * is_member[heir] * (bank.suspicion[source] - bank.suspicion)
    return taken


@compact
def admit(bank: Bank, ours: Hazards, weight: Members, theirs: Hazards, rows: int) -> Members:
    """Add the births of so many rows. `weight` is the other bank's. Returns the new weights."""
    staying, after = 1.0 - rows * total(ours.either + theirs.alone), each(0.0)
    weights, alone = spilled(weight), spilled(theirs.alone)
    for k in range(MEMBERS):
        born = ours.alone * weights[k] + alone[k] * bank.weight + ours.together[k]
        bank.joint[k] = staying * bank.joint[k] + rows * born
        after += bank.joint[k]
    return after
