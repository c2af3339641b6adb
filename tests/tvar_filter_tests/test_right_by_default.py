"""Ordinary series on which the default's answer is known."""

import numpy as np
import pytest
from scipy import signal, stats

from tvar_filter import TVAR, simulate
from tvar_filter._engine.default import engine, prior


@pytest.mark.parametrize("cutoff", [0.1, 0.3])
def test_lags_that_are_nearly_collinear_are_tracked(cutoff):
    """A resonance glides, under a steep low-pass: the noise is far below the signal."""
    steps = np.arange(4000)
    angle = 0.15 + 0.1 * np.sin(steps / 300)
    phi = np.c_[2 * 0.98 * np.cos(angle), np.full(4000, -(0.98**2))]
    poles = signal.butter(6, cutoff)[1]
    y = signal.lfilter([1], poles, simulate(4000, phi, alpha=2, seed=0).y)
    least = 2 / np.sqrt(np.pi)  # the mean size of the noise itself
    assert TVAR(8).filter(y).residual[500:].abs().mean() < 1.15 * least


def test_silence_winds_nothing_up():
    sound = simulate(1000, [1.5, -0.8], alpha=2, scale=20, seed=1).y.round().to_numpy()
    hum = 40.0 * (-1) ** np.arange(20_000)  # which moves the lags in one direction only
    for quiet in (np.zeros(20_000), hum):
        result = TVAR(4).filter(np.r_[sound, quiet, sound])
        assert result.std["phi2"].max() < 5
        assert result.residual[-900:].abs().mean() < 1.2 * 20 * 2 / np.sqrt(np.pi)


@pytest.mark.parametrize("days", [[358], [0, 200], [94, 184, 329]])
@pytest.mark.parametrize("effect", [-70, 0, 900])
def test_a_rare_regressors_effect_is_learned(days, effect):
    flag = 1.0 * np.isin(np.arange(1095) % 365, days)
    y = 200 + effect * flag + np.random.default_rng(0).normal(0, 5, 1095)
    y[800:] += 60  # a change of level does not make it forget
    result = TVAR().filter(y, exog=flag)
    on, off = (result.forecast(1, [0.5], exog=[x]).iloc[0, 0] for x in (1.0, 0.0))
    assert on - off == pytest.approx(effect, abs=15, rel=0.03)


@pytest.mark.filterwarnings("ignore:The lower tail")  # for a day or two after the wildest
@pytest.mark.parametrize("is_price", [False, True])
def test_days_when_the_market_is_closed_do_not_thicken_the_tails(is_price):
    is_open = np.arange(2500) % 7 < 5
    returns = np.random.default_rng(0).standard_t(6, 2500) * is_open
    y = 100 + returns.cumsum() if is_price else returns
    result, scored = TVAR().filter(y), is_open & (np.arange(2500) > 400)
    loss = (result.predictive_quantile(0.025) - result.predicted)[scored]
    assert loss.median() == pytest.approx(stats.t.ppf(0.025, 6), rel=0.15)
    assert np.isfinite(result.expected_shortfall(0.025)[scored]).mean() > 0.99


def garch(variance, steps, rng, paths=None):
    for _ in range(steps):
        value = np.sqrt(variance / 1.5) * rng.standard_t(6, paths)
        variance = 0.05 + 0.1 * value**2 + 0.85 * variance
        yield value, variance


@pytest.mark.slow
def test_the_wildest_days_are_not_taken_for_a_lasting_change():
    ratios = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        y, variance = np.transpose(list(garch(1.0, 3000, rng)))
        last = 1500 + variance[1500:].argmax()
        true = np.quantile(sum(value for value, _ in garch(variance[last], 10, rng, 10_000)), 0.025)
        ratios.append(TVAR().filter(y[: last + 1]).risk(10, 0.025, paths=4000).iloc[-1, 0] / true)
    assert 0.8 < np.median(ratios) < 1.25
    assert max(ratios) < 2.5


@pytest.mark.parametrize(("alpha", "beta"), [(0.5, 1), (0.8, -1)])
def test_intervals_cover_under_one_sided_noise(alpha, beta):
    names, truth, covered = ["alpha", "scale", "location"], [alpha, 1, 0], []
    for seed in range(8):
        result = TVAR().filter(simulate(2000, 0.5, alpha=alpha, beta=beta, seed=seed).y)
        covered.append(((result.lower[names] <= truth) & (result.upper[names] >= truth))[500:])
    assert np.mean(covered, axis=(0, 1)).min() > 0.75


def test_smoothing_gives_one_answer_on_any_number_of_cores(monkeypatch):
    y, frames = simulate(3000, lambda t: np.where(t < 1500, 0.8, -0.3), seed=0).y, []
    for cores in (1, 3):
        monkeypatch.setattr(engine, "thread_count", lambda cores=cores: cores)
        frames.append(TVAR(8).smooth(y).to_frame())
    assert frames[0].equals(frames[1])


def test_lines_between_the_smoothers_knots_lose_little(monkeypatch):
    y = simulate(3000, lambda t: np.where(t < 1503, 0.8, -0.3), seed=0).y
    quick = TVAR(16).smooth(y)
    monkeypatch.setattr(prior, "WIDEST_STRIDE", 1)
    full = TVAR(16).smooth(y)
    apart = ((quick.mean - full.mean) / full.std).abs()
    assert 0 < apart.mean().max() < 0.03
    assert apart["phi1"][1480:1530].max() < 0.1


@pytest.mark.parametrize("beta", [0.0, 0.6])
def test_a_needle_of_a_peak_is_not_lost(beta):
    runs = [TVAR().filter(simulate(3000, 0.5, alpha=0.2, beta=beta, seed=k).y) for k in range(4)]
    found = np.median([run.mean[500:].median() for run in runs], axis=0)
    assert found[:2] == pytest.approx([0.5, 0.2], abs=0.06)
    assert 0.6 < found[3] < 1.7


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_row_after_a_huge_shock_has_no_wild_location(sign):
    shock = 4e4 * np.r_[np.zeros(600), 0.9 ** np.arange(400)]
    y = simulate(1000, phi=0.9, alpha=1.5, seed=8).y + shock * sign
    assert TVAR(1).filter(y).mean["location"][100:].abs().max() < 5


def test_steep_beats_are_predicted_as_well_as_by_least_squares():
    t, rng = np.arange(4000), np.random.default_rng(0)
    beats = np.cumsum(rng.uniform(160, 200, 21))[:, None]
    y = (-600 * (t - beats) * np.exp(-0.5 * ((t - beats) / 3) ** 2)).sum(axis=0)
    y += rng.normal(0, 5, len(t))
    lags = np.column_stack([np.roll(y, k) for k in range(1, 7)])
    in_hindsight = y - lags @ np.linalg.lstsq(lags, y)[0]
    assert TVAR(6).filter(y).residual[500:].abs().mean() < 1.1 * abs(in_hindsight[500:]).mean()
