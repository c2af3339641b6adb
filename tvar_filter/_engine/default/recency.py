"""Whether there was a jump lately.

Time is cut into blocks, and each member carries the probability that its latest jump fell in each
of the last few. A member is older than all of them by the time that it is steady.
"""

from stabletable._native.jit import compact, inline
from stabletable._native.lanes import total
from tvar_filter._engine.default.prior import BLOCK, BLOCKS, RECENT
from tvar_filter._engine.default.state import Members, State, each


@inline
def hand_on(state: State, bank: int, source: int, heir: int, share: float) -> None:
    """The heir took this share of its weight from the source."""
    for k in range(BLOCKS):
        own = state.jumped[bank, k, heir]
        state.jumped[bank, k, heir] = own + share * (state.jumped[bank, k, source] - own)


@compact
def note_births(state: State, bank: int, weight: Members, born: Members) -> float:
    """Each member took the `born` share of its weight from a newborn.

    Returns the probability of a jump in the last `RECENT` rows.
    """
    block, filled = divmod(state.belief.time - 1, BLOCK)
    recent = each(0.0)
    for age in range(BLOCKS):
        k = (block - age) % BLOCKS
        kept = 1.0 if age < BLOCKS - 1 else 0.0  # the oldest makes room for the next
        state.jumped[bank, k] *= kept * (1.0 - born)
        state.jumped[bank, k] += (0.0 if age else 1.0) * born
        recent += (
            min(max((RECENT - 1 - filled) / BLOCK + 1 - age, 0.0), 1.0) * state.jumped[bank, k]
        )
    return min(total(weight * recent), 1.0)
