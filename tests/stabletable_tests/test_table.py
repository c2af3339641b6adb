import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stabletable
from stabletable import direct
from stabletable._building.regions import REGIONS, draw, error
from stabletable._lookup.entries import look_up, route
from stabletable._lookup.layout import TAIL

METHODS = ["logpdf", "pdf", "logcdf", "cdf", "logsf", "sf", "ppf", "isf"]
alphas = st.floats(0.1, 2) | st.sampled_from([0.5, 0.7, 1.0])
betas = st.floats(-1, 1)


@pytest.mark.parametrize("name", METHODS)
def test_scalars_and_broadcasting(table, name):
    method = getattr(table, name)
    assert isinstance(method(0.3, 1.5), float)
    axes = [0.2, 0.9], [0.4, 1, 1.7], [-1, 0.2], [0.0, 0.1], [1, 2]
    found = method(*np.ix_(*axes), "S1")
    for index in np.ndindex(found.shape):
        one = method(*(axis[i] for axis, i in zip(axes, index, strict=True)), "S1")
        assert found[index] == pytest.approx(one, rel=1e-9)
    assert method([], 1.5).shape == (0,)
    assert method(0.3, np.empty((2, 0))).shape == (2, 0)
    np.testing.assert_equal(np.isnan(method([0.3, np.nan], 1.5)), [False, True])


