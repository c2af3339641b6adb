"""fill and clean, against dense linear algebra, enumeration, the table and known signals."""

import itertools

import declickers
import numpy as np
import pandas as pd
import pytest
from benchmark_recovery import damage, snr
from scipy import linalg, ndimage, signal, stats

import stabletable
from tvar_filter import TVAR, DataError, SettingError, read_series
from tvar_filter._recovery import (
    autoregression,
    hiss,
    laws,
    methods,
    pieces,
    search,
    windows,
)
from tvar_filter._recovery.order import choose_order
from tvar_filter._seasons.profile import profiles

TABLE = stabletable.load()
RESONANT = np.poly(0.97 * np.exp([0.2j, -0.2j, 0.7j, -0.7j])).real


def autoregressive(polynomial, count, seed=0):
    return signal.lfilter([1], polynomial, np.random.default_rng(seed).normal(size=count))


def gaps(count, width, every):
    return np.arange(count) % every >= every - width


def small_problem(y, lags, weights, variance):
    free, count = np.full(len(lags) + 1, np.nan), len(y)
    problem = autoregression.Problem(y, np.array(lags), free, free == 0, 1e-12, 8)
    weights = np.broadcast_to(weights, (-(-count // problem.hop), len(lags) + 1)).copy()
    return problem, autoregression.Fit(weights, variance * np.ones(count), np.ones(count), 10.0)


def whitening(shape, damaged):
    """The matrix that gives the innovations of noise that is 0 but where `damaged`."""
    whole = linalg.toeplitz(np.r_[shape, np.zeros(len(damaged))][: len(damaged)], 0.0 * damaged)
    return whole[np.ix_(damaged, damaged)]


@pytest.mark.parametrize("shape", [[1.0], [1, -1.2, 0.5]])
def test_the_banded_solve_is_the_dense_gaussian_posterior(shape):
    rng, count, lags = np.random.default_rng(0), 40, [0, 1, 2, 5]
    y = np.where(rng.random(count) < 0.3, np.nan, rng.normal(size=count))
    y[:5] = np.nan
    weights = np.c_[np.ones(5), 0.4 * rng.normal(size=(5, 4))]
    problem, fit = small_problem(y, lags, weights, rng.uniform(0.5, 2, count))
    noise = rng.choice([0.0, 0.3, 50.0], count)
    belief = autoregression.believe(problem, fit, noise, np.array(shape))

    whiten, shift = np.eye(count), problem.guess.copy()
    for t in range(5, count):
        whiten[t, t - np.array(lags)], shift[t] = weights[t // 8, :-1], weights[t // 8, -1]
    colour = np.linalg.inv(whiten)
    mean, prior = colour @ shift, colour * np.r_[np.ones(5), 1 / fit.precision[5:]] @ colour.T
    seen = ~np.isnan(y)
    noisy, total = seen & (noise > 0), prior.copy()
    colour = np.linalg.inv(whitening(shape, noisy))
    total[np.ix_(noisy, noisy)] += colour * noise[noisy] @ colour.T
    gain = np.linalg.solve(total[np.ix_(seen, seen)], prior[seen]).T
    np.testing.assert_allclose(belief.mean, mean + gain @ (y - mean)[seen], atol=1e-9)
    posterior, unknown = prior - gain @ prior[seen], noisy | ~seen
    np.testing.assert_allclose(belief.variance, np.diag(posterior), atol=1e-9)
    for d in range(6):
        wanted = np.diag(posterior[np.ix_(unknown, unknown)], d)
        np.testing.assert_allclose(belief.band[: len(wanted), d], wanted, atol=1e-9)


@pytest.mark.parametrize("shape", [[1.0], [1, -0.9]])
def test_the_search_sums_over_every_pattern(shape):
    """With Gaussian laws each pattern's likelihood is a dense Gaussian's."""
    y, phi, rates = np.array([np.nan, np.nan, 0.2, 2.0, 0.9]), 0.8, np.array([0.1, 0.4, 0.9])
    problem, fit = small_problem(y, [0, 1], [1, -phi, 0], 0.3)
    rows, opens = np.arange(1, 5), np.array([0, 0, 0, 1, 1], bool)
    beam, lineage = search.Beam(reach=1), search.new_lineage(len(rows))
    beam.patterns["cov"][0] = 0.3 / (1 - phi**2)
    squares = np.expm1(np.arange(60) / search.KNOTS_A_NAT)
    gaussian = np.c_[stats.norm.logpdf(np.sqrt(squares)), np.ones(60)]
    switch = np.log(np.c_[1 - rates, rates])
    signal_law = gaussian, fit.variance, np.zeros(5)
    tables = search.Laws(*signal_law, gaussian, 20.0, np.array(shape), opens, switch)
    found = search.search(beam.address, y, (rows, fit.weights, problem.lags, 8), tables, lineage)
    traced = np.zeros((len(rows), 2))
    search.trace_back(lineage, np.exp(beam.patterns["log_weight"]).reshape(2, -1), traced)

    prior = linalg.toeplitz(phi ** np.arange(3)) * 0.3 / (1 - phi**2)
    # The expected square of the first damaged sample's noise sets the loudness of the next.
    share = 20 / (20 + 0.3)
    square = (share * (y[3] - phi * y[2])) ** 2 + share * 0.3
    every = np.array([[0, *pattern] for pattern in itertools.product([0, 1], repeat=2)])
    weights = []
    for pattern in every:
        damaged, total = pattern == 1, prior.copy()
        variances = np.array([0, 20, 0.85 * (0.7 * 20 + 0.3 * square) if pattern[1] else 20])
        colour = np.linalg.inv(whitening(shape, damaged))
        total[np.ix_(damaged, damaged)] += colour * variances[damaged] @ colour.T
        chain = switch[np.r_[0, 0, pattern[:-1]], np.r_[0, pattern]].sum()
        weights.append(stats.multivariate_normal.pdf(y[2:], cov=total) * np.exp(chain))
    assert found == pytest.approx(np.log(np.sum(weights)), abs=0.02)
    np.testing.assert_allclose(traced[1:, 0], weights @ every / np.sum(weights), atol=0.01)


def test_a_constant_regression_is_least_squares():
    terms = np.random.default_rng(0).normal(size=(50, 4, 8))
    known = np.array([1, np.nan, 0.5, np.nan])
    sums = terms @ terms.transpose(0, 2, 1)
    found = windows.local_regression(sums, np.full(50, 8.0), known, np.isnan(known), 1.0)
    rows = terms.transpose(0, 2, 1).reshape(-1, 4)
    free = np.linalg.lstsq(rows[:, [1, 3]], -rows[:, 0] - 0.5 * rows[:, 2])[0]
    np.testing.assert_allclose(found, np.tile([1, free[0], 0.5, free[1]], (50, 1)), atol=1e-9)


@pytest.mark.parametrize("alpha", [0.8, 1.3, 1.9])
def test_a_weight_moves_the_estimate_as_the_stable_law_does(alpha):
    distance, doubt, x = np.array([0.5, 2, 5, 30]), 1.5, np.linspace(-9, 9, 2001)
    posterior = stats.norm.pdf(x, 0, doubt**0.5) * TABLE.pdf(
        distance[:, None] - x, alpha, 0, 0, 0.7
    )
    mixture = laws.gaussian_weights(TABLE, alpha)
    noise = hiss._implied_variance(distance, np.full(4, doubt), 0.7, mixture)
    wanted = posterior @ x / posterior.sum(axis=1)
    np.testing.assert_allclose(distance * doubt / (doubt + noise), wanted, rtol=0.03)


def test_fill_with_known_parameters_is_the_textbook_interpolation():
    x, gap = autoregressive([1, -0.8], 600), gaps(600, 1, 47)
    filled = TVAR(1, phi=0.8, location=0).fill(np.where(gap, np.nan, x))
    rows = np.flatnonzero(gap)
    np.testing.assert_allclose(
        filled.signal[rows], 0.8 * (x[rows - 1] + x[rows + 1]) / 1.64, atol=0.02
    )
    margin = (filled.upper - filled.signal)[rows].median()
    assert margin == pytest.approx(1.645 / 1.64**0.5, rel=0.15)
    assert (filled.parameters["phi1"] == 0.8).all()


def test_fill_keeps_what_is_present_and_covers_the_rest():
    x, gap = 3.1 + 0.7 * autoregressive(RESONANT, 6000), gaps(6000, 8, 100)
    y = pd.Series(np.where(gap, np.nan, x), pd.date_range("2020", periods=6000), name="level")
    done = []
    filled = TVAR(4).fill(y, progress=done.append)
    assert sum(done) == 6000 and filled.signal.index.equals(y.index)
    for column in (filled.signal, filled.lower, filled.upper):
        np.testing.assert_array_equal(column[~gap], x[~gap])
    best = declickers.interpolate(y.to_numpy() - 3.1, gap, RESONANT) + 3.1
    assert snr(x[gap], filled.signal[gap]) > snr(x[gap], best[gap]) - 0.7
    assert 0.85 < ((filled.lower <= x) & (x <= filled.upper))[gap].mean() < 0.96
    narrow = TVAR(4).fill(y, coverage=0.5)
    assert 0.42 < ((narrow.lower <= x) & (x <= narrow.upper))[gap].mean() < 0.58


def test_long_gaps_at_the_ends_and_between_stay_within_the_series():
    y = autoregressive(RESONANT, 9000) * np.exp(np.arange(9000) % 1000 / 500)  # ever growing
    y[:500] = y[2000:6000] = y[7000:] = np.nan
    filled = TVAR(4).fill(y)
    assert filled.signal.abs().max() <= 1.5 * np.nanmax(np.abs(y))
    assert np.isfinite(filled.upper).all()


@pytest.mark.parametrize("model", [TVAR(1, season=[24, 168]), TVAR(lags=[1, 24, 25])])
def test_a_missing_day_gets_its_shape_back(model):
    hours = np.arange(24 * 42)
    x = 50 + 20 * np.sin(hours * np.pi / 24) ** 8 + autoregressive([1, -0.5], len(hours))
    gap = hours // 24 == 20
    filled = model.fill(np.where(gap, np.nan, x))
    assert np.std((filled.signal - x)[gap]) < 1.6
    assert ((filled.lower <= x) & (x <= filled.upper))[gap].mean() > 0.7


@pytest.mark.parametrize(("kind", "least"), [("clicks", 30), ("bursts", 15), ("stable", 8)])
def test_clean_removes_each_kind_of_damage(kind, least):
    x = autoregressive(RESONANT, 4000)
    noise = damage(x, kind, np.random.default_rng(1))
    y = x + noise
    y[1000:1003] = np.nan
    cleaned = TVAR(4).clean(y)
    assert snr(x, cleaned.signal) > snr(x, x + noise) + least
    assert (cleaned.probability[(np.abs(noise) > x.std()) & ~np.isnan(y)] > 0.9).all()
    if kind == "stable":
        alpha, scale, share = cleaned.noise.iloc[0]
        assert (alpha, share) == pytest.approx((1.3, 1), abs=0.11)
        assert scale / x.std() == pytest.approx(0.02, rel=0.3)  # the fit takes in some faint noise
    else:
        assert np.mean(cleaned.signal[noise == 0] == y[noise == 0]) > 0.995


def test_short_gaps_leave_no_steps_in_the_profile():
    rng, rows = np.random.default_rng(0), np.arange(2400)
    x = np.sin(np.pi * rows / 24) * (4 + np.repeat(rng.normal(size=100), 24))
    whole, gappy = (profiles(y, (48,)) for y in (x, np.where(rows % 50 < 2, np.nan, x)))
    assert np.abs(np.diff(gappy - whole))[100:-100].max() < 0.01


def test_the_tail_of_a_ringing_snap_goes_too():
    x, noise = autoregressive([1, -1.8, 0.85], 3000), np.zeros(3000)
    fading = np.r_[np.ones(6), 0.15 * np.exp(-np.arange(44) / 20)]
    for seed, start in enumerate((700, 1500, 2200)):
        noise[start : start + 50] = 300 * fading * np.random.default_rng(seed).normal(size=50)
    left = TVAR(2).clean(x + noise).signal - x
    assert np.sum(left**2) < 0.012 * np.sum(noise**2)  # the tails alone hold 0.04


@pytest.mark.parametrize("alpha", [2.0, 1.5])
def test_added_white_noise_does_not_pull_phi_down(alpha):
    x = autoregressive([1, -0.95], 4000)
    y = x + stats.levy_stable.rvs(alpha, 0, scale=3, size=4000, random_state=0)
    cleaned = TVAR(1).clean(y)
    assert np.corrcoef(y[1:], y[:-1])[0, 1] < 0.45
    assert cleaned.parameters["phi1"].median() == pytest.approx(0.95, abs=0.025)
    assert tuple(cleaned.noise.iloc[0]) == pytest.approx((alpha, 3, 1), rel=0.1)
    assert 0.78 < ((cleaned.lower <= x) & (x <= cleaned.upper)).mean() < 0.96
    assert any("model.clean(y)" in warning for warning in TVAR(1).filter(y).warnings)


@pytest.mark.parametrize(("phi", "alpha"), [(0.9, 2.0), (0.9, 1.2), (-0.5, 1.5)])
def test_impulses_that_drive_the_series_are_its_own(phi, alpha):
    noise = stats.levy_stable.rvs(alpha, 0, size=2000, random_state=0)
    x = signal.lfilter([1], [1, -phi], noise)
    assert snr(x, TVAR(1).clean(x).signal) > 45
    assert not any("clean" in warning for warning in TVAR(1).filter(x).warnings)


def test_units_offsets_and_wild_values_do_not_matter():
    x = autoregressive(RESONANT, 1500)
    y = x + damage(x, "bursts", np.random.default_rng(0))
    plain = TVAR(4).clean(y).signal
    for factor, offset in ((-1e-200, 0), (1e200, 0), (3, 1e6)):
        moved = TVAR(4).clean(factor * y + offset).signal
        np.testing.assert_allclose((moved - offset) / factor, plain, atol=1e-3 * x.std())
    y[[0, 777]] = 1e5, 1e300
    assert np.abs(TVAR(4).clean(y).signal - x)[[0, 777]].max() < x.std()


def test_pieces_join_without_a_seam(monkeypatch):
    x = autoregressive(RESONANT, 3000)
    y = np.where(gaps(3000, 3, 50), np.nan, x)
    whole = TVAR(4).fill(y)
    monkeypatch.setattr(pieces, "PIECE", 1000)
    parts = TVAR(4).fill(y)
    assert len(parts.noise) == 3
    np.testing.assert_allclose(parts.signal[:-3], whole.signal[:-3], atol=0.02 * x.std())
    np.testing.assert_allclose(parts.parameters.iloc[:, :4].median(), -RESONANT[1:], atol=0.1)


def test_odd_series_and_refusals():
    assert (TVAR(2).clean(np.r_[np.full(60, 7.0), np.nan]).signal.round(9) == 7).all()
    noise = np.random.default_rng(0).normal(size=200)
    assert list(TVAR(0).clean(noise).parameters) == ["scale", "location"]
    with pytest.raises(DataError, match="has 49 present values"):
        TVAR().fill(np.r_[noise[:49], np.nan])
    with pytest.raises(SettingError, match="season="):
        TVAR(lags=[1, 5000]).fill(noise)
    with pytest.raises(SettingError, match="coverage"):
        TVAR().clean(noise, coverage=90)


def test_the_order_is_found_beneath_clicks():
    x = autoregressive(RESONANT, 4000)
    assert choose_order(x) == 4
    assert choose_order(x + damage(x, "clicks", np.random.default_rng(0))) in (4, 8)
    assert choose_order(np.cumsum(np.random.default_rng(0).normal(size=4000))) == 1


@pytest.mark.parametrize(("kind", "seed", "least"), [("stable", 4, 5), ("clicks", 1, 36)])
def test_a_short_heartbeat_loses_its_faint_and_few_impulses(kind, seed, least):
    x = pytest.importorskip("pywt").data.ecg().astype(float)
    x -= np.median(x)
    y = x + damage(x, kind, np.random.default_rng([seed, sum(f"heart{kind}".encode())]))
    assert snr(x, TVAR(4).clean(y).signal) - snr(x, y) > least
    assert TVAR(4).clean(x).signal.tolist() == x.tolist()


def test_real_speech_is_kept_and_beats_the_classic_declickers(shared):
    x = read_series(shared / "data" / "speech.wav").to_numpy()[43_000:47_000]
    assert snr(x, TVAR(16).clean(x).signal) > 45
    y = x + damage(x, "bursts", np.random.default_rng(0))
    start = declickers.hampel(y, 15, 4)
    classic = declickers.in_windows(y, start, 16, declickers.by_both_errors)
    assert snr(x, TVAR(16).clean(y).signal) > max(snr(x, start), snr(x, classic)) + 3


def test_low_passed_scratches_go():
    x = autoregressive(RESONANT, 12_000)
    y = x + damage(x, "scratches", np.random.default_rng(0))
    cleaned = TVAR(8).clean(y)
    told = declickers.interpolate(y, np.abs(y - x) > 0.5, RESONANT)  # where, and the true dynamics
    assert snr(x, cleaned.signal) > snr(x, told) - 1 > snr(x, y) + 6
    assert (cleaned.probability[np.abs(y - x) > x.std()] > 0.9).all()
    assert not len(cleaned.recurring)


def heartbeats(intervals, seed=0):
    """Sharp beats of slightly different heights, off the grid of samples, and their peaks."""
    rng, peaks = np.random.default_rng(seed), np.cumsum(intervals)
    times = np.arange(int(peaks[-1]) + 40)[:, None] - peaks
    waves = ((1, 0, 1.0), (-0.3, 2.5, 1.0), (0.2, 25, 5.0))  # height, delay and width
    beat = sum(size * np.exp(-0.5 * ((times - at) / width) ** 2) for size, at, width in waves)
    x = beat @ rng.uniform(0.85, 1.15, len(peaks)) + 0.01 * rng.normal(size=len(times))
    return x, peaks.round().astype(int)


@pytest.mark.parametrize("intervals", [[83.3] * 40, [60.4, 60.4, 130.7] * 14])
def test_beats_stay_and_spikes_among_them_go(intervals):
    x, peaks = heartbeats(intervals)
    rng, y = np.random.default_rng(1), x.copy()
    y[rng.choice(len(x), 20)] += rng.choice([-1, 1], 20) * rng.uniform(0.5, 2, 20)
    cleaned = TVAR(8).clean(y)
    assert (cleaned.signal[peaks] > 0.8 * x[peaks]).all()
    assert snr(x, cleaned.signal) > snr(x, y) + 15
    np.testing.assert_allclose(np.sort(cleaned.recurring), peaks, atol=1)
    assert f"{len(peaks)} recurring impulses left" in repr(cleaned)
    assert TVAR(8).clean(x).signal.tolist() == x.tolist()
    removed = TVAR(8).clean(y, remove_recurring=True)
    assert removed.signal[peaks].median() < 0.3 and not len(removed.recurring)


def test_like_spikes_stay_only_in_a_rhythm():
    x, rows = autoregressive([1, -0.9], 6000), np.arange(6000)
    at_random = np.isin(rows, np.random.default_rng(0).choice(6000, 40))
    assert np.abs(TVAR(2).clean(x + 60 * at_random).signal - x).max() < 5
    pulsed = x + 60 * (rows % 150 == 70)
    np.testing.assert_array_equal(TVAR(2).clean(pulsed).signal, pulsed)


@pytest.mark.parametrize("rate", [100, 125])
def test_a_real_heart_keeps_its_beats_under_hiss(shared, rate):
    x = signal.resample_poly(np.load(shared / "data" / "ecg.npy")[:, 0], rate, 250, padtype="line")
    height = x - ndimage.median_filter(x, 51)
    peaks = signal.find_peaks(np.abs(height), 0.6 * np.abs(height).max(), distance=rate // 3)[0]
    y = x + np.random.default_rng(0).normal(0, 0.02 * np.abs(height).max(), len(x))
    left = (TVAR(8).clean(y).signal - x + height)[peaks] / height[peaks]
    assert len(peaks) > 20 and left.min() > 0.8


def test_long_gaps_that_hide_beats_are_covered():
    x = heartbeats([83.3] * 60)[0]
    gap = gaps(len(x), 70, 450)
    filled = TVAR(4).fill(np.where(gap, np.nan, x))
    assert 0.84 < ((filled.lower <= x) & (x <= filled.upper))[gap].mean() < 0.96


def test_the_depths_of_a_huge_gap_are_not_worked_through(monkeypatch):
    y = autoregressive([1, -0.8], 6000)
    y[:1000] = y[2000:5000] = np.nan
    whole = TVAR(1).fill(y)
    monkeypatch.setattr(pieces, "_DEEPEST", 400)
    short = TVAR(1).fill(y)
    np.testing.assert_allclose(short.to_frame(), whole.to_frame(), atol=0.35)
    assert len(short.parameters) == len(y)


def test_nothing_is_filled_below_a_floor():
    hours = np.arange(24 * 30)
    sun = np.sin(np.pi * (hours % 24 - 6) / 12).clip(0).round(6)
    x = sun * np.repeat(np.random.default_rng(0).uniform(800, 4000, 30), 24)
    y = np.where((hours % 72 >= 17) & (hours % 72 < 23), np.nan, x)
    assert TVAR(2, season=24).fill(y).lower.min() == 0
    assert TVAR(2, season=24).fill(y + 5).to_frame()[["signal", "lower"]].min().min() == 5
    free = autoregressive([1, -0.5], 300)
    free[100:140] = np.nan
    assert TVAR(1).fill(free, coverage=0.9999).lower.min() < np.nanmin(free)


def test_threads_do_not_change_the_answer(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE", 1000)
    x = autoregressive(RESONANT, 4000)
    y = x + damage(x, "bursts", np.random.default_rng(0))
    one, three = (
        np.concatenate([p.signal for p in pieces.pieces(y, TVAR(4)._spec, methods.clean, 0.9, n)])
        for n in (1, 3)
    )
    np.testing.assert_array_equal(one, three)


def test_a_gap_that_begins_in_a_beat_does_not_explode(shared):
    x = np.load(shared / "data" / "ecg.npy")[:, 3].astype(float)
    gap = (np.arange(len(x)) % 437 < 100) & (np.arange(len(x)) > 100)
    assert TVAR(8).fill(np.where(gap, np.nan, x)).signal.abs().max() < 1.5 * np.abs(x).max()
