"""The engine against docs/model.md in plain NumPy, over whole series."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tvar_filter import TVAR, simulate
from tvar_filter._engine.default import prior

HERE = Path(__file__).parent
reference_filter = runpy.run_path(str(HERE / "reference_filter.py"))["reference_filter"]


def jumps():
    phi, scale = (lambda t: np.where(t < 130, 0.9, -0.5)), (lambda t: np.where(t < 250, 1, 8))
    return simulate(400, phi, alpha=1.3, beta=0.4, scale=scale, seed=1).y.to_numpy(), 1, None


def a_sharp_peak():
    return simulate(200, 0.3, alpha=0.6, beta=0.7, seed=6).y.to_numpy(), 1, None


def a_needle():
    return simulate(150, 0.3, alpha=0.35, beta=0.4, seed=6).y.to_numpy(), 1, None


def gaps_and_glitches():
    y = simulate(350, [1.2, -0.5, 0.1], alpha=1.7, location=20, seed=2).y.to_numpy().copy()
    y[[80, 82, 150]] = y[200:230] = np.nan
    y[[120, 152, 270, 271]] += [300, -1e4, 80, 1e6]
    return y, 3, None


def ties_a_stuck_sensor_and_a_change_of_gain():
    y = simulate(350, 0.6, scale=2, location=10, seed=3).y.to_numpy().round()
    y[120:150] = y[119]
    y[220:] = simulate(130, 0.6, scale=1e-3, seed=4).y
    return y, 1, None


def a_closed_market():
    y = simulate(260, 0.0, alpha=1.8, seed=7).y.to_numpy() * (np.arange(260) % 7 < 5)
    return np.r_[y[:130], y[130:].cumsum()], 1, None


def regressors(order=1):
    exog = np.c_[np.random.default_rng(5).normal(100, 5, 170), 1e-4 * (np.arange(170) % 100 > 70)]
    y = simulate(170, 0.5, location=exog @ [0.4, 5e4], seed=5).y.to_numpy().copy()
    y[140:143] = np.nan
    return y, order, exog


def too_many_lags_for_trends():
    return regressors(prior.MOST_TRENDS + 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        jumps,
        a_sharp_peak,
        a_needle,
        gaps_and_glitches,
        ties_a_stuck_sensor_and_a_change_of_gain,
        a_closed_market,
        regressors,
        too_many_lags_for_trends,
    ],
)
def test_the_engine_follows_the_page(case):
    y, order, exog = case()
    ours, plain = TVAR(order).filter(y, exog=exog), reference_filter(y, order, exog)
    later, close = slice(50, None), {"rtol": 1e-6, "atol": 1e-7}
    assert_allclose(ours.mean[later], np.stack(plain["mean"])[later], **close)
    assert_allclose(ours.std.iloc[later, :order], np.stack(plain.phi_std)[later], **close)
    assert_allclose(ours.std.scale, plain.scale_std, **close)
    assert_allclose(ours.glitch_probability, plain.glitch_probability, **close)
    assert_allclose(ours.recent_change, plain.recent_change, **close)
    # The engine interpolates the law's median on a grid.
    assert (abs(ours.predicted - plain.predicted) / plain.width)[later].max() < 1e-3
    slack = 10 if case is a_needle else 1  # a needle feels the engine's interpolated median
    assert_allclose(ours.log_score[later], plain.log_score[later], atol=slack * 1e-3)
    assert_allclose(ours.pit[later], plain.pit[later], atol=slack * 1e-4)
    if case is jumps:
        assert plain.recent_change[170] > 0.9 > 0.2 > plain.recent_change[200]
    if case is gaps_and_glitches:
        assert (plain.glitch_probability[[120, 152, 271]] > 0.9).all()


def test_the_page_has_every_constant_with_its_value():
    page = (HERE.parent / "docs/model.md").read_text(encoding="utf-8")
    names = {name for name in vars(prior) if name.isupper() and not name.startswith("_")}
    assert names | {*prior.Linear._fields, *prior.Noise._fields} <= set(re.findall(r"\w+", page))
    for name in names - {"LINEAR", "NOISE", "HAZARDS", "LEAPS"}:
        value = "/".join(f"{number:.3g}" for number in np.atleast_1d(getattr(prior, name)))
        assert re.search(rf"`{name}` {re.escape(value)}[, ]", page), name
