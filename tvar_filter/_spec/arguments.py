"""Between a `Spec` and the arguments of `TVAR`, as a user gives them and as files store them."""

import copy
import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any, Generic, Self, TypeVar

import numpy as np

from tvar_filter._base import checks
from tvar_filter._base.errors import CheckpointError, SettingError
from tvar_filter._spec.noise import NoiseLaw, StableLaw, TableSource, noise_law
from tvar_filter._spec.parameters import Drifting, behaviour, behaviours, from_json, to_json
from tvar_filter._spec.spec import RESAMPLING_SCHEMES, Paper, Spec, for_papers_only

MAX_SEASON, MAX_SEASONS = 100_000, 4
_DEFAULTS = {"noise": "stable", "glitches": True, "table": None}
_OF_PAPERS = ("forgetting", "particles", "resampling", "resample_below")


def every_lag(order: object) -> tuple[int, ...]:
    return tuple(range(1, checks.whole(order, "order", 0, checks.MAX_ORDER) + 1))


def _checked_lags(lags: object) -> list[int]:
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        raise SettingError(f"lags must be a list such as [1, 2, 24], not {lags!r}")
    checked = [checks.whole(lag, "a lag", 1, checks.MAX_LAG) for lag in lags]
    if len(checked) > checks.MAX_ORDER:
        raise SettingError(f"there can be at most {checks.MAX_ORDER} lags, not {len(checked):,}")
    if len(set(checked)) < len(checked):
        raise SettingError(f"lags has {max(checked, key=checked.count)} more than once")
    return checked


def _checked_seasons(season: object) -> tuple[int, ...]:
    if isinstance(season, str):
        raise SettingError(
            f"season must be lengths in rows, such as [24, 168], not {season!r}; "
            "select_model finds them"
        )
    given = season if isinstance(season, Iterable) else [] if season is None else [season]
    lengths = sorted({checks.whole(rows, "a season's length", 2, MAX_SEASON) for rows in given})
    if len(lengths) > MAX_SEASONS:
        raise SettingError(f"there can be at most {MAX_SEASONS} seasons, not {len(lengths):,}")
    return tuple(lengths)


def make_spec(
    lags: Iterable[int],
    *,
    season: object = None,
    noise: str | NoiseLaw = "stable",
    phi: object = None,
    scale: object = None,
    location: object = None,
    exog_coefficients: object = None,
    glitches: bool = True,
    table: TableSource = None,
    **shapes: object,
) -> Spec:
    """Check the arguments of `TVAR`."""
    given = _checked_lags(lags)
    law = noise_law(noise, table)
    by_lag = dict(zip(given, behaviours(phi, "phi", len(given)), strict=True))
    spec = Spec(
        lags=tuple(sorted(given)),
        law=law,
        phi=tuple(by_lag[lag] for lag in sorted(given)),
        exog=(
            behaviours(exog_coefficients, "exog_coefficients", len(exog_coefficients))
            if isinstance(exog_coefficients, list | tuple | np.ndarray)
            else behaviour(exog_coefficients, "exog_coefficients")
        ),
        shapes=tuple(behaviour(shapes.pop(s.name, None), s.name, *s.allowed) for s in law.shapes),
        scale=behaviour(scale, "scale", 1e-300),
        location=behaviour(location, "location"),
        glitches=bool(glitches),
        table=None if table is None else os.fspath(getattr(table, "path", table)),  # type: ignore[arg-type]
        season=_checked_seasons(season),
    )
    for name in shapes:
        if name in _OF_PAPERS[1:]:
            raise for_papers_only(name)
        own = ", ".join([*spec.named_shapes, "scale", "location"])
        raise SettingError(f"{name!r} is no argument of TVAR; {law.name} noise has {own}")
    if isinstance(law, StableLaw):
        law.check_beta(spec.named_shapes["beta"])
    return spec


def _behaviours(spec: Spec) -> dict[str, Any]:
    linear = {"location": spec.location, "exog_coefficients": spec.exog}
    return {"phi": spec.phi, **spec.named_shapes, "scale": spec.scale, **linear}


def _plain(spec: Spec) -> dict[str, Any]:
    seasons = {"season": list(spec.season)} if spec.season else {}
    return seasons | {name: getattr(spec, name) for name in _DEFAULTS}


def changed(spec: Spec, **changes: object) -> Spec:
    """The spec with other arguments. What belonged to the old lags or the old law is dropped."""
    if spec.paper and changes.keys() <= set(_OF_PAPERS):
        settings: dict[str, Any] = {**vars(spec.paper), **changes}
        return published(spec, **settings)
    arguments: dict[str, Any] = {"lags": spec.lags, **_plain(spec), **_behaviours(spec)}
    if "lags" in changes and len(set(spec.phi)) <= 1:
        arguments["phi"] = spec.phi[0] if spec.phi else None
    if changes.get("noise", spec.noise) != spec.noise:
        for name in ("table", *spec.named_shapes):
            del arguments[name]
    elif spec.table is not None and isinstance(spec.law, StableLaw):
        arguments["table"] = spec.law.table
    arguments.update(changes)
    return dataclasses.replace(make_spec(**arguments), paper=spec.paper)


def described(spec: Spec) -> str:
    """The call of `TVAR` that makes the spec, without the arguments that are at their defaults."""
    shown: dict[str, object] = (
        {"order": spec.order} if spec.has_every_lag else {"lags": list(spec.lags)}
    )
    if spec.season:
        shown["season"] = list(spec.season)
    given = {"noise": None, **_behaviours(spec), **_plain(spec)} | {"noise": spec.law.name}
    defaults = _DEFAULTS | {"phi": (Drifting(),) * len(spec.lags)}
    shown |= {k: value for k, value in given.items() if value != defaults.get(k, Drifting())}
    return f"TVAR({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


