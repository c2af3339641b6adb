"""The equations of docs/channels.md in plain NumPy, slow and obvious.

Densities come from the table, and every derivative is a finite difference of them.
It takes no repeated value and no exact sum or noiseless channel, and
all channels must be present in the warm-up.
"""

import numpy as np
from scipy.special import expit, softmax

import stabletable
from stabletable.kernels import elliptical_logpdf
from tvar_filter._engine.vector import state as s

DATA, STEP, logsumexp = stabletable.load().data, 1e-5, np.logaddexp.reduce
PARTS = [s.LEVEL, s.STRETCH, s.SHAPE, s.HEED, s.FAVOUR]


def tamed(square):
    return 1e-4 + 7 * square / (7 + square)


def radial(square, alpha, d):
    """The standard law's log density at a squared radius, and its mean of 1 / (2·variance)."""
    step = STEP * (1 + square)
    at, on, further = (elliptical_logpdf(DATA, square + k * step, alpha, d) for k in range(3))
    return at, (3 * at - 4 * on + further) / step


def cases(error, shape, law):
    """The log density, and for each case its chance, residual, square, shock and two weights."""
    seen = np.flatnonzero(~np.isnan(error))
    d, error, precision = len(seen), np.nan_to_num(error), np.zeros(shape.shape)
    precision[np.ix_(seen, seen)] = np.linalg.inv(shape[np.ix_(seen, seen)])
    alpha, lone, size = 2 - 1.4 * expit(law[0]), expit(law[2]) * (d > 1), np.exp(law[3])
    found = []
    for i in [*(seen if d > 1 else []), None]:
        shock, log, own, dimension = np.zeros(len(error)), np.log1p(-lone), 0.0, d
        if i is not None:
            shock[i], dimension = precision[i] @ error / precision[i, i], d - 1
            log, own = radial(shock[i] ** 2 * precision[i, i] / size, alpha, 1)
            log += np.log(lone / d / np.sqrt(size))
        rest, sizes = error - shock, np.exp(np.exp(law[1]) * s.SPREAD)
        square = rest @ precision @ rest
        logs, weights = np.transpose([radial(square / c, alpha, dimension) for c in sizes])
        logs += np.log(s.SPREAD_SHARES) - dimension * np.log(sizes) / 2
        weight = softmax(logs) @ (weights / sizes)
        found.append((log + logsumexp(logs), rest, square / dimension, shock, weight, own / size))
    logs, *others = map(np.array, zip(*found, strict=True))
    score = logsumexp(logs) - np.linalg.slogdet(shape[np.ix_(seen, seen)])[1] / 2
    return score, precision, softmax(logs), *others


