"""A model as frozen data: all that a run needs to know of it, and all that a result remembers."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tvar_filter._base import checks
from tvar_filter._base.errors import SettingError
from tvar_filter._spec.noise import Law, NoiseLaw, StableLaw
from tvar_filter._spec.parameters import Behaviour, behaviours

RESAMPLING_SCHEMES = ("multinomial", "residual", "stratified", "systematic")


def for_papers_only(name: str) -> SettingError:
    return SettingError(
        f"{name} is for the published methods, and the default has no particles; leave it out"
    )


@dataclasses.dataclass(frozen=True)
class Paper:
    """The settings that only the papers' particle filters have."""

    name: str
    forgetting: float
    particles: int
    resampling: str
    resample_below: float
    shape_priors: tuple[tuple[float, float] | None, ...] = (None, None)


@dataclasses.dataclass(frozen=True)
class Spec:
    """Checked settings. `tvar_filter._spec.arguments` makes one from a user's arguments.

    With a `paper`, `scale` is about the papers' dispersion and `location` about their S1 location.
    """

    lags: tuple[int, ...]  # rising
    law: Law
    phi: tuple[Behaviour, ...]  # one for each lag
    exog: Behaviour | tuple[Behaviour, ...]  # one for all the regressors, or one for each
    shapes: tuple[Behaviour, ...]  # one for each of the law's
    scale: Behaviour
    location: Behaviour
    glitches: bool
    table: str | None  # as the user named it
    paper: Paper | None = None
    season: tuple[int, ...] = ()  # the cycles' lengths, rising

    @property
    def order(self) -> int:
        """The longest lag."""
        return self.lags[-1] if self.lags else 0

    @property
    def has_every_lag(self) -> bool:
        """Whether the lags are 1 to `order`."""
        return len(self.lags) == self.order

    @property
    def noise(self) -> str | NoiseLaw:
        """The law as a user gives it."""
        return self.law if isinstance(self.law, NoiseLaw) else self.law.name

    @property
    def is_stable(self) -> bool:
        return isinstance(self.law, StableLaw)

    @property
    def named_shapes(self) -> dict[str, Behaviour]:
        return dict(zip((shape.name for shape in self.law.shapes), self.shapes, strict=True))

    def parameters(self, exog_names: Sequence[str] = ()) -> dict[str, Behaviour]:
        """Each parameter's behaviour by its column's name, in the order that users see."""
        exog = behaviours(self.exog, "exog_coefficients", len(exog_names))
        return {
            **{f"phi{lag}": phi for lag, phi in zip(self.lags, self.phi, strict=True)},
            **dict(zip(exog_names, exog, strict=True)),
            **self.named_shapes,
            "scale": self.scale,
            "location": self.location,
        }


class Options(NamedTuple):
    """What a run needs beyond its model."""

    seed: int
    particles: int  # 0 but for a published method
    coverage: float
    exog_names: tuple[str, ...]  # the result's columns
    exog_labels: tuple[str, ...] = ()  # the user's own names, by which later rows are matched


def checked_options(
    spec: Spec,
    seed: object,
    particles: object,
    coverage: object,
    exog_names: tuple[str, ...] = (),
    exog_labels: tuple[str, ...] = (),
) -> Options:
    """A run's options, from a user's arguments."""
    count = spec.paper.particles if spec.paper else 0
    if particles is not None:
        if spec.paper is None:
            raise for_papers_only("particles")
        count = checks.whole(particles, "particles", 2, checks.MAX_PARTICLES)
    behaviours(spec.exog, "exog_coefficients", len(exog_names))
    if len(set(exog_names)) < len(exog_names):
        raise SettingError(f"two regressors have the same name: {', '.join(exog_names)}")
    probability = checks.probability(coverage, "coverage")
    if all(name.startswith("exog_") for name in exog_names):
        exog_labels = tuple(name.removeprefix("exog_") for name in exog_names)
    return Options(checks.settled_seed(seed), count, probability, exog_names, exog_labels)


def stored_options(spec: Spec, saved: Mapping[str, Any]) -> Options:
    """From a file. Older ones give a number of particles for the default method too."""
    names = tuple(saved["exog_names"]), tuple(saved.get("exog_labels", ()))
    particles = saved["particles"] if spec.paper else None
    return checked_options(spec, saved["seed"], particles, saved["coverage"], *names)
