"""The NumPy face of a table."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Values, check_placement, common_shape, flat, is_s1, real, require
from .._lookup.entries import S1_IN_PEAK, lookup
from .._lookup.layout import DENSITY, TAIL
from .._lookup.standard import offset, select
from .._native.threads import in_pieces
from .._storage.grid import Design
from .gradient import Gradient, logpdf_and_gradient
from .quantiles import quantiles

if TYPE_CHECKING:
    from .fitting import Fit

_PIECE = 1 << 16  # its temporaries stay in the cache
_Arguments = tuple[np.ndarray, ...]  # x, α, β, loc and scale: flat, a parameter perhaps single


def _method(name: str, text: str, evaluate: Callable[..., Any]) -> Callable[..., Values]:
    def method(
        self: "Table",
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Values:
        arguments, shape = _prepare(x, alpha, beta, loc, scale)
        return evaluate(self, arguments, shape, is_s1(parameterization))

    method.__name__, method.__qualname__, method.__doc__ = name, f"Table.{name}", text
    return method


def _prepare(*values: ArrayLike) -> tuple[_Arguments, tuple[int, ...]]:
    names = "x", "alpha", "beta", "loc", "scale"
    arrays = {name: real(name, value) for name, value in zip(names, values, strict=True)}
    shape = common_shape(**arrays)
    x, alpha, beta, loc, scale = arrays.values()
    check_placement(loc, scale)
    one_law = alpha.size == beta.size == 1
    return (
        flat(x, shape),
        *(flat(array, array.shape if one_law else shape) for array in (alpha, beta)),
        *(flat(array, array.shape if array.size == 1 else shape) for array in (loc, scale)),
    ), shape


def _check_shape(table: "Table", alpha: np.ndarray, beta: np.ndarray) -> None:
    for name, values, (low, high) in (
        ("alpha", alpha, table.alpha_range),
        ("beta", beta, table.beta_range),
    ):
        rule = f"in [{low:g}, {high:g}], the range of the table {table.path.name}"
        require(name, values, (values >= low) & (values <= high), rule)


def _lookup(kind: int, side: int = 1, log: bool = True) -> Callable[..., Values]:
    def evaluate(table: "Table", arguments: _Arguments, shape: tuple[int, ...], s1: bool) -> Values:
        out = np.empty(arguments[0].size)

        def work(part: slice) -> None:
            z, alpha, beta, loc, scale = (select(array, part) for array in arguments)
            values, scaled = out[part], scale.size > 1 or scale[0] != 1
            with np.errstate(all="ignore"):
                if scaled or loc.size > 1 or loc[0] != 0:
                    z = (z - loc) / scale
                if s1:
                    z = z - offset(alpha, beta, scale)
                if side < 0:
                    z, beta = -z, -beta
                points = flat(z, z.shape), alpha, flat(beta, beta.shape)
                # The kernel notices a bad α or β at no cost; only then is it looked for.
                if not lookup(table.data, kind, S1_IN_PEAK * s1, *points, values):
                    _check_shape(table, *arguments[1:3])
                if kind == DENSITY and scaled:
                    values -= np.log(scale)
                if not log:
                    np.exp(values, out=values)

        in_pieces(work, out.size, _PIECE, run_length=8)
        return out.reshape(shape)[()]

    return evaluate


def _quantile(side: int) -> Callable[..., Values]:
    def evaluate(table: "Table", arguments: _Arguments, shape: tuple[int, ...], s1: bool) -> Values:
        p, alpha, beta, loc, scale = arguments
        _check_shape(table, alpha, beta)
        require("a probability", p, ~((p < 0) | (p > 1)), "in [0, 1]")
        z = np.empty(p.size)

        def work(part: slice) -> None:
            law = select(alpha, part), side * select(beta, part)
            z[part] = side * quantiles(table.data, p[part], *law, s1)

        in_pieces(work, p.size, _PIECE // 4)
        with np.errstate(over="ignore"):
            return (loc + scale * (z + offset(alpha, beta, scale) if s1 else z)).reshape(shape)[()]

    return evaluate


def _gradient(table: "Table", arguments: _Arguments, shape: tuple[int, ...], s1: bool) -> Gradient:
    _check_shape(table, *arguments[1:3])
    out = np.empty((5, arguments[0].size))

    def work(part: slice) -> None:
        pieces = tuple(select(array, part) for array in arguments)
        out[:, part] = logpdf_and_gradient(table.data, pieces, s1)[1]

    in_pieces(work, out.shape[1], _PIECE // 4)
    return Gradient(*(row.reshape(shape)[()] for row in out))


class Table:
    """The stable laws of one table file. Get one from `stabletable.load`.

    Every argument broadcasts, scalars give scalars, and NaN in `x` gives NaN. An impossible
    parameter, or one outside the table's range, raises ValueError.
    """

    data: np.ndarray
    """What `stabletable.kernels` takes. It is opaque."""
    path: Path
    checksum: str
    alpha_range: tuple[float, float]
    beta_range: tuple[float, float]

    def __init__(self, data: np.ndarray, path: Path, checksum: str, design: Design) -> None:
        self.data, self.path, self.checksum = data, path, checksum
        self.alpha_range = design.alpha_low, design.alpha_high
        self.beta_range = -design.beta_limit, design.beta_limit

    def __repr__(self) -> str:
        ranges = f"alpha in {list(self.alpha_range)}, beta in {list(self.beta_range)}"
        return f"<Table {self.path}: {ranges}>"

    logpdf = _method("logpdf", "The log density; −inf outside the support.", _lookup(DENSITY))
    pdf = _method("pdf", "The density.", _lookup(DENSITY, log=False))
    logcdf = _method("logcdf", "The log probability of a value at or below x.", _lookup(TAIL))
    cdf = _method("cdf", "The probability of a value at or below x.", _lookup(TAIL, log=False))
    logsf = _method("logsf", "The log probability of a value above x.", _lookup(TAIL, -1))
    sf = _method("sf", "The probability of a value above x.", _lookup(TAIL, -1, log=False))
    ppf = _method("ppf", "The value at which `cdf` is the probability x.", _quantile(1))
    isf = _method("isf", "The value at which `sf` is the probability x.", _quantile(-1))
    logpdf_gradient = _method(
        "logpdf_gradient", "The derivatives of `logpdf`, as a `Gradient`.", _gradient
    )

    def fit(
        self,
        sample: ArrayLike,
        *,
        alpha: float | None = None,
        beta: float | None = None,
        loc: float | None = None,
        scale: float | None = None,
        parameterization: str = "S0",
    ) -> "Fit":
        """The law of greatest likelihood. A parameter that is given is held at that value."""
        from .fitting import fit

        fixed = {"alpha": alpha, "beta": beta, "loc": loc, "scale": scale}
        given = {name: value for name, value in fixed.items() if value is not None}
        return fit(self, sample, given, parameterization)
