"""The published filters, each as its paper gives it. Both return a `TVAR`.

They are bootstrap filters: every parameter is sampled, and takes a Gaussian step at each value.
They work in the data's own units, and need their steps chosen for each series.
"""

import math
from collections.abc import Sequence
from typing import Any

from tvar_filter._checks import real
from tvar_filter._errors import SettingError
from tvar_filter._model import TVAR, BootstrapTVAR
from tvar_filter._spec.noise import NoiseLaw, noise_law
from tvar_filter._spec.parameters import Behaviour, Drifting

__all__ = ["djuric2002", "gencaga2007"]

_Pair = tuple[float, float]


def _known_or_walking(
    name: str, known: Any, variance: float, prior: _Pair | None = None
) -> Behaviour:
    if known is not None:
        return real(known, name)
    return Drifting(math.sqrt(real(variance, f"{name}_variance", 0)), prior)


def _span(name: str, span: _Pair | None, low: float, high: float) -> _Pair | None:
    if span is None:
        return None
    if not hasattr(span, "__len__") or len(span) != 2:
        raise SettingError(f"{name} must be a pair (low, high), not {span!r}")
    first = real(span[0], name, low, high)
    return first, real(span[1], name, first, high)


def gencaga2007(
    order: int = 1,
    *,
    forgetting: float = 0.9,
    particles: int = 100,
    phi: float | Sequence[float] | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    dispersion: float | None = None,
    location: float | None = None,
    alpha_variance: float = 5e-4,
    beta_variance: float = 5e-3,
    dispersion_variance: float = 5e-4,
    location_variance: float = 5e-3,
    phi_prior: _Pair = (0.0, 1.0),
    alpha_prior: _Pair | None = None,
    beta_prior: _Pair | None = None,
    dispersion_prior: _Pair | None = None,
    location_prior: _Pair | None = None,
    resampling: str = "residual",
    resample_below: float = 1.0,
    table: Any = None,
) -> TVAR:
    """The filter of Gençağa, Ertüzün and Kuruoğlu (2007), by default with its B2 settings.

    It tracks φ, α, β, the log dispersion (α·log scale) and the S1 location. The result's columns
    are in the S0 form, as always; `result.s1_mean` has the paper's two. The paper gives no values
    for its Gaussian priors, so those defaults are ours, with s the median absolute deviation of
    the start-up's values.

    Args:
        order: The number of lags.
        forgetting: ξ. A coefficient's step has 1/ξ - 1 times its variance over the particles.
        particles: The default for `filter`, `smooth` and `stream`.
        phi: The coefficients, if they are known.
        alpha: α, if it is known.
        beta: β, if it is known.
        dispersion: γ = scale^α, if it is known.
        location: μ, in the S1 form, if it is known.
        alpha_variance: Of α's step, which is truncated to the table's range (0.1 to 2).
        beta_variance: Of β's step, which is truncated to -1 to 1.
        dispersion_variance: Of the step of log γ.
        location_variance: Of μ's step.
        phi_prior: (mean, std) of each coefficient's Gaussian prior.
        alpha_prior: (low, high) of α's uniform prior. By default the table's range.
        beta_prior: (low, high) of β's uniform prior. By default -1 to 1.
        dispersion_prior: (median of γ, std of log γ). By default log scale is N(log s, 1).
        location_prior: (mean, std) of μ. By default (0, s).
        resampling: As for `TVAR`.
        resample_below: As for `TVAR`. The paper resamples at every step.
        table: As for `TVAR`.
    """
    if dispersion is not None:
        real(dispersion, "dispersion", 0, ends=False)
    return BootstrapTVAR(
        order,
        paper="gencaga2007",
        forgetting=forgetting,
        particles=particles,
        shape_priors=(
            _span("alpha_prior", alpha_prior, 0, 2),
            _span("beta_prior", beta_prior, -1, 1),
        ),
        phi=Drifting(prior=phi_prior) if phi is None else phi,
        alpha=_known_or_walking("alpha", alpha, alpha_variance),
        beta=_known_or_walking("beta", beta, beta_variance),
        scale=_known_or_walking("dispersion", dispersion, dispersion_variance, dispersion_prior),
        location=_known_or_walking("location", location, location_variance, location_prior),
        resampling=resampling,
        resample_below=resample_below,
        table=table,
    )


def djuric2002(
    order: int = 1,
    *,
    forgetting: float = 0.95,
    particles: int = 2000,
    noise: str | NoiseLaw = "gaussian_mixture",
    scale: float = 1.0,
    phi_prior: _Pair = (0.0, 1.0),
    resampling: str = "systematic",
    resample_below: float = 1.0,
    table: Any = None,
    **shapes: Any,
) -> TVAR:
    """The filter of Djurić, Kotecha, Esteve and Perret (2002): known noise, and only φ tracked.

    The default noise is the paper's mixture: variance 1, or 100 with probability 0.1. The paper
    leaves the prior and the resampling open, so those defaults are ours.

    Args:
        order: The number of lags.
        forgetting: λ. A coefficient's step has 1/λ - 1 times its variance over the particles.
        particles: The default for `filter`, `smooth` and `stream`.
        noise: As for `TVAR`. Its location is zero.
        scale: The noise's scale: for the paper's Laplace noise of rate a, 1/a.
        phi_prior: (mean, std) of each coefficient's Gaussian prior.
        resampling: As for `TVAR`.
        resample_below: As for `TVAR`.
        table: As for `TVAR`.
        **shapes: The value of each of the law's own parameters, as `TVAR` names them.
    """
    defaults = {"outlier_share": 0.1, "outlier_ratio": 10.0, "beta": 0.0}
    for shape in noise_law(noise, table).shapes:
        if shape.name not in shapes and shape.name not in defaults:
            raise SettingError(f"the noise is known in this method, so give its {shape.name}")
        value = shapes.get(shape.name, defaults.get(shape.name))
        shapes[shape.name] = real(value, shape.name, *shape.allowed)
    dispersion, location = real(scale, "scale", 0, ends=False), 0.0
    if noise == "stable":
        from tvar_filter._results.result import s1_location

        dispersion = scale ** shapes["alpha"]
        location = float(s1_location(0.0, shapes["alpha"], shapes["beta"], scale))
    return BootstrapTVAR(
        order,
        paper="djuric2002",
        forgetting=forgetting,
        particles=particles,
        noise=noise,
        phi=Drifting(prior=phi_prior),
        scale=dispersion,
        location=location,
        resampling=resampling,
        resample_below=resample_below,
        table=table,
        **shapes,
    )
