"""The multivariate sub-Gaussian stable density."""

import make_elliptical
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stabletable import direct, kernels

CHANNELS = [1, 2, 3, 16, 63, 64]


def on_an_axis(table, radii, alpha, channels):
    return table.elliptical_logpdf(np.outer(radii, np.eye(channels)[0]), alpha, np.eye(channels))


def with_slopes(table, squares, alpha, channels):
    out = np.empty((3, len(squares)))
    alpha = np.full(len(squares), alpha, float)
    kernels.elliptical_logpdf_and_gradient_batch(table.data, squares, alpha, channels, out)
    return out


def law(channels, count=300):
    rng = np.random.default_rng(channels)
    root, loc = (
        np.eye(channels) + rng.normal(size=(channels, channels)) / 9,
        rng.normal(size=channels),
    )
    x = rng.normal(size=(count, channels)) * np.geomspace(1e-4, 1e4, count)[:, None]
    return x @ root.T + loc, root @ root.T, loc


@pytest.mark.parametrize("channels", CHANNELS)
def test_gaussian_and_cauchy(table, channels):
    x, shape, loc = law(channels)
    wanted = stats.multivariate_normal(loc, 2 * shape).logpdf(x)
    np.testing.assert_allclose(table.elliptical_logpdf(x, 2, shape, loc), wanted, 1e-8, 1e-9)
    wanted = stats.multivariate_t(loc, shape, df=1).logpdf(x)
    np.testing.assert_allclose(table.elliptical_logpdf(x, 1, shape, loc), wanted, 0, 1e-5)


@pytest.mark.parametrize("alpha", [0.1, 0.25, 0.6, 1.3, 1.9, 1.9999, 2 - 1e-13])
def test_one_channel_is_the_symmetric_law(table, alpha):
    x = np.concatenate([[0], np.geomspace(1e-20, 1e300, 900), np.linspace(-30, 30, 300)])
    wanted = direct.logpdf(x / 3, alpha) - np.log(3)
    np.testing.assert_allclose(table.elliptical_logpdf(x, alpha, 9.0), wanted, 0, 3e-5)


def power_series(radius, alpha, channels):
    """In r² for α > 1, and in r^−α below: both converge, given enough digits."""
    with mp.workdps(250):
        a, h, q = mp.mpf(alpha) / 2, mp.mpf(channels) / 2, mp.mpf(radius) ** 2 / 4
        if alpha > 1:
            terms = (mp.gamma(1 + (h + k) / a) * mp.rgamma(1 + h + k) * q**k for k in range(900))
        else:
            terms = (mp.gamma(h + a * k) * mp.rgamma(-a * k) / q ** (h + a * k) for k in range(900))
        total = mp.fsum((-1) ** k * term / mp.factorial(k) for k, term in enumerate(terms))
        return float(mp.log(total / (4 * mp.pi) ** h))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radius", "alpha", "channels"),
    [
        (1e-9, 0.1, 64),
        (1e30, 0.12, 7),
        (0.3, 0.45, 33),
        (9, 0.8, 2),
        (3, 1.5, 5),
        (14, 1.9, 40),
        (17, 2 - 1e-9, 64),
        (13, 2 - 1e-12, 3),
    ],
)
def test_against_mpmath(table, radius, alpha, channels):
    found = on_an_axis(table, [radius], alpha, channels)[0]
    assert found == pytest.approx(power_series(radius, alpha, channels), abs=3e-5)


def test_between_the_nodes(table):
    rng = np.random.default_rng(0)
    radii = np.concatenate([np.geomspace(1e-40, 1e100, 150), rng.uniform(0, 30, 100)])
    for alpha in [*np.geomspace(0.1, 1.9, 12), *2 - np.geomspace(1e-4, 0.1, 6)]:
        channels = int(rng.integers(1, 65))
        kept = radii[radii > (1e-3 if alpha > 0.2 else 1e-9)]
        wanted = make_elliptical.log_density(alpha / 2, channels / 2, np.log(kept**2 / 4))
        np.testing.assert_allclose(on_an_axis(table, kept, alpha, channels), wanted, 0, 3e-5)


