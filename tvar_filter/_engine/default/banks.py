"""The weights that the two banks share, and how weight moves between members."""

from stabletable._native.jit import compact, inline
from stabletable._native.lanes import maximum, total
from stabletable._native.structs import Vector, spilled
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.gaussians import blend, is_far, pool
from tvar_filter._engine.default.prior import LEAST_WEIGHT, MEMBERS
from tvar_filter._engine.default.state import Bank, Belief, Gaussians, Members, each
from tvar_filter._engine.default.workspace import Hazards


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
    bank: Bank, leaving: Members, heirs: Members, pooled: Gaussians, apart: Vector[Members]
) -> None:
    """Pool the `leaving` share of each member's Gaussian, and merge it into the heirs'."""
    moved = total(leaving * bank.weight)
    pool(bank.gaussians, leaving * bank.weight * (1.0 / moved), pooled, apart)
    held = (1.0 - leaving) * bank.weight + LEAST_WEIGHT
    blend(bank.gaussians, held, pooled, heirs * moved, is_far(bank.gaussians, pooled), apart)


@compact
def transfer(bank: Bank, other: Bank, leaving: Members, heirs: Members) -> Members:
    """Move the `leaving` share of each weight to the heirs. Returns the share that each took."""
    moved, staying, flow = total(leaving * bank.weight), 1.0 - leaving, shared(other, leaving)
    held = staying * bank.weight + LEAST_WEIGHT
    flows, stays, inherits = spilled(flow), spilled(staying), spilled(heirs)
    for k in range(MEMBERS):
        bank.joint[k] = staying * bank.joint[k] + (heirs * flows[k] + LEAST_WEIGHT / MEMBERS)
        other.joint[k] = stays[k] * other.joint[k] + (inherits[k] * flow + LEAST_WEIGHT / MEMBERS)
    suspicion = total(leaving * bank.weight * bank.suspicion) / moved
    bank.weight = held + heirs * moved
    taken = heirs * moved / bank.weight
    bank.suspicion += taken * (suspicion - bank.suspicion)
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
