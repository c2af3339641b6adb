"""A model's settings: lags, repr, and what a run remembers of them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from tvar_filter import TVAR, Constant, Drifting, SettingError, simulate
from tvar_filter._spec import spectrum
from tvar_filter._spec.arguments import from_settings, to_settings
from tvar_filter.published import djuric2002, gencaga2007

NAMES = {f.__name__: f for f in (TVAR, Constant, Drifting, djuric2002, gencaga2007)}
CALLS = [
    "TVAR(order=1)",
    "TVAR(lags=[1, 2, 24], phi=(0.5, Constant(prior=None), Drifting(rate=0.1, prior=None)))",
    "TVAR(order=0, noise='student_t', df=4.0, location=0.0, exog_coefficients=(1.0, 2.0))",
    "TVAR(order=2, glitches=False)",
    "gencaga2007(order=1, forgetting=0.9)",
    "gencaga2007(order=2, forgetting=0.8, particles=50, alpha_variance=0.001, "
    "alpha_prior=(1.0, 2.0), beta=0.0, dispersion_prior=(1.0, 2.0), resample_below=0.5)",
    "djuric2002(order=1, forgetting=0.95)",
    "djuric2002(order=1, forgetting=0.95, noise='stable', alpha=1.5, scale=2.0)",
    "djuric2002(order=1, forgetting=0.95, phi_prior=(0.0, 2.0), outlier_share=0.2)",
]


@pytest.mark.parametrize("call", CALLS)
def test_repr_is_the_call_that_made_the_model(call):
    assert repr(eval(call, NAMES)) == call


@pytest.mark.parametrize("call", CALLS)
def test_settings_survive_json_and_pickle(call):
    model = eval(call, NAMES)
    stored = json.loads(json.dumps(to_settings(model._spec)))
    assert repr(type(model)._of(from_settings(stored))) == call
    assert repr(pickle.loads(pickle.dumps(model))) == call


def test_lags_are_sorted_with_their_coefficients():
    model = TVAR(lags=np.array([24, 1]), phi=[0.1, 0.7])
    assert (model.lags, model.order) == ((1, 24), 24)
    assert list(model._spec.parameters().items())[:2] == [("phi1", 0.7), ("phi24", 0.1)]
    assert repr(TVAR(lags=range(1, 4))) == "TVAR(order=3)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lags": 3}, "a list such as"),
        ({"lags": [0, 1]}, "a lag must be from 1"),
        ({"lags": [1.5]}, "whole number"),
        ({"lags": [1, 2, 2]}, "2 more than once"),
        ({"lags": range(1, 300)}, "at most 256"),
        ({"lags": [24], "order": 1}, "not both"),
        ({"lags": [1, 24], "phi": [0.5]}, "2 entries"),
    ],
)
def test_wrong_lags_are_refused(arguments, message):
    with pytest.raises(SettingError, match=message):
        TVAR(**arguments)


def test_spectrum_and_poles_of_a_seasonal_lag():
    mean = pd.DataFrame({"phi4": [0.5], "scale": [2.0]})
    power = spectrum.spectrum(mean, [4], [0, 0.125, 0.25], None, None)
    np.testing.assert_allclose(power.iloc[0], [16, 4 / 1.5**2, 16])
    poles = spectrum.poles(mean, [4], None, None)
    np.testing.assert_allclose(poles["pole"] ** 4, [0.5] * 4, atol=1e-12)
    np.testing.assert_allclose(sorted(poles["frequency"].abs()), [0, 0.25, 0.25, 0.5], atol=1e-12)


def test_changing_a_model_changes_its_next_run_alone():
    y, model = simulate(200, [0.6], seed=1).y, TVAR(1)
    result, stream, untouched = model.filter(y), model.stream(), TVAR(1).filter(y)
    assert result.model is model
    model.order, model.noise, model.glitches = 2, "gaussian", False
    assert repr(model) == "TVAR(order=2, noise='gaussian', glitches=False)"
    assert list(model.filter(y).mean) == ["phi1", "phi2", "scale", "location"]

    assert repr(result.model) == repr(stream.model) == "TVAR(order=1)"
    assert result.summary() == untouched.summary()
    for ask in (
        lambda r: r.predictive_quantile(0.01),
        lambda r: r.forecast(3, paths=50),
        lambda r: r.spectrum(5),
        lambda r: r.s1_mean,
    ):
        assert ask(result).equals(ask(untouched))
    assert stream.update_many(y)[50:].equals(untouched.to_frame()[50:])
    with pytest.raises(SettingError, match="resample_below"):
        model.resample_below = 2
