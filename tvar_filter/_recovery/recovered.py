"""What `TVAR.fill` and `TVAR.clean` return."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvar_filter._base import checks
from tvar_filter._data.prepared import Prepared, prepare
from tvar_filter._spec.arguments import described
from tvar_filter._spec.spec import Spec

from .pieces import Method, Piece, pieces

if TYPE_CHECKING:
    from tvar_filter._plotting.canvas import Target


class Recovered:
    """A series with its gaps filled and, after `clean`, its added noise removed.

    Attributes:
        y: The series as it was given, oldest first. The other Series share its index.
        signal: The estimate. Where a value was present and sound it is that value, exactly.
        lower, upper: The interval that holds the signal with the probability `coverage`.
        probability: That each value was struck by an impulse. It is 0 after `fill`.
        recurring: The labels of the impulses that `clean` left, because they recur like heartbeats.
        noise: The added noise's symmetric stable law, `alpha` and `scale`, and the `share` of the
            values that carry it. A long series has a row for each piece, labelled by its start.
    """

    def __init__(self, series: Prepared, spec: Spec, parts: list[Piece], coverage: float) -> None:
        self.y, self.coverage, self._spec = series.series(), coverage, spec
        self._timeline = timeline = series.timeline
        signal, lower, upper, probability, beats, self._blocks, self._parameters = (
            np.concatenate([getattr(part, name) for part in parts]) for name in Piece._fields[1:-1]
        )
        self.signal = series.labelled(signal, series.name)
        self.signal.attrs = dict(series.attrs)
        self.lower = series.labelled(lower, "lower")
        self.upper = series.labelled(upper, "upper")
        self.probability = series.labelled(probability, "probability")
        self.recurring = timeline.index[timeline.row_at(beats)]
        starts = timeline.index[timeline.row_at([part.rows.start for part in parts])]
        self.noise = pd.DataFrame([p.noise for p in parts], starts, ["alpha", "scale", "share"])

    @functools.cached_property
    def parameters(self) -> pd.DataFrame:
        """The signal's own `phi1`, ..., `scale` and `location` at each time.

        `scale` is that of Student's law: about the standard deviation of Gaussian innovations.
        """
        columns = [*(f"phi{lag}" for lag in self._spec.lags), "scale", "location"]
        lengths = np.diff(self._blocks, append=len(self._timeline))
        rows = self._timeline.on_rows(np.repeat(self._parameters, lengths, axis=0))
        return pd.DataFrame(rows, self.y.index, columns)

    def to_frame(self) -> pd.DataFrame:
        """`y`, `signal`, `lower`, `upper` and `probability`, as columns."""
        names = "y", "signal", "lower", "upper", "probability"
        return pd.DataFrame({name: getattr(self, name).to_numpy() for name in names}, self.y.index)

    def plot(self, path: "Target" = None, *, title: str | None = None) -> Any:
        """Draw the series before and after, and the largest change. Returns the figure."""
        from tvar_filter._plotting.recovery import plot_recovery

        return plot_recovery(self.y, self.signal, path, title=title or described(self._spec))

    def __repr__(self) -> str:
        filled, struck = self.y.isna().sum(), (self.probability > 0.5).sum()
        everywhere = ", noise on every value" * bool((self.noise["share"] == 1).any())
        left = f", {len(self.recurring):,} recurring impulses left" * bool(len(self.recurring))
        return (
            f"<Recovered by {described(self._spec)}: {len(self.y):,} values, "
            f"{filled:,} filled, {struck:,} repaired{everywhere}{left}>"
        )


def recover(
    y: object, spec: Spec, method: Method, coverage: float, progress: Callable[[int], object] | None
) -> Recovered:
    seen, coverage = prepare(y), checks.probability(coverage, "coverage")
    seen.refuse_doubt()
    parts = []
    for part in pieces(seen.values, spec, method, coverage):
        parts.append(part)
        if progress is not None:
            progress(len(part.signal))
    return Recovered(seen, spec, parts, coverage)
