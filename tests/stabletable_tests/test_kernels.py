"""The kernels as another project uses them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import stabletable
from stabletable import kernels
from stabletable._building.regions import draw, error

CALLER = """
import numba, numpy as np, stabletable
from stabletable import kernels

@numba.njit(cache=True)
def loglik(data, z, alpha, beta, out):
    first = kernels.logpdf(data, z[0], alpha[0], beta[0])
    kernels.logpdf_batch(data, z, alpha, beta, out)
    return first, out.sum()

z = np.array([0.0, 1.0])
values = loglik(stabletable.load().data, z, np.ones(2), 0 * z, z.copy())
print(*values, len(loglik.stats.cache_hits))
"""


def run(script, **environment):
    done = subprocess.run(
        [sys.executable, script.name],
        cwd=script.parent,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return [float(word) for word in done.stdout.split()]


@pytest.mark.slow
def test_under_prange_and_fastmath(table):
    @numba.njit(parallel=True, fastmath=True)
    def each(data, z, alpha, beta):
        out = np.empty((2, z.size))
        for i in numba.prange(z.size):
            out[0, i] = kernels.logpdf(data, z[i], alpha[i], beta[i])
            kernels.logpdf_batch(
                data, z[i : i + 1], alpha[i : i + 1], beta[i : i + 1], out[1, i : i + 1]
            )
        return out

    points = draw("corners", 2000, np.random.default_rng(0))
    wanted = table.logpdf(*points)
    bad = [
        [np.nan, 1.5, 0],
        [0, np.nan, 0],
        [0, 1.5, np.nan],
        [0, 2.01, 0],
        [0, -1e300, 0],
        [0, 0.05, 0],
        [0, 1, np.inf],
        [0, 1, -1.01],
    ]
    found = each(
        table.data, *np.ascontiguousarray(np.concatenate([points, np.array(bad).T], axis=1))
    )
    assert error(found[:, :2000], wanted).max() < 1e-11
    assert np.isnan(found[:, 2000:]).all()


def test_the_tails_and_output_in_place(table):
    z, alpha, beta = draw("corners", 2500, np.random.default_rng(1))
    point = z[0], alpha[0], beta[0]
    assert kernels.logcdf(table.data, *point) == pytest.approx(table.logcdf(*point), rel=1e-12)
    assert kernels.logsf(table.data, *point) == pytest.approx(table.logsf(*point), rel=1e-12)
    wanted = table.logcdf(z, alpha, beta)
    kernels.logcdf_batch(table.data, z, alpha, beta, z)
    assert error(z, wanted).max() < 1e-12


def test_unequal_lengths_are_refused(table):
    with pytest.raises(ValueError, match="one length"):
        kernels.logpdf_batch(table.data, np.ones(3), np.ones(2), np.ones(3), np.ones(3))


@pytest.mark.slow
def test_a_callers_cache_is_used_but_not_across_an_upgrade(table, tmp_path):
    package = tmp_path / "stabletable"
    shutil.copytree(
        Path(stabletable.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    shutil.copy(table.path, package / "default.h5")
    script = tmp_path / "caller.py"
    script.write_text(CALLER)
    cauchy = [-np.log(np.pi), -np.log(2 * np.pi**2)]
    assert run(script) == pytest.approx([*cauchy, 0], abs=1e-5)
    assert run(script) == pytest.approx([*cauchy, 1], abs=1e-5)
    callee = package / "_lookup" / "shortcuts.py"
    callee.write_text(callee.read_text().replace("log_normal(density)", "log_normal(density) + 1"))
    assert run(script) == pytest.approx([cauchy[0] + 1, cauchy[1] + 2, 0], abs=1e-5)


def test_on_a_processor_without_avx_and_with_no_cache(table, tmp_path):
    points = draw("corners", 3000, np.random.default_rng(2))
    np.save(tmp_path / "points.npy", points)
    script = tmp_path / "plain.py"
    script.write_text(
        "import numpy as np, stabletable\n"
        "table, (z, alpha, beta) = stabletable.load(), np.load('points.npy')\n"
        "print(*table.logpdf(z, alpha, beta), *table.logpdf(z, 1.5), *table.logcdf(z, alpha, beta))"
    )
    # With only the notebook's locator, numba finds nowhere to write, as in a read-only install.
    found = run(script, NUMBA_CPU_NAME="generic", NUMBA_CACHE_LOCATOR_CLASSES="IPythonCacheLocator")
    wanted = [table.logpdf(*points), table.logpdf(points[0], 1.5), table.logcdf(*points)]
    assert error(np.array(found), np.concatenate(wanted)).max() < 1e-10


@pytest.mark.slow
def test_quantiles(table):
    rng = np.random.default_rng(3)
    p, (_, alpha, beta) = rng.random(1200), draw("corners", 1200, rng)
    wanted = table.ppf(p, alpha, beta)
    assert kernels.ppf(table.data, p[5], alpha[5], beta[5]) == pytest.approx(wanted[5], rel=1e-10)
    p[0], alpha[1], p[2], wanted[:3] = 1.5, 2.5, np.nan, np.nan
    kernels.ppf_batch(table.data, p, alpha, beta, p)
    np.testing.assert_allclose(p, wanted, rtol=1e-10)
