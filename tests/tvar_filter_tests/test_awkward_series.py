"""Series as users have them: any units, gaps, ties, stuck sensors and corrupted readings."""

import numpy as np
import pandas as pd
import pytest

from tvar_filter import TVAR, DataError, simulate

PHI = 0.7


@pytest.fixture
def y():
    return simulate(1600, PHI, beta=0.3, seed=11).y.to_numpy().copy()


def is_back(result, row, scale=1.0):
    mean = result.mean.iloc[row]
    return (
        abs(mean.phi1 - PHI) < 0.15
        and 0.6 < mean.scale / scale < 1.6
        and abs(mean.alpha - 1.5) < 0.4
    )


@pytest.mark.parametrize("method", ["filter", "smooth"])
@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e6), (1e-200, 0)])
@pytest.mark.slow
def test_units_and_offset_change_nothing(y, method, factor, offset):
    run = getattr(TVAR(1), method)
    plain, moved = run(y[:600]), run(y[:600] * factor + offset)
    shapes = ["phi1", "alpha", "beta"]
    np.testing.assert_allclose(moved.mean[shapes], plain.mean[shapes], atol=1e-6)
    np.testing.assert_allclose(moved.mean.scale / factor, plain.mean.scale, rtol=1e-6)
    intercept = (moved.mean.location - offset * (1 - moved.mean.phi1)) / factor
    np.testing.assert_allclose(intercept, plain.mean.location, atol=1e-3)
    np.testing.assert_allclose((moved.predicted - offset) / factor, plain.predicted, atol=1e-5)
    np.testing.assert_allclose(moved.log_score + np.log(factor), plain.log_score, atol=1e-5)


@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_missing_values_keep_their_rows_and_add_nothing(y, method):
    y[:70] = y[75:90] = y[300] = y[500:1200] = y[-3:] = np.nan
    result = getattr(TVAR(2), method)(y)
    assert result.startup == 135
    assert (
        np.isfinite(result.to_frame().drop(columns=["y", "predicted", "residual"]).iloc[:, :6])
        .all()
        .all()
    )
    scored = ~np.isnan(y) & (np.arange(len(y)) >= 135)
    assert list(result.log_score.notna()) == list(result.pit.notna()) == list(scored)
    assert result.predicted[135:].notna().all()
    assert result.std.phi1[850] > result.std.phi1[450]
    assert is_back(result, 1350)
    assert np.isfinite(result.forecast(3)).all().all()


def test_the_value_after_a_gap_is_predicted_more_loosely():
    y = simulate(6000, 0.9, alpha=1.7, seed=12).y.to_numpy().copy()
    y[np.arange(6000) % 20 > 14] = np.nan
    result = TVAR(1).filter(y)
    assert (result.tail_probability[100::20] < 0.1).mean() == pytest.approx(0.1, abs=0.06)
    assert result.mean.scale[1000:].mean() == pytest.approx(1, abs=0.08)


def test_a_long_constant_start_is_part_of_the_start_up(y):
    result = TVAR(1).filter(np.r_[np.zeros(300), y])
    assert result.startup == 301
    assert is_back(result, 700)


@pytest.mark.parametrize("mean", [0.05, 0.7, 5])
def test_counts_do_not_collapse_the_scale(mean):
    result = TVAR(1).filter(np.random.default_rng(13).poisson(mean, 2000))
    assert result.mean.scale[100:].min() > 0.1
    assert result.mean.alpha[300:].median() > 1


def test_rounding_hardly_matters(y):
    assert is_back(TVAR(1).filter(y.round()), -1)


@pytest.mark.parametrize("method", ["filter", "smooth"])
@pytest.mark.parametrize("at_zero", [False, True])
def test_it_recovers_from_a_stuck_sensor(y, method, at_zero):
    y[600:1100] = 0 if at_zero else y[599]
    result = getattr(TVAR(1), method)(y)
    assert is_back(result, 1150)
    assert result.mean.scale[100:].min() > 0.1
    assert any("stuck" in warning for warning in result.warnings)


@pytest.mark.parametrize("offset", [0, 30])
@pytest.mark.parametrize("gain", [1e4, 1e-4])
@pytest.mark.slow
def test_it_recovers_from_a_change_of_gain(gain, offset):
    back = []
    for seed in range(12):
        y = simulate(1200, PHI, beta=0.3, seed=seed).y.to_numpy() + offset
        y[800:] *= gain
        filtered, smoothed = TVAR(1).filter(y), TVAR(1).smooth(y)
        rows = (filtered, 950, gain), (smoothed, 750, 1), (smoothed, 850, gain)
        back.append([is_back(*row) for row in rows])
    # With an offset the level leaps too, which for a while looks like a jump of φ.
    assert (np.sum(back, axis=0) >= [11, 11, 8 if offset else 11]).all()


