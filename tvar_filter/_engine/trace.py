"""What an engine writes: a number for each row of the series in each of its named columns."""

from collections.abc import Sequence

from tvar_filter._base.arrays import Array

# The columns are these, then each of `ESTIMATES` for every parameter, then the method's extras.
SERIES = (
    "predicted",
    "log_score",
    "pit",
    "tail_probability",
    "ess",
    "recent_change",
    "glitch_probability",
)
(
    PREDICTED,
    LOG_SCORE,
    PIT,
    TAIL_PROBABILITY,
    ESS,
    RECENT_CHANGE,
    GLITCH_PROBABILITY,
) = range(len(SERIES))
ESTIMATES = ("mean", "std", "lower", "upper")
FIRST_ESTIMATE = len(SERIES)  # estimate k of parameter j is column FIRST_ESTIMATE + k·count + j
CYCLE = "cycle"  # the last extra, if the model has seasons


class Trace:
    """Named views of one array.

    Attributes:
        data: C-contiguous, of shape (columns, rows), so that each column is one run of memory.
        parameters: The parameters' names, in the order that users see.
        extras: The names of the method's own columns.
    """

    __slots__ = ("data", "extras", "parameters")

    def __init__(self, data: Array, parameters: Sequence[str], extras: Sequence[str] = ()) -> None:
        self.data, self.parameters, self.extras = data, tuple(parameters), tuple(extras)

    @staticmethod
    def width(parameters: int, extras: int) -> int:
        """The number of columns."""
        return FIRST_ESTIMATE + len(ESTIMATES) * parameters + extras

    @property
    def first_extra(self) -> int:
        return len(self.data) - len(self.extras)

    def __len__(self) -> int:
        return self.data.shape[1]

    def __getitem__(self, name: str) -> Array:
        """One of `SERIES` or of the extras, or one of `ESTIMATES` as (parameters, rows)."""
        if name in SERIES:
            return self.data[SERIES.index(name)]
        if name in ESTIMATES:
            start = FIRST_ESTIMATE + ESTIMATES.index(name) * len(self.parameters)
            return self.data[start : start + len(self.parameters)]
        return self.data[self.first_extra + self.extras.index(name)]

    @property
    def estimates(self) -> Array:
        """All of `ESTIMATES`, one below the other."""
        return self.data[FIRST_ESTIMATE : self.first_extra]

    def with_data(self, data: Array) -> "Trace":
        """The same columns over other rows."""
        return Trace(data, self.parameters, self.extras)
