"""A model's settings as attributes. `TVAR` adds the methods that run it."""

import copy
from typing import Any, Generic, Self, TypeVar

from tvar_filter._spec.arguments import changed, described, every_lag
from tvar_filter._spec.noise import NoiseLaw
from tvar_filter._spec.spec import Spec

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
