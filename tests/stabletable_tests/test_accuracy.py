import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from stabletable import direct
from stabletable._building.regions import REGIONS, draw, error

QUANTITIES = ["logpdf", "logcdf", "logsf"]


@pytest.mark.parametrize("name", QUANTITIES)
@pytest.mark.slow
def test_the_integral_meets_the_reference(reference, name):
    found = getattr(direct, name)(reference["z"], reference["alpha"], reference["beta"])
    assert error(found, reference[name]).max() < 1e-10


@pytest.mark.parametrize("name", QUANTITIES)
@pytest.mark.slow
def test_the_table_meets_the_reference(table, reference, name):
    found = getattr(table, name)(reference["z"], reference["alpha"], reference["beta"])
    errors = error(found, reference[name])
    assert errors.max() < 1e-4
    assert np.quantile(errors[reference["region"] == "core"], 0.99) < 1e-6


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.slow
def test_the_table_meets_the_integral(table, region):
    points = draw(region, 5000, np.random.default_rng(1))
    for name in QUANTITIES:
        errors = error(getattr(table, name)(*points), getattr(direct, name)(*points))
        assert errors.max() < 1e-4
        assert region != "core" or np.quantile(errors, 0.99) < 1e-6


def test_the_reference_script_agrees_with_a_fourier_inversion():
    from make_reference import reference

    alpha, beta, z = 1.3, -0.6, 0.8
    skew = beta * mp.tan(mp.pi * alpha / 2)
    density = mp.quad(
        lambda t: mp.exp(-(t**alpha)) * mp.cos(z * t + skew * (t - t**alpha)), range(30)
    )
    assert reference(alpha, beta, z)[0] == pytest.approx(float(mp.log(density / mp.pi)), abs=1e-12)


@pytest.fixture(params=["table", "direct"])
def source(request, table):
    return (table, 2e-5) if request.param == "table" else (direct, 1e-11)


@pytest.mark.parametrize(
    ("alpha", "beta", "law"),
    [(2, 0.7, stats.norm(0, np.sqrt(2))), (1, 0, stats.cauchy()), (0.5, 1, stats.levy(-1))],
)
def test_closed_forms(source, alpha, beta, law):
    z = np.concatenate([np.linspace(-30, 30, 601), [-1, -0.99, 0, 1e5, -1e5]])
    with np.errstate(all="ignore"):
        for name in QUANTITIES:
            wanted = np.nan_to_num(getattr(law, name)(z), nan=-np.inf, neginf=-np.inf)
            assert error(getattr(source[0], name)(z, alpha, beta), wanted).max() < source[1]


@pytest.mark.parametrize(
    ("name", "alpha", "beta", "z", "log_value"),
    [
        ("logpdf", 1.025, 0, -0.015, np.log(0.315039783358243)),
        ("logpdf", 1.01, 0, -20, np.log(0.000774801770559451)),
        ("logpdf", 1.6, 1, -15, -187.144426267851),
        ("logsf", 1.5, 0, 1000, np.log(6.30814962873496e-06)),
        (
            "logpdf",
            1.7720732804618808,
            0.5059373136902996,
            0.18939713642180173,
            np.log(0.278929165344663),
        ),
        ("logpdf", 1, 0, -1000, np.log(3.18309567874223e-07)),
        ("logcdf", 1, 0, -1000, np.log(0.000318309780080559)),
        ("logpdf", 0.4, 0, 1, np.log(0.0700167508998651)),
    ],
)
@pytest.mark.slow
def test_cases_that_other_packages_get_wrong(source, name, alpha, beta, z, log_value):
    assert error(getattr(source[0], name)(z, alpha, beta), log_value) < source[1]


@pytest.mark.parametrize("name", ["pdf", "cdf"])
def test_nolans_own_values(table, shared, name):
    folder = shared / "reference" / "nolan_stable"
    x, value, alpha, beta, level = np.load(folder / f"stable-Z1-{name}-sample-data.npy").T
    # Six of his cdf values are off by 1e-4.
    sound = (name == "pdf") | (alpha != 1) | (np.abs(beta) > 0.35) | (np.abs(level - 0.5) < 0.48)
    found = getattr(table, name)(x, alpha, beta, parameterization="S1")
    np.testing.assert_allclose(found[sound], value[sound], rtol=5e-5)
    z = x - np.where(alpha == 1, 0, beta * np.tan(np.pi * alpha / 2))
    found = np.exp(getattr(direct, f"log{name}")(z, alpha, beta))
    sound &= alpha > 0.25
    np.testing.assert_allclose(found[sound], value[sound], rtol=1e-10)


def test_nolans_values_with_location_and_scale(table, shared):
    for row in np.load(shared / "reference" / "nolan_stable" / "stable-loc-scale-sample-data.npy"):
        law = row["alpha"], row["beta"], row["delta"], row["gamma"], f"S{int(row['param'])}"
        assert table.pdf(row["x"], *law) == pytest.approx(row["pdf"], rel=5e-5)
        assert table.cdf(row["x"], *law) == pytest.approx(row["cdf"], rel=5e-6)


@pytest.mark.parametrize("alpha", [0.1, 0.3, 0.69999, 0.7, 0.93, 1, 1.4, 1.99999, 2])
@pytest.mark.parametrize("beta", [-1, -1 + 1e-12, -0.3, 0, 0.97, 1])
def test_the_cdf_never_decreases(table, alpha, beta):
    zeta = 0 if alpha == 1 else -beta * np.tan(np.pi * alpha / 2)
    sizes = 10 ** np.linspace(-14, 40, 3000)
    z = np.sort(
        np.concatenate([sizes, -sizes, zeta + sizes, zeta - sizes, np.linspace(-15, 15, 9001)])
    )
    cdf, sf = table.cdf(z, alpha, beta), table.sf(z, alpha, beta)
    assert (np.diff(cdf) >= -2e-14 * cdf[1:]).all()  # rounding alone
    assert (cdf >= 0).all()
    assert (cdf <= 1).all()
    np.testing.assert_allclose(cdf + sf, 1, atol=1e-14, rtol=0)


def test_the_charts_meet_at_their_seam(table):
    rng = np.random.default_rng(2)
    z, beta = 3 * rng.standard_cauchy(5000), np.clip(rng.uniform(-1.1, 1.1, 5000), -1, 1)
    for name in QUANTITIES:
        below, above = (getattr(table, name)(z, alpha, beta) for alpha in (0.7 - 1e-15, 0.7))
        assert error(below, above).max() < 1e-4


@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.8, 0.99])
def test_outside_the_support(source, alpha):
    z = -np.tan(np.pi * alpha / 2) - np.array([1e-9, 1, 1e200])
    assert (source[0].logpdf(z, alpha, 1) == -np.inf).all()
    assert (source[0].logcdf(z, alpha, 1) == -np.inf).all()
    assert (source[0].logcdf(-z, alpha, -1) == 0).all()


@pytest.mark.parametrize("alpha", [0.1, 0.8, 1, 1.5, 2])
@pytest.mark.parametrize("beta", [-1, 0, 1])
def test_the_ends_of_the_line(source, alpha, beta):
    z = [-np.inf, np.inf, np.nan]
    np.testing.assert_equal(source[0].logpdf(z, alpha, beta), [-np.inf, -np.inf, np.nan])
    np.testing.assert_equal(source[0].logcdf(z, alpha, beta) + 0.0, [-np.inf, 0, np.nan])