def test_units_and_overflow(table):
    x, shape, loc = law(4)
    units = np.array([1e-140, 1, 1e12, 1e130])
    moved = table.elliptical_logpdf(x * units, 1.4, shape * np.outer(units, units), loc * units)
    np.testing.assert_allclose(
        moved + np.log(100), table.elliptical_logpdf(x, 1.4, shape, loc), 0, 1e-8
    )
    far = [[3e200, 4e200], [1e308, 0], [np.inf, -np.inf], [np.nan, np.inf], [np.nan, 0]]
    log_radii = np.log([5e200, 1e308]) + np.log(1e100)
    cauchy = [*(np.log(1e200 / (2 * np.pi)) - 3 * log_radii), -np.inf, np.nan, np.nan]
    np.testing.assert_allclose(table.elliptical_logpdf(far, 1, 1e-200 * np.eye(2)), cauchy, 0, 1e-5)
    np.testing.assert_equal(
        table.elliptical_logpdf(far, 2, np.eye(2)), [-np.inf] * 3 + [np.nan] * 2
    )


def test_shapes_and_a_law_for_each_point(table):
    x, shape, loc = law(3, 70)
    alpha = np.linspace(0.1, 2, 70)
    each = [
        table.elliptical_logpdf(point, a, shape, loc) for point, a in zip(x, alpha, strict=True)
    ]
    assert isinstance(each[0], float)
    np.testing.assert_allclose(
        table.elliptical_logpdf(x, alpha, shape, np.tile(loc, (70, 1))), each
    )
    assert table.elliptical_logpdf(x, [[1], [2]], shape).shape == (2, 70)
    assert table.elliptical_logpdf(x[:0], 1.5, shape).shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shape": [[1, 1], [1, 1 + 1e-15]]}, "positive definite"),
        ({"shape": [[1, 2], [2, 1]]}, "positive definite"),
        ({"shape": [[1, 0], [0.5, 1]]}, "symmetric"),
        ({"shape": [1, 2]}, "square"),
        ({"shape": np.eye(65)}, "1 to 64"),
        ({"x": np.ones((2, 5))}, "a column for each"),
        ({"alpha": 2.1}, "alpha must be"),
        ({"loc": [0, np.nan]}, "loc must be"),
        ({"loc": pd.Series({"b": 0, "a": 1})}, "labelled differently"),
        ({"shape": pd.DataFrame(np.eye(2), ["b", "a"], ["b", "a"])}, "labelled differently"),
    ],
)
def test_bad_arguments_are_named(table, change, message):
    arguments = {"x": pd.DataFrame({"a": [1.0], "b": 2.0}), "alpha": 1.5, "shape": np.eye(2)}
    with pytest.raises(ValueError, match=message):
        table.elliptical_logpdf(**arguments | change)


@pytest.mark.parametrize("channels", [1, 2, 17, 62])
@pytest.mark.parametrize("alpha", [0.5, 1, 1.7, 1.999, 2])
@pytest.mark.slow
def test_the_kernels(table, alpha, channels):
    squares = np.concatenate([[0], np.geomspace(1e-9, 1e9, 200)])
    value, by_square, by_alpha = with_slopes(table, squares, alpha, channels)
    np.testing.assert_allclose(
        value, on_an_axis(table, squares**0.5, alpha, channels), 1e-12, 1e-10
    )
    assert kernels.elliptical_logpdf(table.data, squares[99], alpha, channels) == pytest.approx(
        value[99]
    )
    # The slope in r² is −π times the density in two more dimensions.
    higher = on_an_axis(table, squares**0.5, alpha, channels + 2)
    np.testing.assert_allclose(by_square, -np.pi * np.exp(higher - value), rtol=1e-3)
    assert np.isfinite(by_alpha).all()
    if alpha < 2:
        above, below = (with_slopes(table, squares, alpha + s, channels)[0] for s in (1e-7, -1e-7))
        np.testing.assert_allclose(by_alpha, (above - below) / 2e-7, 1e-5, 1e-4)


@pytest.mark.parametrize(
    "point",
    [
        (-1e-9, 1.5, 2),
        (np.nan, 2.0, 2),
        (1.0, 2.1, 2),
        (1.0, np.nan, 2),
        (1.0, 1.5, 0),
        (1.0, 1.5, 65),
    ],
)
def test_the_kernels_give_nan_for_a_bad_point(table, point):
    assert np.isnan(kernels.elliptical_logpdf(table.data, *point))
    assert np.isnan(with_slopes(table, np.array(point[:1]), *point[1:])).all()
