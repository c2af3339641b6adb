"""Each phase of the default filter's step, against a plain NumPy twin."""

import numba
import numpy as np
import pytest
from scipy import integrate, linalg, optimize, stats

import stabletable
from tvar_filter import TVAR, simulate
from tvar_filter._engine.old import correction, drift, history, jumps, lanes, prediction, summary
from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old import prior as _prior
from tvar_filter._engine.old.laws import OVERHANG

DRIFT, RECENTRE, PROJECT, CONVOLVE, LINEAR, NOISE, SUMMARIZE, REMEMBER, BIRTHS, PREDICT = range(10)
ORDER, LINEAR_SIZE, SIZE = 3, 4, 7


@numba.njit(error_model="numpy")
def phase(address, which, value):
    run = at.run_at(address)
    if which == DRIFT:
        drift.drift(run)
    elif which == RECENTRE:
        drift.recentre(run, value)
    elif which == PROJECT:
        for b in range(run.blocks):
            drift.project(run, b)
    elif which == CONVOLVE:
        correction.convolve(run, value)
    elif which == LINEAR:
        correction.update_linear(run, value)
    elif which == NOISE:
        correction.update_noise(run)
    elif which == SUMMARIZE:
        summary.summarize_mixture(run, lanes.doubles(run.output))
    elif which == PREDICT:
        prediction.predict(run, value, lanes.doubles(run.output))
    elif which == REMEMBER:
        history.remember(run, value)
    else:
        jumps.give_birth(run, value, 0.0)


@pytest.fixture
def run():
    stream = TVAR(ORDER).stream(seed=1, particles=32)
    stream.update_many(simulate(120, [0.5, -0.3, 0.2], beta=0.4, location=1, seed=2).y)
    return stream._engine.run


def row(run, number):
    return run.particles()[:, number].ravel().copy()


def put(run, number, values):
    run.particles()[:, number] = np.broadcast_to(values, run["count"]).reshape(-1, 8)


def gaussians(run):
    state = run.state()
    covariances = np.zeros((run["count"], SIZE, SIZE))
    i, j = np.tril_indices(SIZE)
    covariances[:, i, j] = covariances[:, j, i] = state["linear_covariance"].T
    return state["linear_mean"].T, covariances


def scale_gaussians(run):
    names = [["SCALE_VAR", "SCALE_TREND_COV", "SCALE_BURST_COV"]]
    names += [["SCALE_TREND_COV", "TREND_VAR", "TREND_BURST_COV"]]
    names += [["SCALE_BURST_COV", "TREND_BURST_COV", "BURST_VAR"]]
    covariances = np.array([[row(run, getattr(at, name)) for name in line] for line in names])
    return np.array([row(run, at.LOG_SCALE + k) for k in range(3)]).T, covariances.T


def bounded(unbounded, low, high):
    share = (1 + 2 * OVERHANG) / (1 + np.exp(-unbounded)) - OVERHANG
    return np.clip(low + (high - low) * share, low, high)


