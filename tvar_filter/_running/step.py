"""What a stream returns for one value."""

from typing import Any

from tvar_filter._base.arrays import Array
from tvar_filter._engine import trace as columns
from tvar_filter._engine.trace import Trace


def _column(column: int, meaning: str) -> Any:
    return property(lambda step: float(step._row[column]), doc=meaning)


def _estimate(k: int, meaning: str) -> Any:
    def read(step: "Step") -> dict[str, float]:
        names = step._layout.parameters
        start = columns.FIRST_ESTIMATE + k * len(names)
        return dict(zip(names, step._row[start : start + len(names)].tolist(), strict=True))

    return property(read, doc=meaning)


class Step:
    """One row of a `Result`. During the start-up `ready` is false, and every number is NaN.

    Attributes:
        ready (bool): Whether the start-up is over.
        y (float): The value.
        alarm (bool): Whether it raises an alarm, and so opens an incident. The start-up may too.
    """

    __slots__ = ("_layout", "_row", "alarm", "ready", "y")

    def __init__(self, ready: bool, y: float, row: Array, layout: Trace, alarm: bool) -> None:
        self.ready, self.y, self._row, self._layout, self.alarm = ready, y, row, layout, alarm

    mean = _estimate(0, "Each parameter's posterior mean, by its name.")
    std = _estimate(1, "Each parameter's posterior standard deviation.")
    lower = _estimate(2, "The lower end of each parameter's interval.")
    upper = _estimate(3, "The upper end of each parameter's interval.")
    predicted = _column(columns.PREDICTED, "The median of the value as predicted before it came.")
    log_score = _column(columns.LOG_SCORE, "The value's log density under that prediction.")
    pit = _column(columns.PIT, "The predicted probability of a value at or below it.")
    tail_probability = _column(
        columns.TAIL_PROBABILITY, "The predicted probability of a value as far out."
    )
    ess = _column(columns.ESS, "The effective number of particles.")
    recent_change = _column(
        columns.RECENT_CHANGE, "The probability of a jump in the last 50 values."
    )

    @property
    def residual(self) -> float:
        """The value minus its prediction."""
        return self.y - self.predicted

    @property
    def cycle(self) -> float:
        """The seasons' part of the prediction: 0 in a model without seasons."""
        return float(self._row[-1]) if columns.CYCLE in self._layout.extras else 0.0

    def to_dict(self) -> dict[str, float]:
        """The row, with the columns of `Result.to_frame` in their order."""
        row = {"y": self.y, **self.mean}
        for name in ("predicted", "residual", "log_score", "pit", "tail_probability"):
            row[name] = getattr(self, name)
        for kind in ("std", "lower", "upper"):
            row |= {f"{name}_{kind}": value for name, value in getattr(self, kind).items()}
        row |= {"ess": self.ess, "recent_change": self.recent_change}
        return row | {"cycle": self.cycle} if columns.CYCLE in self._layout.extras else row

    def __repr__(self) -> str:
        if not self.ready:
            return f"Step(ready=False, y={self.y:g})"
        means = ", ".join(f"{name}={value:.4g}" for name, value in self.mean.items())
        return f"Step(y={self.y:g}, predicted={self.predicted:.4g}, pit={self.pit:.3g}, {means})"
