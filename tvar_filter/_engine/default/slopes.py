"""The law's log density with its derivatives, at every member's points."""

from stabletable._native.jit import compact, inline
from stabletable._native.lanes import absolute, where
from stabletable._native.structs import put_lanes
from tvar_filter._engine.default.prior import MEMBERS
from tvar_filter._engine.default.state import Members, group_of
from tvar_filter._engine.default.workspace import GROUPS, Run
from tvar_filter._engine.lookups import ask, look_up, look_up_slopes

VALUE, BY_Z, BY_FIRST, BY_SECOND = range(4)
_STEP = 1e-6


@compact
def _by_differences(run: Run) -> None:
    lookups, one, other = run.lookups, run.model.shapes[0], run.model.shapes[1]
    count = 2 + (one.high > one.low or other.high > other.low) + (other.high > other.low)
    for k in range(GROUPS):
        z, first, second = (
            group_of(lookups.z, k),
            group_of(lookups.first, k),
            group_of(lookups.second, k),
        )
        ask(lookups, GROUPS + k, z + _STEP * (1.0 + absolute(z)), first, second)
        inward = where(first > 0.5 * (one.low + one.high), -_STEP, _STEP)
        ask(lookups, 2 * GROUPS + k, z, first + inward * (one.high - one.low), second)
        inward = where(second > 0.5 * (other.low + other.high), -_STEP, _STEP)
        ask(lookups, 3 * GROUPS + k, z, first, second + inward * (other.high - other.low))
    look_up(lookups, lookups.logpdf, count * GROUPS * MEMBERS)
    for way in range(BY_Z, BY_SECOND + 1):
        points = lookups.z if way == BY_Z else lookups.first if way == BY_FIRST else lookups.second
        for k in range(GROUPS):
            moved = way * GROUPS + k
            step = group_of(points, moved) - group_of(points, k)
            rise = group_of(lookups.answers, moved) - group_of(lookups.answers, k)
            put_lanes(lookups.answers, moved, where(absolute(step) > 0.0, rise / step, 0.0))


@inline
def differentiate(run: Run) -> None:
    """Look up the points that `ask` has put in the first `GROUPS` groups."""
    if run.lookups.slopes:
        look_up_slopes(run.lookups, GROUPS * MEMBERS)
    else:
        _by_differences(run)


@inline
def answer(run: Run, group: int, way: int) -> Members:
    """The log density or one of its derivatives, finite even where the density is zero."""
    found = group_of(run.lookups.answers, way * GROUPS + group)
    return where(absolute(found) < 1e200, found, -1e200 if way == VALUE else 0.0)
