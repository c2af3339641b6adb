"""Which engine runs a spec."""

from tvar_filter._engine.interface import Engine
from tvar_filter._spec.spec import Spec


def engine_class(spec: Spec) -> type[Engine]:
    """Each is imported when it is first needed."""
    if spec.season:
        from tvar_filter._seasons.engine import with_seasons

        return with_seasons(_method(spec))
    return _method(spec)


def _method(spec: Spec) -> type[Engine]:
    if spec.paper is not None:
        from tvar_filter._engine.particles.engine import ParticleEngine

        return ParticleEngine
    from tvar_filter._engine.default.engine import GaussianSum

    return GaussianSum
