"""The model: an autoregression whose coefficients and noise change over time."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tvar_filter import _checks
from tvar_filter._collector import collector_paused
from tvar_filter._engine.old import prior as _prior
from tvar_filter._engine.old.lanes import WIDTH
from tvar_filter._engine.old.passes import run_filter, run_smoother
from tvar_filter._engine.old.run import SCHEMES, Options
from tvar_filter._errors import DataError, SettingError
from tvar_filter._running.inputs import as_exog, as_values, exog_names
from tvar_filter._running.startup import Units, learn_units, robust_spread
from tvar_filter._spec import parameters as _parameters
from tvar_filter._spec.noise import NoiseLaw, StableLaw, noise_law
from tvar_filter._spec.parameters import Behaviour, Drifting, behaviour, behaviours, is_learned

if TYPE_CHECKING:
    from tvar_filter._results.result import Result
    from tvar_filter._running.stream import Stream

Setting = Behaviour | str | None
_FEWEST_PARTICLES = 24  # the births of one step need this many


class TVAR:
    """An autoregression with time-varying coefficients and heavy-tailed noise.

        y[t] = phi1[t]·y[t-1] + … + phiK[t]·y[t-K] + noise[t]

    By default the noise is stable, in Nolan's S0 form, and its `alpha`, `beta`, `scale` and
    `location` are unknown and drift, as the coefficients do. There is nothing to tune.

    Each parameter's argument takes a number (it is known), `"constant"` or `Constant()` (unknown,
    but it never changes), or `Drifting(rate)` (a random walk with steps of that size).

    Args:
        order: The number of lags, from 0 to 256.
        noise: "stable", "gaussian", "gaussian_mixture", "laplace", "cauchy", "student_t", or a
            `NoiseLaw` of your own.
        phi: One setting for all the AR coefficients, or a list with one for each.
        scale: The noise's scale: for Gaussian noise its standard deviation. Stable noise with
            alpha = 2 is Gaussian with a standard deviation of √2 scales.
        location: The noise's location, which is the regression's intercept.
        exog_coefficients: As `phi`, for the regressors that `exog=` passes to `filter`.
        glitches: Whether a wild value may be a corrupted reading, which the series does not
            follow on from. Without this every wild value is an innovation.
        table: For stable noise, a table's name, its path or a `stabletable.Table`.
        resampling: "systematic", "stratified", "residual" or "multinomial".
        resample_below: Resample when the effective sample size falls below this share of the
            particles: 1 at every step, 0 never.
        **shapes: The law's own parameters: `alpha` and `beta` (stable), `df` (Student t),
            `outlier_share` and `outlier_ratio` (Gaussian mixture: the wide component's
            probability, and its deviation in scales).
    """

    _sampled = False  # whether particles are points, as in the papers, or Gaussians
    _discount = 0.0
    _shape_priors: Sequence[tuple[float, float] | None] = (None, None)
    _particles = _prior.PARTICLES

    def __init__(
        self,
        order: int = 1,
        *,
        noise: str | NoiseLaw = "stable",
        phi: Setting | Sequence[Setting] = None,
        scale: Setting = None,
        location: Setting = None,
        exog_coefficients: Setting | Sequence[Setting] = None,
        glitches: bool = True,
        table: Any = None,
        resampling: str = "systematic",
        resample_below: float = _prior.RESAMPLE_BELOW,
        **shapes: Setting,
    ) -> None:
        self.order = _checks.whole(order, "order", 0, _checks.MAX_ORDER)
        self.noise, self._law = noise, noise_law(noise, table)
        self._table = table if table is None else os.fspath(getattr(table, "path", table))
        if not isinstance(resampling, str) or resampling not in SCHEMES:
            raise SettingError(
                f"resampling must be one of {', '.join(SCHEMES)}, not {resampling!r}"
            )
        self.resampling = resampling
        self.resample_below = _checks.real(resample_below, "resample_below", 0, 1)
        self.glitches = bool(glitches)

        self._phi = behaviours(phi, "phi", self.order)
        self._exog: Any = (
            behaviours(exog_coefficients, "exog_coefficients", len(exog_coefficients))
            if isinstance(exog_coefficients, list | tuple | np.ndarray)
            else behaviour(exog_coefficients, "exog_coefficients")
        )
        self._location = behaviour(location, "location")
        self._scale = behaviour(scale, "scale", 1e-300)
        self._shapes = {
            shape.name: behaviour(shapes.pop(shape.name, None), shape.name, *shape.allowed)
            for shape in self._law.shapes
        }
        for name in shapes:
            own = ", ".join([*self._shapes, "scale", "location"])
            raise SettingError(f"{name!r} is no argument of TVAR; {self._law.name} noise has {own}")
        if isinstance(self._law, StableLaw):
            self._law.check_beta(self._shapes["beta"])

    def filter(
        self,
        y: ArrayLike,
        seed: int | None = 0,
        *,
        particles: int | None = None,
        coverage: float = 0.9,
        exog: ArrayLike | None = None,
        progress: Callable[[int], Any] | None = None,
    ) -> "Result":
        """Estimate the parameters at each time from the values up to that time.

        Args:
            y: A list, an array or a pandas Series, with NaN where a value is missing. It needs
                at least 50 present values, not all equal.
            seed: The same seed gives the same result. None draws a fresh one.
            particles: By default 64, each of them a whole Gaussian. More gain little.
            coverage: The probability of the interval from `lower` to `upper`.
            exog: Regressors with a row for each value: an array, a Series or a DataFrame.
            progress: Called now and then with the number of values done since its last call.
        """
        return self._result(run_filter, y, seed, particles, coverage, exog, progress)

    def smooth(
        self,
        y: ArrayLike,
        seed: int | None = 0,
        *,
        particles: int | None = None,
        coverage: float = 0.9,
        exog: ArrayLike | None = None,
        progress: Callable[[int], Any] | None = None,
    ) -> "Result":
        """Estimate the parameters at each time from the whole series.

        The arguments are those of `filter`, and so are the result's predictions and scores,
        which would mean nothing if they had seen the value.
        """
        return self._result(run_smoother, y, seed, particles, coverage, exog, progress)

    def stream(
        self,
        seed: int | None = 0,
        *,
        particles: int | None = None,
        coverage: float = 0.9,
        exog: int | Sequence[str] = 0,
    ) -> "Stream":
        """A filter that takes values as they come, in constant memory.

        Args:
            seed: As for `filter`, whose results the stream gives exactly after the start-up.
            particles: As for `filter`.
            coverage: As for `filter`.
            exog: The number of exogenous regressors, or their names.
        """
        from tvar_filter._running.stream import Stream

        if isinstance(exog, str):
            exog = [exog]
        if hasattr(exog, "__len__"):
            names = tuple(f"exog_{name}" for name in exog)  # type: ignore[union-attr]
        else:
            names = exog_names(None, _checks.whole(exog, "exog", 0, _checks.MAX_ORDER))
        return Stream(self, self._options(seed, particles, coverage, names))

    def __repr__(self) -> str:
        given: dict[str, Any] = {"noise": self._law.name, "phi": self._phi, **self._shapes}
        given |= {"scale": self._scale, "location": self._location, "table": self._table}
        defaults = ("stable", Drifting(), (Drifting(),) * self.order, None)
        listed = "".join(
            f", {name}={value!r}" for name, value in given.items() if value not in defaults
        )
        return f"TVAR(order={self.order}{listed})"

    def _result(
        self,
        run: Callable[..., Any],
        y: Any,
        seed: int | None,
        particles: int | None,
        coverage: float,
        exog: Any,
        progress: Callable[[int], Any] | None,
    ) -> "Result":
        with collector_paused():
            from tvar_filter._results.result import Result, index_of

        values = as_values(y)
        regressors = as_exog(exog, values)
        index, theirs = index_of(y), index_of(exog)
        if index is not None and theirs is not None and not index.equals(theirs):
            raise DataError("exog and y have different indexes; align them, or pass arrays")
        options = self._options(seed, particles, coverage, exog_names(exog, regressors.shape[1]))
        outcome = run(self, options, values, regressors, progress)
        return Result(self, options, values, regressors, y, outcome, run is run_smoother)

    def _options(self, seed: Any, particles: Any, coverage: Any, names: tuple[str, ...]) -> Options:
        count = self._particles if particles is None else particles
        count = _checks.whole(count, "particles", 2, _checks.MAX_PARTICLES)
        if not self._sampled:
            count = max(-(-count // WIDTH) * WIDTH, _FEWEST_PARTICLES)
        self._behaviours(len(names))
        coverage = _checks.real(coverage, "coverage", 0, 1, ends=False)
        return Options(_checks.settled_seed(seed), count, coverage, names)

    def _behaviours(self, regressors: int) -> tuple[Behaviour, ...]:
        """Every parameter's behaviour, in the engine's order."""
        shapes = [*self._shapes.values(), 0.0, 0.0][:2]
        exog = behaviours(self._exog, "exog_coefficients", regressors)
        return (*self._phi, *exog, self._location, *shapes, self._scale)

    def _columns(self, exog_names: Sequence[str]) -> dict[str, int]:
        """The result's columns, each with its parameter's number in the engine."""
        slopes = [*(f"phi{k + 1}" for k in range(self.order)), *exog_names]
        columns = {name: j for j, name in enumerate(slopes)}
        columns |= {name: len(slopes) + 1 + k for k, name in enumerate(self._shapes)}
        return columns | {"scale": len(slopes) + 3, "location": len(slopes)}

    def _units(self, values: NDArray[np.float64], exog: NDArray[np.float64]) -> Units:
        location = self._location
        centred = isinstance(location, Drifting) and is_learned(location) and not location.prior
        return learn_units(values, exog, centred)

    def _engine(self) -> Any:
        from tvar_filter._engine.old.adaptive import advance

        return advance

    def _settings(self) -> dict[str, Any]:
        """The arguments that make this model again, as plain data."""
        parameters = {"phi": self._phi, "scale": self._scale, "location": self._location}
        parameters |= {"exog_coefficients": self._exog, **self._shapes}
        return {
            "method": "adaptive",
            "order": self.order,
            "noise": self._law.name,
            "own_noise": isinstance(self._law, NoiseLaw),
            "table": self._table,
            "glitches": self.glitches,
            "resampling": self.resampling,
            "resample_below": self.resample_below,
            "parameters": {name: _parameters.to_json(value) for name, value in parameters.items()},
        }


class BootstrapTVAR(TVAR):
    """A model that runs the papers' bootstrap filter. `tvar_filter.published` makes them.

    Its `scale` setting is the papers' dispersion, and its `location` their S1 location. A slope
    that drifts at a learned rate is discounted by the forgetting factor.
    """

    _sampled = True

    def __init__(
        self,
        order: int,
        *,
        paper: str,
        forgetting: float,
        particles: int,
        shape_priors: Sequence[tuple[float, float] | None] = (None, None),
        **settings: Any,
    ) -> None:
        settings["glitches"] = False
        super().__init__(order, **settings)
        self._forgetting = _checks.real(forgetting, "forgetting", 0.01, 1)
        self._paper, self._discount = paper, 1 / self._forgetting - 1
        self._particles = _checks.whole(particles, "particles", 2, _checks.MAX_PARTICLES)
        self._shape_priors = shape_priors

    def __repr__(self) -> str:
        return f"{self._paper}(order={self.order}, forgetting={self._forgetting:g})"

    def _units(self, values: NDArray[np.float64], exog: NDArray[np.float64]) -> Units:
        # The papers' steps are in the data's own units.
        if not 1e-50 < robust_spread(values[~np.isnan(values)]) < 1e50:
            raise DataError("y is too large or too small for the published methods; rescale it")
        return Units(1.0, np.ones(exog.shape[1]), np.zeros(exog.shape[1]))

    def _engine(self) -> Any:
        from tvar_filter._engine.old.bootstrap import advance

        return advance

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {
            "method": "bootstrap",
            "paper": self._paper,
            "forgetting": self._forgetting,
            "particles": self._particles,
            "shape_priors": list(self._shape_priors),
        }


def model_from_settings(settings: dict[str, Any], noise: NoiseLaw | None, table: Any) -> TVAR:
    """The inverse of `_settings`. A user's own law, which is code, must be given again."""
    arguments = dict(settings)
    method, parameters = arguments.pop("method"), arguments.pop("parameters")
    arguments |= {name: _parameters.from_json(value) for name, value in parameters.items()}
    if arguments.pop("own_noise"):
        if not isinstance(noise, NoiseLaw):
            raise SettingError(
                f"this stream has its own noise law, {settings['noise']!r}; pass it as noise="
            )
        arguments["noise"] = noise
    if table is not None:
        arguments["table"] = table
    return {"adaptive": TVAR, "bootstrap": BootstrapTVAR}[method](**arguments)