class Twin:
    def __init__(self, d, order):
        self.d, self.n, self.rows = d, d * order, 0
        self.theta, self.theta_cov = s.START.copy(), np.diag(s.VARIANCE)
        lags = np.repeat(np.arange(1, order + 1), d)
        self.covs = [np.diag(np.r_[doubt / lags, 300.0]) for doubt in s.FIRST_DOUBT]
        self.bank, self.losses = np.zeros((8, self.n + 1, d)), np.zeros((8, d + 1, 3))
        self.shapes, self.levels = np.array(5 * [np.eye(d)]), np.ones(4)
        self.sizes, self.lean, self.power = np.ones((d, 3)), np.zeros(d), np.full(d, 10.0)
        self.beliefs = [(np.zeros(self.n), np.zeros((self.n, self.n)))]
        self.kind, self.verdicts = None, np.array(2 * [[1.0, 1], [1, 1], [1, 2]])

    def predict(self, belief, theta, held=None):
        """For a slope, what depends on the settings only at second hand is `held`."""
        _, level, stretch, shape, heed, favour = np.split(theta, PARTS)
        x, heed, p = np.r_[belief[0], 1], np.exp(heed), {}
        terms = np.r_[np.log(self.levels[:3] / self.levels[3]), 1, self.lean.mean()]
        p["bare"] = self.levels[3] * np.exp(level[:5] @ terms)
        p["doubts"], p["means"] = np.array([x @ cov @ x for cov in self.covs]), x @ self.bank
        p["risks"] = held["risks"] if held else np.log1p(p["doubts"] / p["bare"])
        together = favour - self.losses[:, -1] @ heed[:3] - heed[6] * p["risks"]
        p["trust"] = softmax(together[:, None] - self.losses[:, :-1] @ heed[3:6], axis=0)
        p["mean"] = (p["trust"] * p["means"]).sum(axis=0)
        doubt = np.log1p(p["doubts"] @ p["trust"].mean(axis=1) / p["bare"])
        p["doubt"] = held["doubt"] if held else doubt
        p["level"] = p["bare"] * np.exp(level[5] * p["doubt"])
        p["base"] = np.tensordot(softmax(shape), self.shapes, 1) * (1 + 1e-9 * np.eye(self.d))
        own = np.c_[np.log(self.sizes / np.diag((held or p)["base"])[:, None] + 0.01), self.lean]
        stretch = np.exp((own - own.mean(axis=0)) @ stretch / 2)
        p["noise"] = p["level"] * np.outer(stretch, stretch) * p["base"]
        p["A"] = held["A"] if held else np.einsum("mi,mki->ik", p["trust"], self.bank)[:, :-1]
        p["joint"] = p["noise"] + p["A"] @ belief[1] @ p["A"].T
        return p

    def advanced(self, belief, p, row):
        """The Kalman filter's step for the lags."""
        seen, cross = np.flatnonzero(~np.isnan(row)), p["A"] @ belief[1]
        mean, cov = (
            np.r_[p["mean"], belief[0]],
            np.block([[p["joint"], cross], [cross.T, belief[1]]]),
        )
        gain = cov[:, seen] @ np.linalg.inv(cov[np.ix_(seen, seen)])
        mean, cov = (mean + gain @ (row - p["mean"])[seen])[: self.n], cov - gain @ cov[seen]
        cov, most = cov[: self.n, : self.n], 25 * np.resize(self.power, self.n)
        shrink = np.sqrt(np.minimum(1, most / (mean**2 + np.diag(cov) + 1e-300)))
        shrink[np.diag(cov) < 1e-10] = 1
        return mean * shrink, cov * np.outer(shrink, shrink)

    def step(self, row):
        """The row's prediction, its log score and the coefficients after it."""
        views = [self.predict(belief, self.theta) for belief in self.beliefs]
        prior = np.ones(1) if self.kind is None else softmax(np.log(self.verdicts[self.kind]))
        predicted, chances, score = views[prior.argmax()]["mean"], prior, np.nan
        if not np.isnan(row).all():
            logs = np.log(prior) + [
                cases(row - p["mean"], p["joint"], self.theta)[0] for p in views
            ]
            score, chances = logsumexp(logs), softmax(logs)
        if self.kind is not None:
            self.verdicts[self.kind] = 0.99 * self.verdicts[self.kind] + [0.05, 0.001] + chances
        belief, p, suspect = self.beliefs[chances.argmax()], views[chances.argmax()], None
        self.kind = None
        if not np.isnan(score):
            suspect = self.learn(belief, p, row)
            squares = np.minimum(row**2, 100 * self.power) + 1e-6 * np.diag(p["noise"])
            self.power += 0.02 * np.nan_to_num(squares - self.power)
        self.beliefs = [self.advanced(belief, p, r) for r in (row, suspect) if r is not None]
        return predicted, score, np.einsum("mi,mki->ik", p["trust"], self.bank)[:, :-1]

    def learn(self, belief, p, row):
        """Returns the row without its wild part, if it has one."""

        def score_at(theta):
            q = self.predict(belief, theta, p)
            return cases(row - q["mean"], q["joint"], theta)[0]

        steps = STEP * np.eye(s.SETTINGS)
        slopes = np.array([score_at(self.theta + h) - score_at(self.theta - h) for h in steps])
        error, slopes = row - p["mean"], slopes / (2 * STEP)
        _, precision, chances, rests, squares, shocks, weights, own = cases(
            error, p["joint"], self.theta
        )
        weights, own, noise_part = chances * weights, chances * own, p["noise"] @ precision
        calm = noise_part @ (weights @ rests + own @ shocks) / weights.sum()
        shared = np.minimum(own, weights) * shocks.T @ rests
        scatter = weights * rests.T @ rests + own * shocks.T @ shocks + shared + shared.T
        scatter -= p["joint"]
        scatter = noise_part @ scatter @ noise_part.T + p["noise"]
        self.learn_noise(p, error, chances @ squares / 2, scatter)
        self.learn_bank(
            np.r_[belief[0], 1], p, calm, weights.sum(), precision, np.sum(~np.isnan(row))
        )

        if self.rows > self.d + s.SETTLED:
            gain = self.theta_cov @ slopes
            self.theta_cov -= np.outer(gain, gain) / (1 + 2 * slopes @ gain)
            self.theta += gain * np.sqrt(1 + slopes @ gain) / (1 + 2 * slopes @ gain)
            self.theta += 1e-4 * (s.START - self.theta)
            self.theta_cov += 1e-4 * np.diag((s.VARIANCE - np.diag(self.theta_cov)).clip(0))
        self.rows += 1

        shock = shocks[chances.argmax()]
        wildness = shock @ precision @ shock / 80 if shock.any() else squares[-1] / 25
        if wildness < 1 or not self.n:
            return None
        self.kind = 3 * int(shock.any()) + int(wildness > 4) + int(wildness > 100)
        return np.where((shock != 0) | ~shock.any(), np.nan, row)

    def learn_noise(self, p, error, square, scatter):
        youth, base = 2 / (self.rows + 32), np.diag(p["base"])
        size, z = np.exp(np.log(base).mean()), error / np.sqrt(2 * np.diag(p["joint"]))
        self.levels += np.maximum(s.LEVEL_RATES, youth) * (p["level"] * tamed(square) - self.levels)
        self.levels *= size
        for r in (2, 3):
            self.levels[r] = min(self.levels[r], 10 * self.levels[r - 1])
        self.lean += 0.06 * (np.nan_to_num(3 * z / np.sqrt(1 + z**2 / 9)) - self.lean)
        target = np.where(np.isnan(z), base, np.diag(p["noise"]) / p["level"] * tamed(z**2))
        self.sizes += np.maximum(s.SIZE_RATES, youth) * (target[:, None] - self.sizes)
        ratio = self.sizes[:, 0] / base
        pull, rates = np.sqrt(ratio / ratio.clip(0.1, 10)), np.maximum(s.SHAPE_RATES, youth)
        self.shapes[:4] += rates[:, None, None] * (scatter / p["level"] - self.shapes[:4])
        self.shapes[4] = np.diag(np.diag(self.shapes[2]))
        self.shapes, self.sizes = self.shapes * np.outer(pull, pull) / size, self.sizes / size

    def learn_bank(self, x, p, calm, weight, precision, count):
        power = self.power / self.levels[2]
        units = 1 / np.diag(p["base"]).clip(1e-6 * power, power)
        walks, floor = (
            np.r_[np.resize(units, self.n), 30 * self.levels[3]],
            12 * np.diag(p["joint"]),
        )
        for m, cov in enumerate(self.covs):
            errors = calm + p["mean"] - p["means"][m]
            worse = (12 + errors @ precision @ errors) / (12 + calm @ precision @ calm)
            alone = 3.5 * np.log((floor + errors**2) / (floor + calm**2))
            loss = np.r_[alone, (6 + count) / 2 * np.log(worse) / np.sqrt(count)].clip(-3, 3)
            self.losses[m] += np.outer(loss, np.sqrt(s.LOSS_RATES)) - s.LOSS_RATES * self.losses[m]
            total = (self.levels[3] + 0.3 * p["bare"]) * worse / (2 * weight) + 1.01 * p["doubts"][
                m
            ]
            self.bank[m] += np.outer(cov @ x, errors) / total
            cov = (cov - np.outer(cov @ x, cov @ x) / total) / (
                1 - min(s.FORGETTING[m], 0.5 / len(x))
            )
            self.covs[m] = cov + np.diag(s.WALK[m] * walks)


def reference_vector(y, order):
    """Predictions, log scores and coefficients [row, lag − 1, to, from], after the warm-up."""
    d, first, twin = y.shape[1], y[: s.WARM_UP], Twin(y.shape[1], order)
    for _ in first:
        twin.step(np.full(d, np.nan))
    noise = np.diag(twin.predict(twin.beliefs[0], twin.theta)["noise"])
    centre, unit = np.median(first, axis=0), np.median(abs(np.diff(first, axis=0)), axis=0)
    unit, twin.power = unit / np.sqrt(noise), 10 * noise
    steps = [twin.step((row - centre) / unit) for row in y[s.WARM_UP :]]
    predicted, score, links = map(np.array, zip(*steps, strict=True))
    links = links.reshape(len(links), d, order, d).swapaxes(1, 2) * unit[:, None] / unit
    return centre + unit * predicted, score - ~np.isnan(y[s.WARM_UP :]) @ np.log(unit), links
