"""The published filters, each as its paper gives it. Both return a `TVAR`.

They are bootstrap filters: every parameter is sampled, and takes a Gaussian step at each value.
They work in the data's own units, and need their steps chosen for each series.
"""

import inspect
import math
from collections.abc import Sequence

from tvar_filter._base.checks import real
from tvar_filter._base.errors import SettingError
from tvar_filter._models.tvar import TVAR
from tvar_filter._spec.arguments import every_lag, make_spec, published
from tvar_filter._spec.noise import NoiseLaw, TableSource, noise_law, s1_location
from tvar_filter._spec.parameters import Behaviour, Drifting
from tvar_filter._spec.spec import Paper, Spec

__all__ = ["djuric2002", "gencaga2007"]

_Pair = tuple[float, float]
_KNOWN_SHAPES = {"outlier_share": 0.1, "outlier_ratio": 10.0, "beta": 0.0}  # djuric2002's defaults


def _known_or_walking(
    name: str, known: float | None, variance: float, prior: _Pair | None = None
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
    table: TableSource = None,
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
        resampling: "systematic", "stratified", "residual" or "multinomial".
        resample_below: The share of effective particles below which it resamples. The paper does
            so at every step.
        table: As for `TVAR`.
    """
    if dispersion is not None:
        real(dispersion, "dispersion", 0, ends=False)
    priors = _span("alpha_prior", alpha_prior, 0, 2), _span("beta_prior", beta_prior, -1, 1)
    spec = make_spec(
        every_lag(order),
        phi=Drifting(prior=phi_prior) if phi is None else phi,
        alpha=_known_or_walking("alpha", alpha, alpha_variance),
        beta=_known_or_walking("beta", beta, beta_variance),
        scale=_known_or_walking("dispersion", dispersion, dispersion_variance, dispersion_prior),
        location=_known_or_walking("location", location, location_variance, location_prior),
        table=table,
    )
    settings = forgetting, particles, resampling, resample_below
    return _model_of(published(spec, "gencaga2007", *settings, priors))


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
    table: TableSource = None,
    **shapes: float,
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
        resampling: As for `gencaga2007`.
        resample_below: As for `gencaga2007`.
        table: As for `TVAR`.
        **shapes: The value of each of the law's own parameters, as `TVAR` names them.
    """
    for shape in noise_law(noise, table).shapes:
        if shape.name not in shapes and shape.name not in _KNOWN_SHAPES:
            raise SettingError(f"the noise is known in this method, so give its {shape.name}")
        value = shapes.get(shape.name, _KNOWN_SHAPES.get(shape.name))
        shapes[shape.name] = real(value, shape.name, *shape.allowed)
    dispersion, location = real(scale, "scale", 0, ends=False), 0.0
    if noise == "stable":
        dispersion = scale ** shapes["alpha"]
        location = float(s1_location(0.0, shapes["alpha"], shapes["beta"], scale))
    spec = make_spec(
        every_lag(order),
        noise=noise,
        phi=Drifting(prior=phi_prior),
        scale=dispersion,
        location=location,
        table=table,
        glitches=False,
        **shapes,
    )
    settings = forgetting, particles, resampling, resample_below
    return _model_of(published(spec, "djuric2002", *settings))


def _arguments(spec: Spec, paper: Paper) -> dict[str, object]:
    """The arguments of the paper's function that give the spec."""
    arguments: dict[str, object] = {"particles": paper.particles, "noise": spec.law.name}
    walks = {**spec.named_shapes, "dispersion": spec.scale, "location": spec.location}
    if spec.phi and isinstance(spec.phi[0], Drifting):
        arguments["phi_prior"] = spec.phi[0].prior
    elif spec.phi:
        arguments["phi"] = spec.phi
    for name, walk in walks.items():
        if isinstance(walk, Drifting):
            arguments[f"{name}_variance"] = _rounded((walk.rate or 0.0) ** 2)
            arguments[f"{name}_prior"] = walk.prior
        else:
            arguments[name] = walk
    arguments |= zip(("alpha_prior", "beta_prior"), paper.shape_priors, strict=True)
    if isinstance(spec.scale, float):
        power = spec.shapes[0] if spec.is_stable else 1.0
        arguments["scale"] = _rounded(spec.scale ** (1 / power)) if isinstance(power, float) else 1
    resampling = {"resampling": paper.resampling, "resample_below": paper.resample_below}
    return arguments | resampling | {"table": spec.table}


def _rounded(number: float) -> float:
    """Without the error of a root and its power."""
    return float(f"{number:.12g}")


class _Published(TVAR):
    """A model that shows itself as the call that made it."""

    def __repr__(self) -> str:
        spec, paper = self._spec, self._spec.paper
        assert paper is not None
        defaults: dict[str, object] = {}
        if paper.name == "djuric2002":
            defaults = {name: _KNOWN_SHAPES.get(name) for name in spec.named_shapes}
        function = djuric2002 if paper.name == "djuric2002" else gencaga2007
        defaults |= {name: p.default for name, p in inspect.signature(function).parameters.items()}
        listed = "".join(
            f", {name}={value!r}"
            for name, value in _arguments(spec, paper).items()
            if value != defaults.get(name, value)
        )
        return f"{paper.name}(order={spec.order}, forgetting={paper.forgetting:g}{listed})"


def _model_of(spec: Spec) -> TVAR:
    return (_Published if spec.paper else TVAR)._of(spec)
