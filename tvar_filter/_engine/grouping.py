"""For the smoother: the particles, merged into a few Gaussians by their last jump."""

from typing import Any

from stabletable._compiled.jit import helper, inline
from tvar_filter._engine import layout as at
from tvar_filter._engine.lanes import doubles
from tvar_filter._engine.layout import particle

_YOUNG, _GROWN, _OLD = 5, 30, 150  # values since a jump


@inline
def _group(run: Any, p: Any) -> int:
    """By the kind and age of the last jump; if that was long ago, by whether trends are followed."""
    age, kind = run.time - p[at.JUMP_TIME], p[at.JUMP_KIND]
    if run.sampled or age > _OLD:
        return 12 + (p[at.PHI_BEND] > 0) + 2 * (p[at.SCALE_BEND] > 0)
    family = (kind >= at.SCALE_JUMP) + (kind >= at.SHAPE_JUMP) + (kind >= at.ALL_JUMP)
    return 3 * family + (age > _YOUNG) + (age > _GROWN)


@inline
def record_size(run: Any) -> int:
    """The bytes of one row's groups: [the view's rows, then the weight; group]."""
    return 8 * (2 * run.parameters + at.BEYOND_VIEW + 1) * at.GROUPS


@helper
def record_groups(run: Any, slot: int) -> None:
    """Store each group's moments of the view, and its weight."""
    start, end = run.groups + slot * record_size(run), 2 * run.parameters
    for k in range(record_size(run) // 8):
        doubles(start)[k] = 0.0
    for i in range(run.count):
        p = particle(run, i)
        if p[at.WEIGHT] < 1e-30:
            continue
        group, view = doubles(start + 8 * _group(run, p)), run.view_row
        group[(end + at.BEYOND_VIEW) * at.GROUPS] += p[at.WEIGHT]
        share = p[at.WEIGHT] / group[(end + at.BEYOND_VIEW) * at.GROUPS]
        distance = previous = 0.0
        for row in range(0, end + at.CENTRED_SUM_COV, 2):
            mean, variance = row * at.GROUPS, (row + 1) * at.GROUPS
            previous, distance = distance, p[view + row] - group[mean]
            group[mean] += share * distance
            own = p[view + row + 1] + (1 - share) * distance * distance
            group[variance] += share * (own - group[variance])
        row = end + at.CENTRED_SUM_COV
        own = p[view + row] + (1 - share) * previous * distance
        group[row * at.GROUPS] += share * (own - group[row * at.GROUPS])
