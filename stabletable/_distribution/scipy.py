"""A stand-in for `scipy.stats.levy_stable`."""

import functools
from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.stats import rv_continuous

from .._arguments import Values, is_s1, s1_shift, tan_half_pi
from .loading import load
from .sampling import Seed, rvs
from .table import Table

# SciPy has no public names for these classes. Its settings and checks are inherited.
_SciPysLaw: Any = type(stats.levy_stable)
_SciPysFrozenLaw: Any = type(stats.levy_stable(2, 0))
_ShapeInfo: Any = type(stats.levy_stable._shape_info()[0])
_FIRST_ALPHA = 1.5
Size = int | tuple[int, ...] | None
_FIXED_NAMES = {
    "alpha": ("f0", "falpha", "fix_alpha"),
    "beta": ("f1", "fbeta", "fix_beta"),
    "loc": ("floc",),
    "scale": ("fscale",),
}


def _standard(name: str) -> Callable[..., Values]:
    """The standard law's method, for parameters that SciPy has checked and broadcast."""

    def method(
        self: "LevyStable", x: np.ndarray, alpha: np.ndarray, beta: np.ndarray
    ) -> np.ndarray:
        x, alpha, beta = np.broadcast_arrays(x, alpha, beta)
        if x.size and (alpha == alpha.flat[0]).all() and (beta == beta.flat[0]).all():
            alpha, beta = alpha.flat[0], beta.flat[0]
        return getattr(self._table(), name)(x, alpha, beta, parameterization=self.parameterization)

    return method


def _placed(name: str) -> Callable[..., Values]:
    """SciPy's public method, mended at α = 1 in S1, where the scale also moves the law."""

    first = "q" if name in ("ppf", "isf") else "x"

    @functools.wraps(getattr(rv_continuous, name))
    def method(self: "LevyStable", *args: ArrayLike, **keywords: ArrayLike) -> Values:
        args = (keywords.pop(first), *args) if first in keywords else args
        return getattr(rv_continuous, name)(self, *args[:1], *self._located(*args[1:], **keywords))

    return method