@pytest.mark.parametrize("name", [*METHODS, "logpdf_gradient"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": 2.1}, r"alpha must be in \[0.1, 2\].*2.1"),
        ({"alpha": [1, 0.05]}, r"alpha must be in \[0.1, 2\].*0.05"),
        ({"alpha": np.nan}, "alpha must be"),
        ({"beta": -1.5}, r"beta must be in \[-1, 1\].*-1.5"),
        ({"scale": 0}, r"scale must be in \(0, inf\)"),
        ({"loc": np.inf}, "loc must be finite"),
        ({"parameterization": "S2"}, "parameterization"),
        ({"x": 1j}, "x must hold real"),
        ({"x": "a"}, "x must hold real"),
        ({"x": [0.1, 0.2], "beta": [0, 0, 0]}, "do not broadcast"),
    ],
)
def test_bad_arguments_are_named(table, name, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(table, name)(**{"x": 0.5, "alpha": 1.5} | arguments)


def test_labelled_arguments_are_never_paired_by_position(table):
    frame = pd.DataFrame([[0.1, 0.2], [0.3, 0.4]], columns=["a", "b"])
    row = pd.Series({"a": 1.0, "b": 2.0})
    assert (table.cdf(frame, row) == table.cdf(frame.values, [1, 2])).all()
    for call in (
        lambda: table.ppf(frame, 1.5, scale=row[::-1]),
        lambda: table.logpdf(row.to_xarray(), row[::-1].to_xarray()),
        lambda: direct.logpdf(row, row[::-1]),
        lambda: stabletable.rvs(row, loc=row[::-1]),
        lambda: stabletable.dispersion_to_scale(row, row[::-1]),
    ):
        with pytest.raises(ValueError, match="labelled differently"):
            call()


def test_the_integral_refuses_a_tiny_alpha():
    with pytest.raises(ValueError, match=r"alpha must be in \[0.1, 2\]"):
        direct.logpdf(0, 0.05, 0)


def test_inputs_are_left_alone_and_masks_are_respected(table):
    x = np.array([1.0, 2.0])
    table.logsf(x, 1.5)
    assert x.flags.writeable
    assert x.tolist() == [1, 2]
    assert np.isnan(table.pdf(np.ma.array(x, mask=[0, 1]), 1.5)).tolist() == [False, True]


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("name", ["logpdf", "logcdf"])
def test_one_law_for_all_points_changes_nothing(table, region, name):
    z, alpha, beta = draw(region, 300, np.random.default_rng(3))
    for a, b in zip(alpha[:10], beta[:10], strict=True):
        each = getattr(table, name)(z, np.full(300, a), np.full(300, b))
        assert error(getattr(table, name)(z, a, b), each).max() < 1e-11


def test_a_large_lookup_equals_its_pieces(table):
    z, alpha, beta = draw("corners", 400_001, np.random.default_rng(4))
    whole = table.logpdf(z, alpha, beta, 1, 2)
    assert (
        error(whole[::997], table.logpdf(z[::997], alpha[::997], beta[::997], 1, 2)).max() < 1e-12
    )


@settings(max_examples=150, deadline=None, derandomize=True)
@given(alphas, betas, st.floats(-250, -0.31))
@pytest.mark.slow
def test_quantiles_invert_the_tails(table, alpha, beta, log10_p):
    p = 10**log10_p
    for quantile, log_tail in ((table.ppf, table.logcdf), (table.isf, table.logsf)):
        x = quantile(p, alpha, beta, parameterization="S1" if alpha < 0.7 else "S0")
        around = np.clip(
            x * np.array([1 - 1e-9, 1 + 1e-9]) + (x == 0) * np.array([-1e-99, 1e-99]),
            -1.7e308,
            1.7e308,
        )
        ends = log_tail(around, alpha, beta, parameterization="S1" if alpha < 0.7 else "S0")
        if np.isinf(x):
            assert ends.min() > np.log(p)
        else:
            assert ends.min() - 1e-9 <= np.log(p) <= ends.max() + 1e-9


def test_quantiles_against_closed_forms(table):
    from scipy import stats

    p = np.array([0, 1e-300, 1e-20, 0.01, 0.3, 0.5, 0.9, 1 - 1e-12, 1])
    for alpha, beta, law in (
        (2, 0, stats.norm(0, 2**0.5)),
        (1, 0, stats.cauchy()),
        (0.5, 1, stats.levy()),
    ):
        np.testing.assert_allclose(
            table.ppf(p, alpha, beta, parameterization="S1"), law.ppf(p), rtol=2e-6
        )
    assert table.ppf(0.5, 1, -0.5, 1000, 100, "S1") == pytest.approx(831.06366965, abs=1e-4)
    with pytest.raises(ValueError, match="probability"):
        table.ppf(1.5, 1.5)


@pytest.mark.parametrize("parameterization", ["S0", "S1"])
def test_the_gradient_against_the_integral(table, parameterization):
    rng = np.random.default_rng(5)
    alpha = np.concatenate([rng.uniform(0.2, 0.9, 200), rng.uniform(1.1, 1.99, 200)])
    point = np.array(
        [
            3 * rng.standard_cauchy(400),
            alpha,
            rng.uniform(-0.99, 0.99, 400),
            rng.normal(size=400),
            rng.uniform(0.5, 2, 400),
        ]
    )

    def exact(x, alpha, beta, loc, scale):
        loc = stabletable.s1_to_s0(alpha, beta, loc, scale) if parameterization == "S1" else loc
        return direct.logpdf((x - loc) / scale, alpha, beta) - np.log(scale)

    for found, step in zip(
        table.logpdf_gradient(*point, parameterization), 1e-6 * np.eye(5), strict=True
    ):
        wanted = (exact(*point + step[:, None]) - exact(*point - step[:, None])) / 2e-6
        assert error(found, wanted).max() < 2e-3
        assert np.median(error(found, wanted)) < 2e-5


def test_the_gradient_on_the_edges(table):
    gaussian = table.logpdf_gradient(7.0, 2, 0.3)
    assert (gaussian.x, gaussian.beta, gaussian.scale) == pytest.approx((-3.5, 0, 23.5), rel=1e-5)
    inwards = (direct.logpdf(7, 2, 0.3) - direct.logpdf(7, 2 - 1e-9, 0.3)) / 1e-9
    assert gaussian.alpha == pytest.approx(inwards, rel=1e-3)
    inwards = (direct.logpdf(-4, 1.3, 1) - direct.logpdf(-4, 1.3, 1 - 1e-10)) / 1e-10
    assert table.logpdf_gradient(-4, 1.3, 1).beta == pytest.approx(inwards, rel=1e-3)
    assert table.logpdf_gradient(2.0, 1).x == pytest.approx(-0.8, rel=1e-5)
    assert table.logpdf_gradient(0.0, 0.5).x == pytest.approx(0, abs=1e-6)
    assert np.isnan(table.logpdf_gradient(-2, 0.5, 1)).all()


def test_conversions():
    assert stabletable.s1_to_s0(1.5, 0.5, 1, 2) == pytest.approx(0)
    assert stabletable.s1_to_s0(1, 1, 0, np.e) == pytest.approx(2 * np.e / np.pi)
    assert stabletable.s0_to_s1(0.5, 1, 3, 2) == 1
    assert stabletable.scale_to_dispersion(0.5, 4) == 2
    assert stabletable.dispersion_to_scale(0.5, 2) == 4
    with pytest.raises(ValueError, match="dispersion"):
        stabletable.dispersion_to_scale(1, -1)


def test_a_pickled_table_is_small(table):
    stored = pickle.dumps(table)
    assert len(stored) < 1000
    assert pickle.loads(stored).logpdf(1, 1.5) == table.logpdf(1, 1.5)


@pytest.mark.slow
def test_the_package_stands_alone():
    code = (
        "import sys, stabletable as s; s.load().fit(s.rvs(1.5, size=50, seed=0)); s.kernels;"
        "print(*{'pandas', 'matplotlib', 'scipy.stats', 'tvar_filter', 'jax', 'torch'}"
        " & set(sys.modules))"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, env=os.environ, check=True
    )
    assert output.stdout.strip() == b""


@pytest.mark.parametrize("parameterization", ["S0", "S1"])
@pytest.mark.parametrize("law", [(1.5, 0.3), (2, 0), (1, -1), (0.6, 0.9), (0.15, 1)])
def test_many_quantiles_of_one_law(table, law, parameterization):
    p = np.concatenate([np.linspace(0, 1, 3001), np.geomspace(1e-300, 0.5, 100), [1 - 1e-15]])
    found = table.ppf(p, *law, parameterization=parameterization)
    each = table.ppf(p, np.full(p.size, law[0]), law[1], parameterization=parameterization)
    np.testing.assert_allclose(found, each, rtol=1e-9, atol=1e-11 * (parameterization == "S0"))
    if law[0] > 0.5:
        back = table.cdf(found, *law, parameterization=parameterization)
        np.testing.assert_allclose(back[:3001], p[:3001], rtol=1e-10)


@pytest.mark.parametrize("law", [(1.5, 0.3), (1.99, -0.9), (0.9, 1), (0.55, 0.4)])
def test_the_cdf_has_no_step_where_its_shortcut_ends(table, law):
    z = np.sinh(np.linspace(-7.7, 7.7, 2001))
    routes = route(), route(shortcuts=False)

    def on_charts(z):
        found = [look_up(table.data, TAIL, way, z, *np.array(law)[:, None]) for way in routes]
        return found[0] == found[1]

    ends = np.flatnonzero(np.diff(on_charts(z)))
    low, high = z[ends], z[ends + 1]
    assert ends.size >= 4
    for _ in range(50):
        middle = (low + high) / 2
        low, high = np.where(on_charts(middle) == on_charts(low), (middle, high), (low, middle))
    margin = 1e-6 * np.maximum(np.abs(low), 1e-3)
    logs = table.logcdf(low[:, None] + margin[:, None] * np.linspace(-1, 1, 2001), *law)
    assert (np.diff(logs) >= 3e-14 * logs[:, 1:]).all()


@pytest.mark.parametrize("name", ["logpdf", "cdf", "ppf"])
def test_a_value_does_not_depend_on_its_neighbours(table, name):
    """Lengths on both sides of a vector, a block, and the switch to the assembly line."""
    rng, method = np.random.default_rng(6), getattr(table, name)
    z, alpha, beta = draw("skew_edge", 1000, rng)
    points = np.array([rng.random(1000) if name == "ppf" else z, alpha, beta])
    whole = method(*points)
    for size in (1, 7, 8, 9, 63, 65, 399, 400, 401, 505):
        assert error(method(*points[:, -size:]), whole[-size:]).max() < 1e-11


def test_quantiles_of_many_laws_invert_the_cdf(table):
    rng = np.random.default_rng(7)
    p, alpha, beta = rng.uniform([0, 0.5, -1], [1, 2, 1], (20_000, 3)).T
    p = np.where(rng.random(p.size) < 0.3, p**8, p)
    np.testing.assert_allclose(table.cdf(table.ppf(p, alpha, beta), alpha, beta), p, rtol=1e-10)


@pytest.mark.parametrize("way", range(3))
def test_second_differences_are_those_of_the_integral(table, way):
    """Sums in singles would miss them by about 10."""
    points = draw("core", 500, np.random.default_rng(8))
    step = 1e-4 * np.eye(3)[way, :, None]
    found, wanted = (
        (logpdf(*points + step) - 2 * logpdf(*points) + logpdf(*points - step)) / 1e-8
        for logpdf in (table.logpdf, direct.logpdf)
    )
    assert np.quantile(error(found, wanted), 0.95) < 5e-3


def test_a_table_in_memory_is_its_singles_and_a_copy_of_the_shortcut(table):
    assert table.data.nbytes < 17e6