def test_drift_is_the_kalman_time_update(run):
    rates = dict(zip(_prior.RATES, np.linspace(0.01, 0.1, 10), strict=True))
    for k, rate in enumerate(rates.values()):
        put(run, at.RATES + k, rate)
    for _ in range(3):  # so that no covariance is zero
        phase(run.address, DRIFT, 0.0)
    (means, covariances), (scales, scale_covariances) = gaussians(run), scale_gaussians(run)
    shape_var = row(run, at.SHAPE_VAR + 1)
    phase(run.address, DRIFT, 0.0)

    keep, last = run["scale_trend_memory"], run["burst_memory"]
    move = np.array([[1, 1, last - 1], [0, keep, 0], [0, 0, last]])
    steps = np.diag([rates["scale_walk"] ** 2, rates["scale_bend"] ** 2, 0])
    steps += rates["scale_flicker"] ** 2 * np.outer([1, 0, 1], [1, 0, 1])
    np.testing.assert_allclose(scale_gaussians(run)[0], scales @ move.T, atol=1e-13)
    expected = move @ scale_covariances @ move.T + steps
    np.testing.assert_allclose(scale_gaussians(run)[1], expected, atol=1e-13)
    grown = shape_var + (shape_var < 2) * rates["second_shape_walk"] ** 2
    np.testing.assert_allclose(row(run, at.SHAPE_VAR + 1), grown)

    move = np.diag([1] * LINEAR_SIZE + [run["phi_trend_memory"]] * ORDER)
    move += np.eye(SIZE, k=LINEAR_SIZE)
    steps = [rates["phi_walk"]] * ORDER + [0] + [rates["phi_bend"]] * ORDER
    expected = move @ covariances @ move.T
    fades = np.trace(expected[:, :ORDER, :ORDER], axis1=1, axis2=2) < 0.3 * ORDER
    expected[fades, :ORDER, :ORDER] *= 1 + rates["phi_fade"]
    expected += np.diag(steps) ** 2
    expected[:, ORDER, ORDER] += (rates["location_walk"] * np.exp(row(run, at.LOG_SCALE))) ** 2
    trend = (means @ move.T)[:, LINEAR_SIZE:].sum(axis=1)
    turn = ORDER * rates["phi_walk"] ** 2 + run["trend_span"] * trend**2
    expected[:, ORDER, ORDER] += turn * (run["level_doubt"] * run["spread"]) ** 2
    np.testing.assert_allclose(gaussians(run)[0], means @ move.T, atol=1e-13)
    np.testing.assert_allclose(gaussians(run)[1], expected, atol=1e-13)


def test_the_phases_are_vector_code_that_allocates_nothing(run):
    phase(run.address, PROJECT, 0.0)
    code = phase.inspect_llvm(phase.signatures[0])
    assert code.count("<8 x double>") > 1000
    assert "NRT_MemInfo_alloc" not in code


def test_a_new_level_leaves_the_prediction_as_it_was(run):
    phase(run.address, PROJECT, 0.0)
    before, (_, covariances) = [row(run, at.CENTRE), row(run, at.LINEAR_VAR)], gaussians(run)
    phase(run.address, RECENTRE, run["level"] + 7)
    phase(run.address, PROJECT, 0.0)
    np.testing.assert_allclose([row(run, at.CENTRE), row(run, at.LINEAR_VAR)], before, rtol=1e-9)
    move = np.eye(SIZE)
    move[ORDER, :ORDER] = 7
    np.testing.assert_allclose(gaussians(run)[1], move @ covariances @ move.T, atol=1e-11)


def test_projection_and_the_linear_update_are_the_kalman_filters(run):
    means, covariances = gaussians(run)
    for k in range(ORDER):
        put(run, run["rejected_row"] + k, 0.0)
    x = np.r_[run.arrays["lags"][:ORDER] - run["level"], 1, np.zeros(ORDER)]
    phase(run.address, PROJECT, 0.0)
    variances = covariances @ x @ x
    np.testing.assert_allclose(row(run, at.CENTRE), run["level"] + means @ x)
    np.testing.assert_allclose(row(run, at.LINEAR_VAR), variances)
    put(run, at.SHIFT, 0.7)
    put(run, at.SHRINK, 0.4)
    phase(run.address, LINEAR, 0.0)
    gain = covariances @ x / np.sqrt(variances)[:, None]
    np.testing.assert_allclose(gaussians(run)[0], means + 0.7 * gain, atol=1e-13)
    expected = covariances - 0.6 * gain[:, :, None] * gain[:, None]
    np.testing.assert_allclose(gaussians(run)[1], expected, atol=1e-12)


