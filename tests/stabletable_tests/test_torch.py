import numpy as np
import pytest
from scipy import stats

POINT = [[-2.0], [0.3], [9.0]], [0.4, 1.0, 1.8], 0.4, -0.5, 1.5


@pytest.fixture
def torch(needs):
    return needs("torch")


@pytest.fixture
def ours(torch):
    import stabletable.torch

    return stabletable.torch


def tensors(torch, values, dtype="float64"):
    return [torch.tensor(v, dtype=getattr(torch, dtype), requires_grad=True) for v in values]


def test_gradcheck(torch, ours):
    check = torch.autograd.gradcheck
    assert check(ours.logpdf, tensors(torch, POINT))
    assert check(lambda x, *law: ours.Stable(*law).cdf(x), tensors(torch, POINT))
    levels = tensors(torch, [[[0.01], [0.4], [0.9]], *POINT[1:]])
    assert check(lambda p, *law: ours.Stable(*law).icdf(p), levels, atol=1e-4)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-11), ("float32", 1e-5)])
def test_values_and_types(table, torch, ours, dtype, tolerance):
    x, alpha = tensors(torch, POINT[:2], dtype)
    value = ours.logpdf(x, alpha, *POINT[2:])
    value.sum().backward()
    wanted, gradient = table.logpdf_and_gradient(*POINT)
    assert value.dtype == alpha.grad.dtype == getattr(torch, dtype)
    np.testing.assert_allclose(value.detach(), wanted, atol=tolerance)
    np.testing.assert_allclose(alpha.grad, gradient.alpha.sum(axis=0), atol=tolerance)


def test_under_vmap_grad_and_compile(table, torch, ours):
    x, alpha = (torch.tensor(values, dtype=torch.float64).ravel() for values in POINT[:2])
    wanted, func = table.logpdf_gradient(x.numpy(), alpha.numpy()).alpha, torch.func
    np.testing.assert_allclose(func.vmap(func.grad(ours.logpdf, 1))(x, alpha), wanted)
    total = func.grad(lambda alpha: func.vmap(ours.logpdf)(x, alpha).sum())
    np.testing.assert_allclose(total(alpha), wanted)
    crossed = func.vmap(lambda alpha: ours.logpdf(x, alpha))(alpha[:2])
    np.testing.assert_allclose(crossed, table.logpdf(x.numpy(), alpha[:2, None].numpy()))
    torch.compile(ours.logpdf, backend="eager")(x, alpha.requires_grad_()).sum().backward()
    np.testing.assert_allclose(alpha.grad, wanted)


def test_a_second_derivative_is_refused(torch, ours):
    with pytest.raises(NotImplementedError, match="second derivatives"):
        torch.autograd.functional.hessian(lambda s: ours.logpdf(1, 1.5, scale=s), torch.ones(()))


def test_the_distribution(table, torch, ours):
    torch.manual_seed(0)
    law = ours.Stable(torch.tensor([0.8, 1.6]), -0.5, 1.0, 2.0).expand((3, 2))
    draws = law.sample((1000,))
    assert draws.shape == law.log_prob(draws).shape == (1000, 3, 2)
    levels = table.cdf(draws.numpy(), [0.8, 1.6], -0.5, 1, 2)
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 0.01
    np.testing.assert_allclose(law.cdf(draws), levels, atol=1e-6)
    np.testing.assert_allclose(law.mean[0], [np.nan, 1 + np.tan(0.8 * np.pi)], rtol=1e-5)
    with pytest.raises(ValueError, match="alpha"):
        ours.Stable(2.5, validate_args=True)  # torch.compile turns the default off
    assert ours.logpdf(0.0, 2.5).isnan()
