"""The noise laws against SciPy's, in the filter, and a user's own."""

import math
import pickle

import numba
import numpy as np
import pytest
from scipy import stats

from tvar_filter import TVAR, NoiseLaw, SettingError, load_stream, simulate
from tvar_filter._spec.noise import noise_law

Z = np.r_[-np.geomspace(1e-3, 1e3, 40), 0, np.geomspace(1e-3, 1e3, 40)]


class Mixture:
    def logpdf(self, z):
        return np.logaddexp(
            np.log(0.9) + stats.norm.logpdf(z), np.log(0.1) + stats.norm.logpdf(z, 0, 10)
        )

    def logcdf(self, z):
        return np.logaddexp(
            np.log(0.9) + stats.norm.logcdf(z), np.log(0.1) + stats.norm.logcdf(z, 0, 10)
        )


class SkewT:
    """Two halves of SciPy's t, of widths 1 - skew and 1 + skew."""

    def __init__(self, df, skew):
        self.t, self.skew = stats.t(df), skew

    def halves(self, z):
        x = z + math.sqrt(8 / math.pi) * self.skew
        return x, 1 + np.where(x < 0, -self.skew, self.skew)

    def logpdf(self, z):
        x, width = self.halves(z)
        return self.t.logpdf(x / width)

    def logcdf(self, z):
        x, width = self.halves(z)
        tail = width * self.t.sf(abs(x) / width)
        return np.where(x < 0, np.log(tail), np.log1p(-tail))


LAWS = [
    ("gaussian", {}, stats.norm),
    ("gaussian_mixture", {"outlier_share": 0.1, "outlier_ratio": 10.0}, Mixture()),
    ("laplace", {}, stats.laplace),
    ("cauchy", {}, stats.cauchy),
    *[("student_t", {"df": df}, stats.t(df)) for df in (0.6, 3.0, 29.0)],
    *[("skew_t", {"df": df, "skew": s}, SkewT(df, s)) for df, s in ((4.0, -0.4), (0.8, 0.95))],
]


def evaluate(law, which, z, *shapes):
    kernels, out = law.kernels(), np.empty(len(z))
    first, second = (np.full(len(z), value) for value in (*shapes, 0.0, 0.0)[:2])
    getattr(kernels, which)(kernels.data, z, first, second, out)
    return out


@pytest.mark.parametrize(("name", "shapes", "reference"), LAWS)
def test_densities_and_tails_match_scipy(name, shapes, reference):
    for which in ("logpdf", "logcdf"):
        z = Z[abs(Z) < 700] if name == "laplace" else Z
        ours = evaluate(noise_law(name), which, z, *shapes.values())
        np.testing.assert_allclose(ours, getattr(reference, which)(z), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(("name", "shapes", "reference"), LAWS[:4] + LAWS[5::2])
def test_each_law_is_simulated_and_tracked(name, shapes, reference):
    noise = simulate(2000, [], noise=name, seed=41, **shapes).y
    assert stats.kstest(noise, lambda z: np.exp(reference.logcdf(z))).pvalue > 0.001
    result = TVAR(1, noise=name).filter(
        simulate(2000, 0.6, scale=2, noise=name, seed=41, **shapes).y
    )
    assert list(result.mean) == ["phi1", *shapes, "scale", "location"]
    late = result.mean[1000:].median()
    assert late[["phi1", "scale"]].to_list() == pytest.approx([0.6, 2], rel=0.12)
    assert late[list(shapes)].to_dict() == pytest.approx(shapes, rel=0.35)
    assert stats.kstest(result.pit.dropna(), "uniform").pvalue > 0.001


def test_the_skewed_t_has_unit_mass_and_its_location_is_nearly_its_mean():
    law, z = noise_law("skew_t"), np.linspace(-40, 40, 8001)
    density = np.exp(evaluate(law, "logpdf", z, 1000.0, -0.6))
    assert np.trapezoid([density, z * density], z) == pytest.approx([1, 0], abs=1e-3)
    above = evaluate(law, "logsf", Z, 4.0, -0.6)
    np.testing.assert_allclose(above, SkewT(4.0, 0.6).logcdf(-Z), rtol=1e-8, atol=1e-9)


@numba.njit
def skewed_logistic(z, skew):
    return (
        math.log(skew) + skew * min(z, 0) - max(z, 0) - (skew + 1) * math.log1p(math.exp(-abs(z)))
    )


OWN = NoiseLaw(skewed_logistic, {"skew": (0.2, 5.0)})


def test_a_users_law_needs_only_its_density(tmp_path):
    reference, z = stats.genlogistic(0.5), Z[abs(Z) < 500]
    np.testing.assert_allclose(evaluate(OWN, "logcdf", z, 0.5), reference.logcdf(z), atol=1e-6)
    np.testing.assert_allclose(evaluate(OWN, "logsf", z, 0.5), reference.logsf(z), atol=1e-6)

    y = simulate(1000, 0.6, noise=OWN, skew=0.5, seed=42).y
    assert stats.kstest(y[1:] - 0.6 * y.shift()[1:], reference.cdf).pvalue > 0.001
    model = TVAR(1, noise=OWN, scale=1)
    stream = model.stream()
    rows = stream.update_many(y)
    assert rows[["phi1", "skew"]][500:].mean().to_list() == pytest.approx([0.6, 0.5], rel=0.25)
    assert stats.kstest(rows.pit.dropna(), "uniform").pvalue > 0.001
    assert pickle.loads(pickle.dumps(OWN)).shapes == OWN.shapes

    stream.save(tmp_path / "state")
    with pytest.raises(SettingError, match="pass it as noise="):
        load_stream(tmp_path / "state")
    assert load_stream(tmp_path / "state", noise=OWN).update(1.0).pit == stream.update(1.0).pit


@pytest.mark.parametrize(
    ("logpdf", "cause"),
    [(lambda z: -abs(z), "integrate to 1, not 2"), (lambda z, extra: z, "cannot compile")],
)
def test_a_faulty_law_is_named(logpdf, cause):
    with pytest.raises(SettingError, match=cause):
        TVAR(1, noise=NoiseLaw(logpdf)).filter(np.arange(60))