class LevyStable(_SciPysLaw):
    """A stable law with the interface of `scipy.stats.levy_stable`, and a table's speed.

    `parameterization` is "S1", as in SciPy, or "S0". `table` is a `Table`, a name or a path, or
    None for the default table.
    """

    parameterization = "S1"
    table: Table | str | PathLike[str] | None = None

    def _table(self) -> Table:
        return self.table if isinstance(self.table, Table) else load(self.table)

    def _located(
        self, alpha: ArrayLike, beta: ArrayLike, loc: ArrayLike = 0, scale: ArrayLike = 1
    ) -> tuple[ArrayLike, ...]:
        alpha, beta, scale = np.asarray(alpha), np.asarray(beta), np.asarray(scale)
        if is_s1(self.parameterization) and (alpha == 1).any():
            with np.errstate(all="ignore"):
                loc = loc + np.where(alpha == 1, scale * s1_shift(alpha, beta, scale), 0.0)
        return alpha, beta, loc, scale

    def _shape_info(self) -> list[object]:
        table = self._table()
        ranges = {"alpha": table.alpha_range, "beta": table.beta_range}
        return [_ShapeInfo(name, False, ends, (True, True)) for name, ends in ranges.items()]

    def _get_support(self, alpha: ArrayLike, beta: ArrayLike, **_: object) -> tuple[Values, Values]:
        """`scipy.stats.truncate` passes its own parameters too."""
        alpha, beta = np.asarray(alpha, float), np.asarray(beta, float)
        with np.errstate(all="ignore"):
            end = 0.0 if is_s1(self.parameterization) else -beta * tan_half_pi(alpha)
        low, high = (np.where((alpha < 1) & (beta == b), end, -b * np.inf) for b in (1, -1))
        return low[()], high[()]

    _pdf, _logpdf = _standard("pdf"), _standard("logpdf")
    _cdf, _logcdf = _standard("cdf"), _standard("logcdf")
    _sf, _logsf = _standard("sf"), _standard("logsf")
    _ppf, _isf = _standard("ppf"), _standard("isf")
    pdf, logpdf = _placed("pdf"), _placed("logpdf")
    cdf, logcdf = _placed("cdf"), _placed("logcdf")
    sf, logsf = _placed("sf"), _placed("logsf")
    ppf, isf = _placed("ppf"), _placed("isf")

    def _rvs(
        self, alpha: ArrayLike, beta: ArrayLike, size: Size = None, random_state: Seed = None
    ) -> Values:
        return rvs(
            alpha, beta, size=size, seed=random_state, parameterization=self.parameterization
        )

    def rvs(
        self, *args: Any, size: Size = None, random_state: Seed = None, **keywords: ArrayLike
    ) -> Values:
        """Random draws. A seed gives the draws that it gives in SciPy."""
        if len(args) == 5:
            size, args = args[4], args[:4]
        return rv_continuous.rvs(
            self, *self._located(*args, **keywords), size=size, random_state=random_state
        )

    def _stats(self, alpha: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, ...]:
        shift = 0.0 if is_s1(self.parameterization) else -beta * tan_half_pi(np.asarray(alpha))
        higher = np.where(alpha == 2, 0.0, np.nan)
        return np.where(alpha > 1, shift, np.nan), np.where(alpha == 2, 2.0, np.inf), higher, higher

    def nnlf(self, theta: Sequence[float], x: ArrayLike) -> float:
        """The negative log-likelihood of (α, β, loc, scale)."""
        return super().nnlf(self._located(*theta), x)

    def _penalized_nnlf(self, theta: Sequence[float], x: ArrayLike) -> float:
        """What SciPy's optimizers minimize. They may step outside the table."""
        table = self._table()
        (low, high), limit = table.alpha_range, table.beta_range[1]
        if not (low <= theta[0] <= high and abs(theta[1]) <= limit):
            return np.inf
        return super()._penalized_nnlf(self._located(*theta), x)

    def _fitstart(self, data: ArrayLike | stats.CensoredData) -> tuple[float, ...]:
        """From the quartiles, with values that are censored at one limit counted once."""
        values = data._uncensor() if isinstance(data, stats.CensoredData) else data
        table = self._table()
        alpha = float(np.clip(_FIRST_ALPHA, *table.alpha_range))
        low, centre, high = np.quantile(np.unique(values), [0.25, 0.5, 0.75])
        return alpha, 0.1 * table.beta_range[1], centre, (high - low) / 2 or 1.0

    def fit(
        self, data: ArrayLike | stats.CensoredData, *args: float, **keywords: Any
    ) -> tuple[float, ...]:
        """(α, β, loc, scale) by `Table.fit`, which needs no starting guess.

        Censored data, an `optimizer` or another `method` go to SciPy's general fit.
        """
        method = keywords.get("method", "mle").lower()
        if hasattr(data, "num_censored") or "optimizer" in keywords or method != "mle":
            return super().fit(data, *args, **keywords)
        if len(args) > 2:
            raise TypeError("Too many input arguments.")
        fixed = {}
        for name, spellings in _FIXED_NAMES.items():
            given = [value for key in spellings if (value := keywords.pop(key, None)) is not None]
            if len(given) > 1:
                raise ValueError(f"{name} is fixed twice; give one of {', '.join(spellings)}")
            if given:
                fixed[name] = given[0]
        if unknown := keywords.keys() - {"loc", "scale", "method"}:
            raise TypeError(f"Unknown arguments: {sorted(unknown)}.")
        if len(fixed) == 4:
            raise ValueError("All parameters fixed. There is nothing to optimize.")
        found = self._table().fit(np.ravel(data), **fixed, parameterization=self.parameterization)
        return found.alpha, found.beta, found.loc, found.scale

    def freeze(self, *args: ArrayLike, **keywords: ArrayLike) -> Any:
        """The law with these parameters. It keeps the current parameterization and table."""
        frozen = _SciPysFrozenLaw(self, *args, **keywords)
        frozen.dist.parameterization, frozen.dist.table = self.parameterization, self.table
        frozen.a, frozen.b = self._get_support(*self._parse_args(*args, **keywords)[0])
        return frozen

    __call__ = freeze


levy_stable = LevyStable(name="levy_stable", shapes="alpha, beta")
