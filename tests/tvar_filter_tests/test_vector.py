"""`VectorTVAR`: against its plain twin and known processes, and on records as they really come."""

import functools
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import signal, stats

import tvar_filter
from tvar_filter import CheckpointError, DataError, SettingError, VectorTVAR
from tvar_filter._engine.vector import engine

pytestmark = pytest.mark.slow  # whichever comes first compiles the filter

HERE = Path(__file__).parent
LINKS = np.array(
    [[[0.9, 0, 0], [0.5, 0.4, 0], [0, 0, -0.3]], [[-0.6, 0, 0], [0, 0, 0], [0, 0.4, 0]]]
)
MIXING = np.linalg.cholesky(0.6 + 0.4 * np.eye(3))  # of Gaussian noise with a variance of 1


def simulated(length, alpha=2.0, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.standard_normal((length, 3)) @ MIXING.T
    if alpha < 2:
        scale = np.cos(np.pi * alpha / 4) ** (2 / alpha)
        y *= np.sqrt(stats.levy_stable.rvs(alpha / 2, 1, 0, scale, (length, 1), random_state=rng))
    for t in range(2, length):
        y[t] += LINKS[0] @ y[t - 1] + LINKS[1] @ y[t - 2]
    return pd.DataFrame(y, pd.date_range("2020-01-01", periods=length, freq="h"), list("abc"))


@functools.cache
def filtered():
    return VectorTVAR(2).filter(simulated(4000))


def error(result, clean, rows=slice(-500, None)):
    return abs(result.predicted.to_numpy()[:, :3] - clean.to_numpy())[rows].mean()


def holed(length=400):
    y = simulated(length, 1.7, seed=3)
    y.iloc[[30, 31, 45], 0] = y.iloc[40:42] = y.iloc[45, 1] = np.nan
    y.iloc[35, 2] += 500
    y.iloc[50] -= 80
    return y


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.slow
def test_the_engine_is_its_plain_twin(order):
    twin = runpy.run_path(str(HERE.parent / "reference_vector.py"))["reference_vector"]
    y = holed(58).to_numpy()
    result, (predicted, score, links) = VectorTVAR(order).filter(y), twin(y, order)
    assert result.predicted[:12].isna().all(axis=None)
    assert_allclose(result.predicted[12:], predicted, atol=1e-5)
    assert_allclose(result.log_score[12:], score, atol=1e-5)
    assert_allclose(result.coefficients(np.arange(12, len(y))), links, atol=1e-5)
    assert (result.glitch_probability.max() > 0.9) == bool(order)


def test_it_finds_a_known_process():
    result = filtered()
    assert_allclose(result.coefficients(), LINKS, atol=0.08)
    assert_allclose(result.correlations([-1])[0], MIXING @ MIXING.T, atol=0.07)
    assert_allclose(result.scale[1000:].mean(), 0.5**0.5, rtol=0.05)
    assert result.alpha.iloc[-1] > 1.95
    best = -stats.multivariate_normal(cov=MIXING @ MIXING.T).entropy()
    assert result.log_score[1000:].mean() == pytest.approx(best, abs=0.08)
    heavy = VectorTVAR(2).filter(simulated(4000, 1.4))
    assert heavy.alpha.iloc[-1] == pytest.approx(1.4, abs=0.15)
    assert_allclose(heavy.coefficients(), LINKS, atol=0.06)


def test_smoothing_follows_a_change_better_and_keeps_the_predictions():
    rng, link = np.random.default_rng(1), 0.8 * np.sin(np.arange(2000) / 150)
    y, size = rng.standard_normal((2000, 2)), np.exp(np.cos(np.arange(2000) / 60))
    y[:, 1] = size * y[:, 1] + link * np.roll(y[:, 0], 1)
    one, both = VectorTVAR(1).filter(y), VectorTVAR(1).smooth(y)
    misses = [np.std(r.coefficients(np.arange(2000))[:, 0, 1, 0] - link) for r in (one, both)]
    assert misses[1] < 0.8 * misses[0]
    misses = [np.log(r.scale[1] / size).std() for r in (one, both)]
    assert misses[1] < 0.8 * misses[0]
    assert_frame_equal(one.predicted, both.predicted)


def test_no_row_depends_on_a_later_one():
    y = holed()
    whole, part = VectorTVAR(2).filter(y), VectorTVAR(2).filter(y[:51])
    assert_frame_equal(whole.to_frame()[:51], part.to_frame())
    y.iloc[51] = 9.0
    assert_array_equal(VectorTVAR(2).filter(y).predicted[:52], whole.predicted[:52])


def test_units_offsets_and_the_order_of_columns_do_not_matter():
    y, units = holed(), np.array([1e-9, 1.0, 1e6])
    plain, other = VectorTVAR(2).filter(y), VectorTVAR(2).filter(((y + 50) * units)[list("cab")])
    assert_allclose(other.predicted[list("abc")] / units - 50, plain.predicted, atol=1e-6)
    assert_allclose(other.log_score + y.notna() @ np.log(units), plain.log_score, atol=1e-6)


def _sums(y):
    y["d"], y["e"] = y.a + y.b, y.a - y.c / 2


def _constant(y):
    y["d"], y["e"] = 7.0, np.nan


def _noiseless(y):
    y["d"], y["e"] = np.arange(len(y)), np.sin(np.arange(len(y)) / 7)


def _dead_for_a_while(y):
    y.iloc[500:1500, 0] = 0.0


def _late(y):
    y.iloc[:1500, 1] = np.nan


def _long_gap(y):
    y.iloc[500:2000] = np.nan


def _sentinels(y):
    y.iloc[[5, 20, 1500], 0], y.iloc[1000:1005] = 1e300, -99999.0


def _quiet_start(y):
    y.iloc[:60, 0] *= 1e-4


def _loud_start(y):
    y.iloc[:300] *= 1e5


@pytest.mark.parametrize(
    "spoil",
    [
        _sums,
        _constant,
        _noiseless,
        _dead_for_a_while,
        _late,
        _long_gap,
        _sentinels,
        _quiet_start,
        _loud_start,
    ],
)
@pytest.mark.slow
def test_it_recovers_from_what_real_records_do(spoil):
    clean = filtered().y[:3000]
    spoil(y := clean.copy())
    result = VectorTVAR(2).smooth(y)
    assert error(result, clean) < 1.04 * error(filtered(), filtered().y, slice(2500, 3000))
    assert np.isfinite(result.log_score[-500:]).all()
    assert np.isfinite(result.coefficients(np.arange(3000))).all()
    assert np.isfinite(result.forecast(3, paths=100)[["a", "b", "c"]]).all(axis=None)
    assert np.isfinite(result.coherence([-1], 5)["a", "b"]).all()
    y.iloc[2800:2803, 2] = np.nan
    assert (VectorTVAR(2).fill(y).signal.c - clean.c)[2800:2803].abs().max() < 4


def test_a_dead_channel_is_predicted_to_stay_and_is_not_scored():
    y = simulated(300).assign(d=7.0)
    result = VectorTVAR(1).filter(y)
    assert result.predicted.d.iloc[-1] == 7 and result.scale.d.iloc[-1] == 0
    assert (result.forecast(2, paths=10)["d"] == 7).all(axis=None)
    assert "Dead or still warming up at the end: d" in result.summary()
    assert result.log_score[100:].mean() > -5


def test_exact_sums_add_nothing_to_the_score_and_stand_in_for_their_parts():
    clean = filtered().y
    _sums(y := clean.copy())
    y.iloc[3000:3100, 0] = np.nan
    result = VectorTVAR(2).filter(y)
    assert (result.log_score - filtered().log_score)[500:3000].abs().median() < 0.15
    assert result.alpha.iloc[-1] > 1.95
    assert error(result, clean, slice(3000, 3100)) < 1.04 * error(
        filtered(), clean, slice(3000, 3100)
    )
    predicted = result.predicted[500:]
    assert (predicted.d - predicted.a - predicted.b).abs().mean() < 0.1


def test_sparse_counts_keep_a_scale():
    result = VectorTVAR(1).filter(np.random.default_rng(0).poisson([0.3, 0.1, 2], (2000, 3)))
    assert (result.scale[500:].median() > 0.05).all() and len(result.anomalies()) < 20


def test_anomalies_name_the_channel():
    y = filtered().y.copy()
    y.iloc[1000, 1] += 40
    y.iloc[2000] += 40
    y.iloc[3000, 2] -= 5  # ordinary alone, but not beside the others
    found = VectorTVAR(2).filter(y).anomalies().set_index("position")
    assert list(found.channel[[1000, 3000]]) == ["b", "c"] and len(found) < 12
    assert found.alone[1000] > 0.9 > 0.1 > found.alone[2000]
    assert (found.glitch_probability[[1000, 2000]] > 0.9).all()
    assert 0.003 < (filtered().tail_probability < 0.01).mean() < 0.015


def test_links_in_time_and_frequency():
    result = filtered()
    response = result.impulse_response(steps=2)
    assert_allclose(response["a"].loc[2], (LINKS[0] @ LINKS[0] + LINKS[1])[:, 0], atol=0.12)
    assert_allclose(result.impulse_response(correlated=True)["a"].loc[0], [1, 0.6, 0.6], atol=0.1)
    directed = result.partial_directed_coherence(-1, [0.0])
    whitening = (np.eye(3) - LINKS.sum(axis=0)) ** 2
    assert_allclose(
        directed.to_numpy().reshape(3, 3).T, whitening / whitening.sum(axis=0), atol=0.08
    )
    long = simulated(40_000, seed=5)
    hertz, theirs = signal.coherence(long.a.to_numpy(), long.c.to_numpy(), fs=8, nperseg=64)
    assert_allclose(result.coherence(-1, hertz[2:], rate=8)["a", "c"], theirs[2:], atol=0.1)


@pytest.mark.slow
def test_forecasts_are_joint_and_follow_the_process():
    result, y = filtered(), filtered().y.to_numpy()
    forecast = result.forecast(2, [0.05, 0.5, 0.95], dates=True)
    assert forecast.index[0] == result.y.index[-1] + pd.Timedelta("1h")
    first = LINKS[0] @ y[-1] + LINKS[1] @ y[-2]
    assert_allclose(
        forecast.xs(0.5, axis=1, level=1), [first, LINKS[0] @ first + LINKS[1] @ y[-1]], atol=0.3
    )
    assert_allclose(
        forecast["a"][0.95] - forecast["a"][0.05], 3.29 * np.array([1, 1.81**0.5]), rtol=0.12
    )
    paths = result.forecast_paths(1, 4000, seed=1)
    assert stats.spearmanr(paths["a"].iloc[0], paths["b"].iloc[0])[0] == pytest.approx(
        0.58, abs=0.07
    )
    assert_frame_equal(paths, result.forecast_paths(1, 4000, seed=1))


def test_a_portfolio_has_the_risk_of_its_correlated_parts():
    result, weights = filtered(), np.array([1.0, 2.0, 0.0])
    portfolio, spread = result.combine({"b": 2, "a": 1}), np.linalg.norm(weights @ MIXING)
    assert_allclose(portfolio.predicted, result.predicted @ weights)
    quantile, shortfall = portfolio.predictive_quantile(0.05), portfolio.expected_shortfall(0.05)
    assert quantile.equals(result.combine(weights).predictive_quantile(0.05))
    assert (quantile - portfolio.predicted)[1000:].mean() == pytest.approx(
        -1.645 * spread, rel=0.06
    )
    assert (shortfall - portfolio.predicted)[1000:].median() == pytest.approx(
        -2.06 * spread, rel=0.15
    )
    tomorrow = result.extend([np.nan] * 3).combine(weights).predictive_quantile(0.05).iloc[-1]
    assert portfolio.forecast(1, [0.05]).iloc[0, 0] == pytest.approx(tomorrow, abs=0.1 * spread)


def test_fill_is_near_the_exact_answer_with_honest_intervals():
    clean = filtered().y
    y = clean.mask(np.random.default_rng(2).random(clean.shape) < 0.03)
    y.iloc[:3, 0] = y.iloc[-3:, 1] = y.iloc[900:905] = np.nan
    found, gaps = VectorTVAR(2).fill(y), y.isna()
    assert_frame_equal(found.signal.mask(gaps), y)
    assert 0.85 < ((found.lower <= clean) & (clean <= found.upper)).to_numpy()[gaps].mean() < 0.95
    precision = np.linalg.inv(MIXING @ MIXING.T)
    exact = np.diag(precision + sum(a.T @ precision @ a for a in LINKS)) ** -0.5  # of a lone gap
    assert_allclose((found.signal - clean)[gaps].abs().median(), 0.674 * exact, rtol=0.3)


def test_fill_reads_a_channel_off_those_that_it_is_the_sum_of():
    clean = simulated(1500).assign(d=lambda y: y.a + y.b)
    y = clean.copy()
    y.iloc[1000:1050, 0] = np.nan
    assert (VectorTVAR(2).fill(y).signal - clean).abs().max(axis=None) < 0.1


def test_a_stream_is_the_filter_however_it_is_fed(tmp_path):
    y = holed().drop(holed().index[200:203])
    whole, stream = VectorTVAR(2).filter(y), VectorTVAR(2).stream()
    parts = [stream.update_many(y[:5]), stream.update_many(y[:36][list("cba")])]
    stream.save(tmp_path / "state")
    stream = pickle.loads(pickle.dumps(tvar_filter.load_stream(tmp_path / "state")))
    with pytest.raises(DataError, match="lack the channel 'c'"):
        stream.update({"a": 1, "b": 2})
    parts += [stream.update_many(y[36:200]), stream.update_many(y[200:-2])]
    assert_frame_equal(pd.concat(parts), whole.to_frame()[:-2], check_freq=False)
    stream.update(dict(y.iloc[-2][::-1]))
    step = stream.update(y.to_numpy()[-1])
    assert step.log_score == whole.log_score.iloc[-1] and stream.count == 400
    assert_array_equal(step.predicted, whole.predicted.iloc[-1])
    assert_frame_equal(
        stream.forecast(2, paths=50, dates=True), whole.forecast(2, paths=50, dates=True)
    )


@pytest.mark.parametrize("how", ["filter", "smooth"])
def test_a_result_is_saved_and_extended_whole(how, tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "KEPT_BYTES", 40_000)  # so that the matrices are thinned on the way
    y, run, rows = holed(), getattr(VectorTVAR(2), how), np.arange(400)
    run(y[:51]).save(tmp_path / "result.h5")
    longer = tvar_filter.load_result(tmp_path / "result.h5").extend(y[45:-1]).extend(y.iloc[-1])
    assert_frame_equal(longer.to_frame(), run(y).to_frame(), check_freq=False)
    assert_array_equal(longer.coefficients(rows), run(y).coefficients(rows))
    assert_array_equal(longer.coefficients(7), longer.coefficients(4))
    assert longer.smoothed == (how == "smooth")


def test_a_later_format_is_refused(tmp_path, monkeypatch):
    VectorTVAR(1).filter(holed()).save(tmp_path / "result.h5")
    monkeypatch.setattr("tvar_filter._models.vector.VERSION", 0)
    with pytest.raises(CheckpointError, match="later release"):
        tvar_filter.load_result(tmp_path / "result.h5")


def test_select_order_takes_channels():
    found = tvar_filter.select_order(simulated(1500), range(5))
    assert found.order == 2 and repr(found.model) == "VectorTVAR(order=2)"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda y: VectorTVAR(1, season=24), "no seasons"),
        (lambda y: VectorTVAR(1).filter(y, exog=y.a), "no regressors"),
        (lambda y: VectorTVAR(1).clean(y), "no clean"),
        (lambda y: VectorTVAR(1).filter(y[["a"]]), "2 to 64 channels, not 1"),
        (lambda y: VectorTVAR(1).filter(np.ones((9, 65))), "2 to 64 channels, not 65"),
        (lambda y: VectorTVAR(17).filter(np.ones((9, 64))), "allow order 16"),
        (lambda y: engine.check_size(64, 1, 10**10), "GiB"),
        (lambda y: VectorTVAR(1).filter(y[:12]), "too short"),
        (lambda y: VectorTVAR(1).filter(y[["a", "b", "a"]]), "two channels are called 'a'"),
        (lambda y: VectorTVAR(1).stream().forecast(), "no rows"),
        (lambda y: filtered().coefficients([4000]), "from 0 to 3,999"),
        (lambda y: filtered().combine({"x": 1}), "'x', which is no channel"),
        (lambda y: filtered().combine([1, 2]), "each of the 3"),
        (lambda y: filtered().combine([0, 0, 0]), "in which it moves"),
        (lambda y: filtered().extend(np.ones((2, 4))), "4 channels, not 3"),
        (lambda y: filtered().plot(kind="pie"), "kind must be one of"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((SettingError, DataError), match=words):
        call(simulated(50))


@pytest.mark.slow
def test_every_picture_names_the_channels(tmp_path):
    y = holed().rename(columns={"a": "$a_^$"})
    result = VectorTVAR(2).filter(y)
    kinds = "series scale coefficients correlations impulse_response coherence forecast"
    figures = [result.plot(tmp_path / "a.png", kind=kind) for kind in kinds.split()]
    for figure in [*figures, VectorTVAR(2).fill(y).plot(tmp_path / "a.png")]:
        first = figure.axes[0]
        assert "$a_^$" in (first.get_ylabel(), first.get_yticklabels()[0].get_text())


def test_a_run_of_one_series_imports_none_of_it():
    program = (
        "import sys, tvar_filter as t; t.select_order(t.simulate(200).y, [1]);"
        "print([name for name in sys.modules if name.startswith('tvar') and 'vector' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_far_forecasts_allow_for_bursts_that_recur():
    rng, t = np.random.default_rng(0), np.arange(2600)
    swell = np.exp(-0.5 * ((t % 150 - 75) / 15) ** 2)
    y = np.outer(swell, [30, -20]) + rng.normal(size=(len(t), 2))
    inside = []
    for origin in range(1200, 2400, 70):
        bands = VectorTVAR(2).filter(y[:origin]).forecast(200, [0.05, 0.95], paths=400)
        low, high = bands.to_numpy().reshape(200, 2, 2).T
        truth = y[origin : origin + 200].T
        inside.append(((low <= truth) & (truth <= high))[:, 50:].mean())
    assert 0.85 < np.median(inside) < 0.95 and np.mean(inside) > 0.75
