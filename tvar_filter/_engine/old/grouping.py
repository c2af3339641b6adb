"""For the smoother: the particles, merged into a few Gaussians by their last jump."""

from typing import Any

from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.compiling import helper, inline
from tvar_filter._engine.old.lanes import doubles
from tvar_filter._engine.old.layout import GROUPS, packed, particle

# A record is [row, group]. Its rows are the weight; the mean and variance of the two shapes and
# the log scale; the linear parameters' means; and their covariance.
GROUP_WEIGHT, GROUP_NOISE, GROUP_MEAN = 0, 1, 7
_YOUNG, _GROWN, _OLD = 5, 30, 150  # values since a jump
_FEW_GROUPS_FROM = 40  # slopes; beyond, a product costs too much to take of every pair


@inline
def group_rows(linear: int) -> int:
    return GROUP_MEAN + linear + linear * (linear + 1) // 2


@inline
def _group(run: Any, p: Any) -> int:
    """By the kind and age of the last jump; if that was long ago, by the trends it follows."""
    age, kind = run.time - p[at.JUMP_TIME], p[at.JUMP_KIND]
    if run.sampled or run.slopes > _FEW_GROUPS_FROM:
        return 12 + (age <= _GROWN and not run.sampled)
    if age > _OLD:
        return 12 + (p[at.PHI_BEND] > 0) + 2 * (p[at.SCALE_BEND] > 0)
    family = (kind >= at.SCALE_JUMP) + (kind >= at.SHAPE_JUMP) + (kind >= at.ALL_JUMP)
    return 3 * family + (age > _YOUNG) + (age > _GROWN)


@helper
def record_groups(run: Any, slot: int) -> None:
    """Store each group's weight and moments. The view must be up to date."""
    linear, distance = run.slopes + 1, doubles(run.points)
    size = group_rows(linear) * GROUPS
    start = run.groups + 8 * slot * size
    for k in range(size):
        doubles(start)[k] = 0.0
    for i in range(run.count):
        p = particle(run, i)
        if p[at.WEIGHT] < 1e-30:
            continue
        group = doubles(start + 8 * _group(run, p))
        group[GROUP_WEIGHT * GROUPS] += p[at.WEIGHT]
        share = p[at.WEIGHT] / group[GROUP_WEIGHT * GROUPS]
        for k in range(0, 6, 2):
            row, mean = run.view_row + 2 * linear + k, (GROUP_NOISE + k) * GROUPS
            apart = p[row] - group[mean]
            group[mean] += share * apart
            own = p[row + 1] + (1 - share) * apart * apart
            group[mean + GROUPS] += share * (own - group[mean + GROUPS])
        for j in range(linear):
            mean = (GROUP_MEAN + j) * GROUPS
            distance[j] = p[run.view_row + 2 * j if run.sampled else run.mean_row + j] - group[mean]
            group[mean] += share * distance[j]
            for k in range(j + 1):
                own = 0.0 if run.sampled else p[run.covariance_row + packed(j, k)]
                own += (1 - share) * distance[j] * distance[k]
                place = (GROUP_MEAN + linear + packed(j, k)) * GROUPS
                group[place] += share * (own - group[place])
