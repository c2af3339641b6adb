import re
from pathlib import Path

import numpy as np
import pytest


def blocks(page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


@pytest.mark.slow
def test_the_manuals_code_runs():
    names = {}
    for block in blocks("stabletable.md"):
        exec(block, names)
    assert names["fit"].alpha == pytest.approx(1.5, abs=0.05)
    assert names["line"].coefficients == pytest.approx([2, -1], abs=0.1)


def recipe(word):
    (block,), names = [block for block in blocks("stable-recipes.md") if word in block], {}
    exec(block, names)
    return names


def test_nuts_agrees_with_maximum_likelihood(table, needs):
    needs("numpyro")
    names = recipe("NUTS")
    draws, fit = names["chain"].get_samples(), table.regress(names["y"], names["x"])
    for found, centre, error in (
        (draws["alpha"], fit.alpha, fit.stderr["alpha"]),
        (draws["line"][:, 1], fit.coefficients[0], fit.coefficients_stderr[0]),
    ):
        assert found.mean() == pytest.approx(centre, abs=0.5 * error)
        assert found.std() == pytest.approx(error, rel=0.3)
    assert not names["chain"].get_extra_fields()["diverging"].any()


def test_the_loss_reaches_maximum_likelihood(table, needs):
    needs("torch")
    names = recipe("Adam")
    fit = table.regress(names["y"].numpy(), names["x"].numpy(), beta=0)
    found = [names["alpha"].item(), names["scale"].item(), names["network"].weight.item()]
    assert found == pytest.approx([fit.alpha, fit.scale, *fit.coefficients], rel=1e-3)


@pytest.mark.slow
def test_the_garch_finds_its_parameters():
    pytest.importorskip("arch")
    garch = recipe("GARCH")["garch"]
    assert garch.convergence_flag == 0
    assert (np.abs(garch.params - [0, 0.02, 0.06, 0.89, 1.8, -0.3]) < 3 * garch.std_err).all()


def test_truncation_and_mixture(table):
    names = recipe("Mixture")
    wild = table.cdf([-50, 0, 50], 1.3, -0.5, -1, 3, "S1")
    assert names["bounded"].cdf(0) == pytest.approx((wild[1] - wild[0]) / (wild[2] - wild[0]))
    assert names["mixture"].cdf(0) == pytest.approx(0.9 * 0.5 + 0.1 * wild[1])
