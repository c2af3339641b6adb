import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.figure import Figure

from tvar_filter import TVAR, plot_diagnostics, plot_forecast, plot_spectrum, simulate
from tvar_filter._plotting import canvas
from tvar_filter.published import gencaga2007

TRUTH = simulate(600, np.repeat([0.9, -0.9], 300), alpha=1.9, seed=2)
TIMES = pd.date_range("2024-03-13", periods=600, freq="250ms")


@pytest.fixture(scope="module")
def result():
    y = pd.Series(TRUTH["y"].to_numpy().copy(), TIMES, name=r"cost in $\x$")
    y.iloc[450] = 1e9
    return TVAR().filter(y)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def artist(axes, label):
    return next(child for child in axes.get_children() if child.get_label() == label)


def test_parameters_stand_on_the_datas_time_axis(result, tmp_path):
    top, *panels = result.plot(tmp_path / "a.svg", truth=TRUTH).axes
    assert [axes.get_ylabel() for axes in panels] == ["φ₁", "α", "β", "scale", "location"]
    x, y = artist(panels[0], "mean").get_data()
    np.testing.assert_array_equal(x, dates.date2num(TIMES))
    np.testing.assert_array_equal(y, result.mean["phi1"])
    band = artist(panels[0], "90% interval").get_paths()[0].vertices[:, 1]
    assert set(result.lower["phi1"]) | set(result.upper["phi1"]) == set(band)
    assert x[450] in artist(top, "anomaly").get_xdata()
    top = TVAR().smooth(result.y).plot(parameters=[]).axes[0]
    jumps = [segment[0, 0] for segment in artist(top, "change point").get_segments()]
    assert any(x[280] < jump < x[320] for jump in jumps)


def test_a_spike_does_not_flatten_the_series_and_shows_its_value(result):
    top = result.plot(parameters=[]).axes[0]
    assert np.ptp(top.get_ylim()) < 3 * np.ptp(TRUTH["y"])
    assert "1e+09" in [text.get_text() for text in top.texts]


def test_a_long_line_is_thinned_without_losing_a_peak():
    y = np.random.default_rng(0).normal(size=10**6)
    y[123_457], y[700_001], y[400_000:500_000] = 50, -60, np.nan
    axes = Figure().subplots()
    canvas.line(axes, np.arange(len(y), dtype=float), y)
    x, drawn = axes.lines[0].get_data()
    assert len(x) < 5000
    assert (np.nanmax(drawn), np.nanmin(drawn), np.isnan(drawn).sum()) == (50, -60, 1)
    assert x[np.nanargmax(drawn)] == pytest.approx(123_457, abs=1000)


@pytest.mark.parametrize(
    ("index", "label"),
    [
        (TIMES.tz_localize("Europe/Berlin"), "time (Europe/Berlin)"),
        (TIMES.where(np.arange(600) != 9), ""),
        (pd.period_range("1970", periods=600, freq="M"), ""),
        (TIMES - TIMES[0], "time (s)"),
        (TIMES[np.random.default_rng(0).permutation(600)], "value number"),
        (pd.Index([f"a{k}" for k in range(600)]), "value number"),
        (pd.MultiIndex.from_product([range(20), range(30)]), "value number"),
    ],
)
def test_any_index_gives_a_rising_axis(index, label):
    axis = canvas.TimeAxis(pd.Series(0.0, index))
    assert axis.label == label
    assert (np.diff(axis.x) >= 0).all() and axis.x[-1] > axis.x[0]


def test_the_fan_is_the_forecast(result):
    axes = plot_forecast(result, steps=8).axes[0]
    x, median = artist(axes, "median").get_data()
    np.testing.assert_array_equal(median, result.forecast(8)[0.5])
    assert x[0] == pytest.approx(dates.date2num(TIMES[-1] + TIMES.freq), abs=1e-8)


def test_the_spectrum_is_in_hertz_and_follows_the_jump(result):
    axes = plot_spectrum(result).axes[1]
    assert (axes.get_ylabel(), axes.get_ylim()) == ("frequency (Hz)", (0, 2))
    power = axes.collections[0].get_array()
    assert (power[:, 200].argmax(), power[:, 400].argmax()) == (0, len(power) - 1)


def test_diagnostics(result):
    histogram = plot_diagnostics(result).axes[0]
    expected, _ = np.histogram(result.pit.dropna(), 20, (0, 1), density=True)
    np.testing.assert_allclose([bar.get_height() for bar in histogram.containers[0]], expected)


@pytest.mark.parametrize(
    ("model", "panels"), [(TVAR(0, alpha=2, beta=0), 5), (TVAR(12), 6), (gencaga2007(), 6)]
)
@pytest.mark.slow
def test_other_models(model, panels):
    assert len(model.filter(TRUTH["y"][:100]).plot(io.BytesIO()).axes) == panels
