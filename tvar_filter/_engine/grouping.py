"""For the smoother: the particles, merged into a few Gaussians by their last jump."""

from typing import Any

from stabletable._compiled.jit import helper, inline
from tvar_filter._engine import layout as at
from tvar_filter._engine.lanes import doubles
from tvar_filter._engine.layout import particle


@inline
def _group(run: Any, p: Any) -> int:
    age, kind = run.time - p[at.JUMP_TIME], int(p[at.JUMP_KIND])
    if run.sampled or age > 150:
        return 12 + (p[at.PHI_BEND] > 0) + 2 * (p[at.SCALE_BEND] > 0)
    family = (
        0
        if kind <= at.LOCATION_JUMP
        else 1
        if kind == at.SCALE_JUMP
        else 2
        if kind == at.SHAPE_JUMP
        else 3
    )
    return 3 * family + (age > 5) + (age > 30)


@helper
def record_groups(run: Any, slot: int) -> None:
    """Store each group's weight, then its mean and variance for each row pair of the view."""
    width = 2 * (run.parameters + 1)
    stored = doubles(run.groups + 8 * slot * (width + 1) * at.GROUPS)
    for k in range((width + 1) * at.GROUPS):
        stored[k] = 0.0
    for i in range(run.count):
        p = particle(run, i)
        weight = p[at.WEIGHT]
        if weight < 1e-30:
            continue
        group = _group(run, p)
        stored[group] += weight
        share = weight / stored[group]
        for j in range(0, width, 2):
            mean = (j + 1) * at.GROUPS + group
            variance = mean + at.GROUPS
            distance = p[run.view_row + j] - stored[mean]
            stored[mean] += share * distance
            own = p[run.view_row + j + 1] + (1 - share) * distance * distance
            stored[variance] += share * (own - stored[variance])
