import mpmath as mp
import numba
import numpy as np
import pytest

from stabletable._integral import tangent
from stabletable._native import elementary

RNG = np.random.default_rng(0)
UNIFORM = RNG.uniform(-1, 1, 5000)
SPECIAL = [0, -1, np.inf, -np.inf, np.nan]


def apply(function, x):
    @numba.njit
    def loop(x):
        out = np.empty_like(x)
        for i in range(x.size):
            out[i] = function(x[i])
        return out

    return loop(x)


@pytest.mark.parametrize(
    ("name", "twin", "x", "absolute"),
    [
        ("log", np.log, [*10 ** (308 * UNIFORM), *(1 + UNIFORM**9), 5e-324, *SPECIAL], 0),
        ("log_normal", np.log, 10 ** (300 * UNIFORM), 0),
        ("log1p", np.log1p, [*UNIFORM**15, *10 ** (30 * UNIFORM), *SPECIAL], 0),
        ("exp", np.exp, [*706 * UNIFORM, *UNIFORM, 709.7, 720, -800, *SPECIAL], 0),
        ("asinh", np.arcsinh, np.sinh(30 * UNIFORM), 5e-16),
        ("sin", np.sin, np.pi / 2 * UNIFORM**3, 0),
        ("atan", np.arctan, 5 * UNIFORM**3, 0),
    ],
)
@pytest.mark.slow
def test_against_numpy(name, twin, x, absolute):
    x = np.array(x, float)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(apply(getattr(elementary, name), x), twin(x), 1e-15, absolute)


def test_the_tangent_has_26_digits():
    compiled = numba.njit(lambda alpha: tangent.tangent(alpha))
    with mp.workdps(50):
        for alpha in [*(1 + UNIFORM[:200] ** 3), 0.5, 1.5]:
            wanted = mp.tan(mp.pi * mp.mpf(alpha) / 2)
            assert abs(mp.fsum(compiled(alpha)) / wanted - 1) < 1e-26
