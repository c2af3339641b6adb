"""How a parameter behaves: fixed at a number, unknown but constant, or drifting."""

import dataclasses
import math
from typing import Any

from tvar_filter._base.checks import real
from tvar_filter._base.errors import SettingError


def _checked_prior(prior: tuple[float, float] | None) -> tuple[float, float] | None:
    if prior is None:
        return None
    try:
        mean, std = prior
    except (TypeError, ValueError):
        raise SettingError(f"prior must be a pair (mean, std), not {prior!r}") from None
    return real(mean, "the prior's mean"), real(std, "the prior's std", 0, ends=False)


@dataclasses.dataclass(frozen=True)
class Constant:
    """A parameter that is unknown but never changes.

    Args:
        prior: What is believed before the data, as (mean, std) of a Gaussian. For the scale it
            is (median, std of the logarithm). By default it is wide, and set from the start-up.
    """

    prior: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "prior", _checked_prior(self.prior))


@dataclasses.dataclass(frozen=True)
class Drifting:
    """A parameter that changes over time. `Drifting()` is every parameter's default.

    Args:
        rate: The standard deviation of one step of a Gaussian random walk, in the parameter's
            units (for the scale, of its logarithm). By default the filter learns how the
            parameter moves, and allows for trends and jumps too.
        prior: What is believed before the data, as for `Constant`.
    """

    rate: float | None = None
    prior: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.rate is not None:
            object.__setattr__(self, "rate", real(self.rate, "rate", 0))
        object.__setattr__(self, "prior", _checked_prior(self.prior))


Behaviour = float | Constant | Drifting


def behaviour(
    value: object, name: str, low: float = -math.inf, high: float = math.inf
) -> Behaviour:
    """What a user's argument says of a parameter whose values lie within the bounds."""
    if value is None or value is Drifting:
        return Drifting()
    if value is Constant:
        return Constant()
    if isinstance(value, str):
        if value not in ("constant", "drifting"):
            raise SettingError(f"{name} must be a number, 'constant' or 'drifting', not {value!r}")
        return Constant() if value == "constant" else Drifting()
    if not isinstance(value, Constant | Drifting):
        return real(value, name, low, high)
    if value.prior is not None:
        real(value.prior[0], f"the prior's mean of {name}", low, high)
    return value


def behaviours(value: Any, name: str, count: int) -> tuple[Behaviour, ...]:
    """One behaviour for each of several coefficients, from one for all or from a list."""
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return (behaviour(value, name),) * count
    if len(value) != count:
        raise SettingError(f"{name} must have {count} entries, one for each, not {len(value)}")
    return tuple(behaviour(entry, name) for entry in value)


def is_learned(value: Behaviour) -> bool:
    return isinstance(value, Drifting) and value.rate is None


def to_json(value: object) -> Any:
    """A behaviour, or a sequence of them, as plain data."""
    if isinstance(value, tuple | list):
        return [to_json(entry) for entry in value]
    if isinstance(value, Constant | Drifting):
        return {"kind": type(value).__name__.lower(), **dataclasses.asdict(value)}
    return value


def from_json(value: object) -> Any:
    if isinstance(value, list):
        return [from_json(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    if value["kind"] == "constant":
        return Constant(value["prior"])
    return Drifting(value["rate"], value["prior"])
