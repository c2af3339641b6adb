"""When the jumps were. Each member carries the probability that it jumped at each recent row.

A member is older than the hindsight by the time that it is steady, so only young ones need to.
"""

from stabletable._native.jit import compact
from stabletable._native.lanes import maximum, total
from stabletable._native.structs import put_lanes, spilled
from tvar_filter._engine.default.prior import DATES, MEMBERS, RECENT
from tvar_filter._engine.default.state import Members, State, each, group_of
from tvar_filter._engine.default.workspace import Schedule

_GROUPS = DATES // MEMBERS


@compact
def hand_on_dates(state: State, bank: int, source: int, heir: int, share: float) -> None:
    """The heir took this share of its weight from the source."""
    for group in range(_GROUPS):
        own = group_of(state.dates, (bank * MEMBERS + heir) * _GROUPS + group)
        given = group_of(state.dates, (bank * MEMBERS + source) * _GROUPS + group)
        put_lanes(
            state.dates, (bank * MEMBERS + heir) * _GROUPS + group, own + share * (given - own)
        )


@compact
def note_births(
    state: State, bank: int, schedule: Schedule, weight: Members, born: Members
) -> None:
    """Each member took the `born` share of its weight from a newborn, whose past is everyone's."""
    belief, first, weights, shares = state.belief, bank * MEMBERS, spilled(weight), spilled(born)
    for group in range(_GROUPS):
        everyone = each(0.0)
        for k in range(schedule.steady, MEMBERS):
            everyone += weights[k] * group_of(state.dates, (first + k) * _GROUPS + group)
        for k in range(schedule.steady, schedule.steady + schedule.newborn):
            own = group_of(state.dates, (first + k) * _GROUPS + group)
            put_lanes(
                state.dates, (first + k) * _GROUPS + group, own + shares[k] * (everyone - own)
            )
        put_lanes(state.jumped, group, maximum(everyone, bank * group_of(state.jumped, group)))
    # A birth stands for the rows since the last one, unless a surprise called for it.
    for back in range(belief.waited):
        part = (back == 0) * 1.0 if belief.is_surprised else 1 / belief.waited
        place = (belief.time - 1 - back) & (DATES - 1)
        state.jumped[place] = part * total(weight * born)
        for k in range(schedule.steady, MEMBERS):
            state.dates[first + k, place] = part * shares[k]


@compact
def recent_change(state: State) -> float:
    recent = 0.0
    for back in range(1, RECENT + 1):
        recent += state.jumped[(state.belief.time - back) & (DATES - 1)]
    return min(recent, 1.0)
