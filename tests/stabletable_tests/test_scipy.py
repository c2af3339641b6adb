import pickle

import numpy as np
import pytest
from scipy import stats

from stabletable import levy_stable


@pytest.fixture(params=["S1", "S0"], autouse=True)
def parameterization(request, monkeypatch):
    for law in (levy_stable, stats.levy_stable):
        monkeypatch.setattr(law, "parameterization", request.param)
    return request.param


@pytest.mark.parametrize("shape", [(1.5, 0.5), (1, -0.5), (0.7, 0.2), (2, 0)])
def test_it_agrees_with_scipy(shape):
    x, law = np.array([-4, 0.3, 6]), (*shape, 1, 3)
    for name in ("pdf", "cdf"):
        ours, theirs = (
            getattr(source, name)(x, *law) for source in (levy_stable, stats.levy_stable)
        )
        np.testing.assert_allclose(ours, theirs, rtol=2e-5)
    ours, theirs = (
        source.rvs(*law, size=50, random_state=7) for source in (levy_stable, stats.levy_stable)
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_every_method_is_of_the_same_law_at_alpha_one():
    law = levy_stable(1, -0.5, loc=1000, scale=100)
    low, high = law.interval(0.8)
    assert (law.cdf(low), law.sf(high), law.cdf(law.median())) == pytest.approx((0.1, 0.1, 0.5))
    assert law.logpdf(low) == pytest.approx(np.log(law.pdf(low)))
    assert stats.kstest(law.rvs(2000, random_state=0), law.cdf).pvalue > 0.01


def test_a_frozen_law_keeps_its_parameterization(parameterization):
    law = levy_stable(1.3, beta=0.8)
    before = law.pdf(0)
    levy_stable.parameterization = "S0" if parameterization == "S1" else "S1"
    assert law.parameterization == parameterization
    assert law.pdf(0) == before == pickle.loads(pickle.dumps(law)).pdf(0)
    law.parameterization = levy_stable.parameterization
    assert law.pdf(0) == levy_stable.pdf(0, 1.3, 0.8) != before


def test_moments(parameterization):
    assert levy_stable.stats(2, 0, 1, 3, moments="mvsk") == (1, 18, 0, 0)
    assert levy_stable.mean(1.5, 1) == (0 if parameterization == "S1" else pytest.approx(1))
    assert np.isnan(levy_stable.mean(0.9, 0))
    assert levy_stable.var(1.5, 0) == np.inf


def test_fit():
    sample = levy_stable.rvs(1.4, 0.5, 2, 3, 3000, random_state=1)
    assert levy_stable.fit(sample) == pytest.approx((1.4, 0.5, 2, 3), rel=0.2)
    assert levy_stable.fit(sample, 1.1, 0, f0=1.4, floc=2)[::2] == (1.4, 2)
    assert levy_stable.nnlf(levy_stable.fit(sample), sample) < levy_stable.nnlf(
        (1.4, 0.5, 2, 3), sample
    )
    with pytest.raises(TypeError, match="Unknown"):
        levy_stable.fit(sample, fgamma=1)


def test_impossible_parameters_give_nan():
    found = levy_stable.pdf(0, [1.5, 2.5, 1.5, 1], [0, 0, 2, 0], scale=[1, 1, 1, -1])
    assert np.isnan(found).tolist() == [False, True, True, True]
    assert np.isnan(levy_stable.ppf(2, 1.5, 0))


def test_a_one_sided_law_has_an_end(parameterization):
    end = 3 if parameterization == "S1" else 1
    assert levy_stable.ppf(0, 0.5, 1, 3, 2) == end
    assert levy_stable(0.5, 1, 3, 2).support() == (end, np.inf)
    assert levy_stable.isf(0, 0.5, -1, -3, 2) == -end
    assert levy_stable.ppf(0, [1, 0.5], [1, 0.99]).tolist() == [-np.inf, -np.inf]


def test_scipys_general_fit():
    sample = levy_stable.rvs(1.4, 0.5, size=200, random_state=2)
    found = stats.fit(levy_stable, sample)
    assert found.params[:2] == pytest.approx(
        levy_stable.fit(sample, floc=0, fscale=1)[:2], abs=0.01
    )


@pytest.mark.slow
def test_a_censored_fit_needs_no_guess():
    sample = levy_stable.rvs(1.4, 0.5, 2, 3, 1500, random_state=3)
    censored = stats.CensoredData.right_censored(np.minimum(sample, 12), sample > 12)
    assert levy_stable.fit(censored) == pytest.approx(levy_stable.fit(sample), rel=0.15)


@pytest.mark.parametrize(
    ("names", "keywords"),
    [
        ("pdf logpdf cdf logcdf sf logsf", {"x": 0.4}),
        ("ppf isf", {"q": 0.3}),
        ("interval", {"confidence": 0.5}),
        ("moment", {"order": 0}),
        ("stats", {"moments": "v"}),
        ("median var std support", {}),
        ("rvs", {"size": 3, "random_state": 0}),
    ],
)
def test_every_argument_goes_by_scipys_keyword(names, keywords):
    law = {"alpha": 1.5, "beta": 0.2, "loc": 1, "scale": 2}
    for name in names.split():
        wanted = getattr(stats.levy_stable, name)(**keywords, **law)
        np.testing.assert_allclose(getattr(levy_stable, name)(**keywords, **law), wanted, 2e-5)
        np.testing.assert_allclose(getattr(levy_stable(**law), name)(**keywords), wanted, 2e-5)


def test_the_likelihood_goes_by_keyword():
    sample = levy_stable.rvs(1.4, 0.5, size=300, random_state=1)
    theta = levy_stable.fit(data=sample, method="MLE", loc=0, scale=1, fbeta=0.5)
    assert levy_stable.nnlf(theta=theta, x=sample) == pytest.approx(
        -levy_stable.logpdf(sample, *theta).sum()
    )