@pytest.mark.parametrize("unbounded_alpha", [-1.0, 0.0, 1.0, 3.0, 6.0])
def test_the_convolution_matches_a_fine_grid(run, unbounded_alpha):
    ratios = np.repeat([0.03, 0.2, 0.6, 1.0, 3.0, 10.0, 100.0, 1e4], 4)
    z = np.tile([0.0, 0.8, -2.0, 3.5], 8) * np.hypot(ratios, 1)
    for number, values in {
        at.CENTRE: -z,
        at.LINEAR_VAR: ratios**2,
        at.SHAPE: unbounded_alpha,
    }.items():
        put(run, number, values)
    for number in (at.LOG_SCALE, at.STRETCH):
        put(run, number, 0.0)
    put(run, at.SHAPE + 1, 0.8)
    phase(run.address, CONVOLVE, 0.0)
    noise = np.sinh(np.linspace(-13, 13, 40_001))
    density = stabletable.load().pdf(noise, bounded(unbounded_alpha, 0.1, 2), bounded(0.8, -1, 1))
    for i, (residual, ratio) in enumerate(zip(z, ratios, strict=True)):
        term = (residual - noise) / ratio
        joint = density * stats.norm.pdf(term) / ratio
        mass, first, second = (integrate.trapezoid(joint * term**k, noise) for k in range(3))
        assert row(run, at.LOG_LIKELIHOOD)[i] == pytest.approx(np.log(mass), abs=0.12)
        assert row(run, at.SHIFT)[i] == pytest.approx(first / mass, abs=0.12)
        variance = second / mass - (first / mass) ** 2
        assert row(run, at.SHRINK)[i] == pytest.approx(variance, rel=0.25, abs=0.01)


def test_the_noise_update_matches_the_posterior_on_a_grid(run):
    noise, alpha, beta = np.linspace(-9, 9, 32), 0.7, -0.4
    fields = {at.SHAPE: alpha, at.SHAPE + 1: beta, at.LOG_SCALE: 0.0, at.NOISE: noise}
    fields |= {at.SHAPE_VALUE: bounded(alpha, 0.1, 2), at.SHAPE_VALUE + 1: bounded(beta, -1, 1)}
    fields |= dict.fromkeys([at.SHAPE_VAR, at.SHAPE_VAR + 1, at.SCALE_VAR], 0.01)
    for number, values in (fields | {at.RATIO: 0.0}).items():
        put(run, number, values)
    phase(run.address, NOISE, 0.0)
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    a, b, s = grid = np.meshgrid(
        alpha + 0.1 * nodes, beta + 0.1 * nodes, 0.1 * nodes, indexing="ij"
    )
    prior = np.einsum("i,j,k", weights, weights, weights)
    for i, value in enumerate(noise):
        posterior = prior * stabletable.load().pdf(
            value, bounded(a, 0.1, 2), bounded(b, -1, 1), scale=np.exp(s)
        )
        rows = [
            (at.SHAPE, at.SHAPE_VAR),
            (at.SHAPE + 1, at.SHAPE_VAR + 1),
            (at.LOG_SCALE, at.SCALE_VAR),
        ]
        for axis, (mean_row, variance_row) in zip(grid, rows, strict=True):
            mean = np.average(axis, weights=posterior)
            assert row(run, mean_row)[i] == pytest.approx(mean, abs=1e-3)
            variance = np.average((axis - mean) ** 2, weights=posterior)
            assert row(run, variance_row)[i] == pytest.approx(variance, rel=0.01)