def shape_ranges(spec: Spec) -> dict[str, list[float]]:
    """Of the shapes that are tracked. A state's numbers for them are places within these."""
    return {
        shape.name: [float(end) for end in shape.tracked]
        for shape, behaviour in zip(spec.law.shapes, spec.shapes, strict=True)
        if not isinstance(behaviour, float)
    }


def check_ranges(spec: Spec, stored: Mapping[str, list[float]]) -> None:
    """Refuse a table or a law under which a stored state would mean something else."""
    for name, (low, high) in shape_ranges(spec).items():
        if (theirs := stored.get(name, [low, high])) != [low, high]:
            what = "table" if spec.is_stable else "noise law"
            raise CheckpointError(
                f"this was saved with a {what} whose {name} runs from {theirs[0]:g} to "
                f"{theirs[1]:g}, not from {low:g} to {high:g}; give the {what} that it had"
            )


def to_settings(spec: Spec) -> dict[str, Any]:
    """The spec as data that `json.dumps` takes. docs/stored.md describes it."""
    settings = {
        "method": "bootstrap" if spec.paper else "adaptive",
        "order": spec.order,
        **({} if spec.has_every_lag else {"lags": list(spec.lags)}),
        **_plain(spec),
        "noise": spec.law.name,
        "table_sha256": spec.law.table.checksum if isinstance(spec.law, StableLaw) else None,
        "shape_ranges": shape_ranges(spec),
        "own_noise": isinstance(spec.law, NoiseLaw),
        "parameters": {name: to_json(value) for name, value in _behaviours(spec).items()},
    }
    if spec.paper:
        settings |= {"paper": spec.paper.name, "shape_priors": spec.paper.shape_priors}
        settings |= {name: getattr(spec.paper, name) for name in _OF_PAPERS}
    return settings


def from_settings(
    settings: Mapping[str, Any], noise: NoiseLaw | None = None, table: TableSource = None
) -> Spec:
    """The inverse of `to_settings`. A user's own law, which is code, must be given again."""
    arguments = {name: settings[name] for name in _DEFAULTS}
    arguments["season"] = settings.get("season")
    arguments |= {name: from_json(value) for name, value in settings["parameters"].items()}
    if settings["own_noise"]:
        if not isinstance(noise, NoiseLaw):
            raise SettingError(
                f"this model has its own noise law, {settings['noise']!r}; pass it as noise="
            )
        arguments["noise"] = noise
    if table is not None:
        arguments["table"] = table
    lags = settings["lags"] if "lags" in settings else every_lag(settings["order"])
    spec = make_spec(lags, **arguments)
    check_ranges(spec, settings.get("shape_ranges", {}))
    if {"adaptive": True, "bootstrap": False}[settings["method"]]:
        return spec
    priors = tuple(span and tuple(span) for span in settings["shape_priors"])
    theirs = {name: settings[name] for name in _OF_PAPERS}
    return published(spec, settings["paper"], shape_priors=priors, **theirs)


def published(
    spec: Spec,
    name: str,
    forgetting: float,
    particles: int,
    resampling: str,
    resample_below: float,
    shape_priors: tuple[tuple[float, float] | None, ...] = (None, None),
) -> Spec:
    """The spec, to be run by the papers' particle filter."""
    forgetting = checks.real(forgetting, "forgetting", 0.01, 1)
    particles = checks.whole(particles, "particles", 2, checks.MAX_PARTICLES)
    if not isinstance(resampling, str) or resampling not in RESAMPLING_SCHEMES:
        raise SettingError(
            f"resampling must be one of {', '.join(RESAMPLING_SCHEMES)}, not {resampling!r}"
        )
    resample_below = checks.real(resample_below, "resample_below", 0, 1)
    paper = Paper(name, forgetting, particles, resampling, resample_below, shape_priors)
    return dataclasses.replace(spec, glitches=False, paper=paper)


# A model's settings as attributes. `TVAR` adds the methods that run it.

T = TypeVar("T")


class _Setting(Generic[T]):
    """An attribute that reads the model's spec. Setting it gives the model a new, checked spec."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: "Model", owner: type | None = None) -> T:
        if model is None:
            return self
        holder = model._spec if hasattr(model._spec, self.name) else model._spec.paper
        value: Any = getattr(holder, self.name, None)  # the default method has no resampling
        return value

    def __set__(self, model: "Model", value: T) -> None:
        change = {"lags": every_lag(value)} if self.name == "order" else {self.name: value}
        model._spec = changed(model._spec, **change)


class Model:
    """Holds a `Spec`. Runs keep the spec that they began with, whatever becomes of the model."""

    _spec: Spec

    order = _Setting[int]()
    lags = _Setting[tuple[int, ...]]()
    season = _Setting[tuple[int, ...]]()
    noise = _Setting[str | NoiseLaw]()
    glitches = _Setting[bool]()
    resampling = _Setting[str]()
    resample_below = _Setting[float]()

    @classmethod
    def _of(cls, spec: Spec) -> Self:
        model = cls.__new__(cls)
        model._spec = spec
        return model

    def _as_of(self, spec: Spec) -> Self:
        """This model, or if it has been changed since it had that spec, a copy as it was."""
        if spec is self._spec:
            return self
        model = copy.copy(self)
        model._spec = spec
        return model

    def __repr__(self) -> str:
        return described(self._spec)