@pytest.mark.parametrize("offset", [0, 30])
@pytest.mark.slow
def test_the_scale_follows_a_fall_in_gain_within_twenty_values(offset):
    scales = []
    for seed in range(150):
        y = simulate(320, PHI, seed=seed).y.to_numpy() + offset
        y[300:] *= 1e-4
        scales.append(TVAR(1).filter(y).mean.scale.iloc[-1] / 1e-4)
    assert np.mean(abs(np.log(scales)) < np.log(2)) >= 0.85


def test_it_recovers_from_a_shift_of_level(y):
    y[800:] += 1e4
    assert is_back(TVAR(1).filter(y), 900)


@pytest.mark.parametrize("size", [50, -1e3, 1e12, 1e300, -1.7e308])
@pytest.mark.parametrize(("phi", "alpha"), [([-0.6], 1.5), ([0.9], 2), ([0, 0.7], 1.2)])
def test_a_corrupted_reading_is_flagged_and_forgotten(phi, alpha, size):
    y = simulate(600, phi, alpha=alpha, seed=14).y
    model = TVAR(len(phi))
    clean = model.filter(y)
    y[500] += size
    for result in (model.smooth(y), model.filter(y)):
        assert result.anomalies(0.01).glitch_probability[500] > 0.5
        assert np.isfinite(result.to_frame().drop(columns="residual")[50:]).all().all()
    assert abs(result.mean - clean.mean).iloc[510, : len(phi)].max() < 0.1
    assert abs(result.mean - clean.mean).alpha[510] < 0.3


def test_a_huge_innovation_that_the_series_follows_is_no_glitch():
    y = simulate(600, PHI, location=lambda t: 1e5 * (t == 500), seed=15).y
    result = TVAR(1).filter(y)
    assert result.anomalies().glitch_probability[500] < 0.1
    assert result.mean.phi1[505] == pytest.approx(PHI, abs=0.01)
    assert is_back(result, 599)


@pytest.mark.parametrize("position", [0, 20, 49, 50])
def test_a_corrupted_reading_in_the_start_up(y, position):
    y[position] = 1e300
    assert is_back(TVAR(1).filter(y), 400)


@pytest.mark.parametrize(
    "series",
    [np.arange(400.0), np.sin(0.1 * np.arange(400)), np.arange(400) % 2, 1.5 ** np.arange(400)],
    ids=["line", "sine", "square", "explosion"],
)
@pytest.mark.parametrize("order", [0, 3])
def test_a_series_without_noise_gives_finite_numbers(series, order):
    assert np.isfinite(TVAR(order).smooth(series).to_frame()[50:]).all().all()


def test_lists_masks_and_nullable_series_mean_the_same(y):
    y = y[:200].round()
    y[80] = np.nan
    expected = TVAR(1).filter(y).loglik
    listed = [None if np.isnan(value) else int(value) for value in y]
    masked = np.ma.masked_equal(np.nan_to_num(y, nan=-999), -999)
    for form in (listed, iter(listed), masked, pd.Series(listed, dtype="Int64"), y.astype(">f4")):
        assert TVAR(1).filter(form).loglik == expected


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ([], "empty"),
        ([3.0] * 100, "constant"),
        (np.arange(14), "too short"),
        ([np.nan] * 100, "missing"),
        ([*range(99), np.inf], "position 99 is infinite"),
        ([*range(99), 10**400], "position 99 is infinite"),
        (np.arange(100) * 1j, "complex"),
        ([*range(99), "7"], "position 99 is not numeric"),
        (pd.date_range("2020", periods=100), "not numeric"),
        (np.ones((100, 2)), "one-dimensional"),
        ([[1, 2], [3]], "one-dimensional"),
        ("series.csv", "sequence of numbers"),
    ],
)
def test_an_unusable_series_gets_its_cause(series, cause):
    with pytest.raises(DataError, match=cause):
        TVAR(1).filter(series)


@pytest.mark.parametrize(
    ("exog", "cause"),
    [
        (np.ones(99), "100 rows"),
        ([np.nan] + [1] * 99, "missing at position 0"),
        (pd.Series(1.0, range(1, 101)), "different indexes"),
    ],
)
def test_unusable_regressors_get_their_cause(y, exog, cause):
    with pytest.raises(DataError, match=cause):
        TVAR(1).filter(pd.Series(y[:100]), exog=exog)


def test_network_traffic_with_many_ties(shared):
    result = TVAR(1).filter(pd.read_csv(shared / "data/ec2_network_in_5abac7.csv").value)
    assert result.mean.scale.min() > 1
    assert np.isfinite(result.to_frame()[50:]).all().all()
    assert any("One value makes up" in warning for warning in result.warnings)


def test_the_predicted_magnitude_jumps_at_the_northridge_mainshock(shared):
    magnitudes = np.loadtxt(shared / "data/northridge_scedc_3000.catalog", usecols=4)
    predicted = TVAR(1).filter(magnitudes).predicted
    assert predicted[1100:1161].mean() < 1.8
    assert predicted[1163:1200].mean() > 3.3 > predicted[1500:1600].mean() > predicted[2800:].mean()