def test_the_summary_has_the_mixtures_moments_and_quantiles(run):
    rng = np.random.default_rng(0)
    weights, means = rng.dirichlet(np.ones(32)), rng.standard_t(3, 32)
    deviations = rng.uniform(0.3, 1, 32)
    put(run, at.WEIGHT, weights)
    put(run, run["view_row"], means)
    put(run, run["view_row"] + 1, deviations**2)
    run.attach(output=run.new_output(1))
    run.arrays["allowance"][:] = 1
    phase(run.address, SUMMARIZE, 0.0)
    mean, std, lower, upper = run.arrays["output"][0, at.ESTIMATES :: run["parameters"]]
    assert mean == pytest.approx(weights @ means)
    assert std**2 == pytest.approx(weights @ (deviations**2 + (means - mean) ** 2))
    for end, probability in ((lower, 0.05), (upper, 0.95)):
        exact = optimize.brentq(
            lambda x, p=probability: weights @ stats.norm.cdf(x, means, deviations) - p, -30, 30
        )
        assert end == pytest.approx(exact, abs=0.01 * std)


def test_doubt_about_imputed_lags_is_a_kalman_filters(run):
    phi = run.arrays["phi"]
    move, errors = linalg.companion(np.r_[1, -phi]), np.zeros((ORDER, ORDER))
    for missing in (True, True, False, True, False, False, False, False):
        phase(
            run.address,
            REMEMBER,
            np.nan if missing else np.random.default_rng(run["time"]).normal(),
        )
        errors = move @ errors @ move.T + np.diag([1, 0, 0])
        if not missing:
            errors -= np.outer(errors[0], errors[0]) / errors[0, 0]
        assert run["doubt"] == pytest.approx(phi @ errors @ phi, abs=1e-12)


def test_births_add_their_prior_weight_and_keep_the_rest_unbiased(run):
    state, shares = run.state(), []
    state["jump_times"][2] = state["jump_times"][1] = -np.arange(1, 33)  # marks each lineage
    for key in range(2000):
        run.restore(state | {"key": key, "time": 121})
        phase(run.address, BIRTHS, np.nan)
        weights, young = row(run, at.WEIGHT), row(run, at.JUMP_TIME) == 121
        lineage = (-1 - row(run, at.JUMP_TIME + 2)).astype(int)
        shares.append(np.bincount(lineage[~young], weights[~young], 32))
        born = run["phi_jumps"] + run["scale_jumps"] + run["joint_jumps"] + run["phi_restarts"]
        born += 3 * run["shape_jumps"]
        assert weights[young].sum() == pytest.approx(born * weights[~young].sum())
    error = np.std(shares, axis=0) / np.sqrt(len(shares))
    slack = 1e-4  # a lighter particle may never survive, which hides its standard error
    assert (abs(np.mean(shares, axis=0) - state["weight"][0]) <= 4.5 * error + slack).all()


def test_rounding_does_not_choose_among_particles_of_equal_weight(run):
    state, born = run.state(), []
    state["favour"][:] = 1
    for seed in range(5):
        state["weight"][:] = np.random.default_rng(seed).normal(1, 1e-15, 32) / 32
        run.restore(state)
        phase(run.address, BIRTHS, np.nan)
        born.append(np.flatnonzero(row(run, at.JUMP_TIME) == run["time"]).tolist())
    assert born == [born[0]] * 5


@pytest.mark.parametrize("start", np.linspace(-1, 1, 21))
def test_the_median_of_a_split_prediction_is_right(run, start):
    """As after a reading that half of the particles take for a glitch."""
    far = np.arange(32) < 15
    put(run, at.WEIGHT, np.where(far, 15.1 / 15, 16.9 / 17) / 32)
    put(run, at.CENTRE, np.where(far, 6000, 0))
    put(run, at.LINEAR_VAR, np.where(far, 4e6, 0))
    output = run.new_output(1)
    run.attach(output=output)
    run.set(median_offset=start, probability=0.0)
    phase(run.address, PREDICT, np.nan)
    mixture = run.arrays["mixture"].reshape(-1, prediction.MIXTURE_ROWS, 8).transpose(1, 0, 2)
    weight, centre, scale, alpha, beta = mixture[:5].reshape(5, -1)
    below = weight @ stabletable.load().cdf(run["predicted"], alpha, beta, centre, scale)
    assert below == pytest.approx(0.5, abs=0.005)
