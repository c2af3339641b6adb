"""Checks on users' arguments, and the limits that keep a run within a machine's memory."""

import math
import numbers
import secrets

import numpy as np

from stabletable._native.limits import usable_memory
from tvar_filter._base.errors import SettingError

MAX_ORDER = 256  # also of the exogenous regressors
MAX_LAG = 10_000
MAX_PARTICLES = 1_000_000
_SMALL = 2**24  # bytes that are not worth asking the system about


def whole(value: object, name: str, low: int, high: float = math.inf) -> int:
    """The value, which must be an integer within the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise SettingError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        span = f"at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise SettingError(f"{name} must be {span}, not {int(value):,}")
    return int(value)


def real(
    value: object, name: str, low: float = -math.inf, high: float = math.inf, *, ends: bool = True
) -> float:
    """The value, which must be a finite number within the bounds, their `ends` included or not."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise SettingError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    if not (low <= number <= high if ends else low < number < high):
        if high == math.inf:
            span = f"at least {low:g}" if ends else f"above {low:g}"
        else:
            span = f"from {low:g} to {high:g}" if ends else f"strictly between {low:g} and {high:g}"
        raise SettingError(f"{name} must be {span}, not {number:g}")
    return number


def probability(value: object, name: str) -> float:
    return real(value, name, 0, 1, ends=False)


def settled_seed(seed: object) -> int:
    """The integer from which a run can be repeated."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return whole(seed, "seed", 0)


def refuse_if_too_large(size: float, what: str, advice: str) -> None:
    """Refuse what would take more than half of the memory that this process may use."""
    if size > _SMALL and size > (memory := usable_memory()) / 2:
        raise SettingError(
            f"{what} would take {size / 2**30:,.2f} GiB, over half of the "
            f"{memory / 2**30:,.2f} GiB of memory that this process may use; {advice}"
        )
