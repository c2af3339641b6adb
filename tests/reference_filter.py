"""docs/model.md in plain NumPy: slow, obvious, and sharing only its constants with the engine.

It has stable noise and learns every parameter. It works in the series' own units, and leaves out
the guards against overflow.
"""

import copy
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

import stabletable
from tvar_filter._engine.default import prior as k

TABLE = stabletable.load()
LOW, HIGH = np.transpose([TABLE.alpha_range, TABLE.beta_range])
USUAL = np.array([0.71, 0.5]) + k.OFF_CENTRE
BASE, ALPHA, BETA, TREND, BURST, LEVERAGE = range(6)
PLACES, LOG_SCALE = [ALPHA, BETA], np.array([1.0, 0, 0, 0, 1, 0])
STARTUP = 50


def spread_of(values):
    distances = abs(values - np.median(values))
    return max(np.median(distances), distances[distances > 0].min()) if distances.any() else 0.0


def shapes_at(places):
    return LOW + (HIGH - LOW) * np.clip(places, 0, 1)


def clipped_mean(mean, deviation):
    return (np.clip(mean - deviation, 0, 1) + np.clip(mean + deviation, 0, 1)) / 2


def inner_mean(mean, deviation):
    softness = k.SOFTNESS * deviation**2
    return (1 + np.sqrt(mean**2 + softness) - np.sqrt((1 - mean) ** 2 + softness)) / 2


def anchoring(alpha):
    """The share of the peak's place that is predicted, and the anchor for a beta of 1."""
    share = np.clip((k.ANCHORED_BELOW - alpha) / k.ANCHORING_RANGE, 0, 1)
    return share, -share * np.polyval([2 / 15, 0, 1 / 3, 0, 1, 0], np.pi * alpha / 2)


def peak_width(alpha):
    return np.exp(k.SHARPENING * np.minimum(1 - 1 / alpha, 0))


def is_atom(numbers, value, fuzz):
    away = np.array(numbers) - value
    others = away[abs(away) > fuzz]
    near = np.sum(abs(others) < 1.5 * abs(others).min(initial=np.inf))
    sides = min(np.sum(others < 0), np.sum(others > 0))
    return len(away) - len(others) > k.IDLE_TIES * near + 1 and sides >= k.IDLE_SIDES


def counted(weights):
    excess = np.maximum(weights - k.NEGLIGIBLE, 0)
    return excess / excess.sum()


class Gaussian:
    def __init__(self, mean, cov):
        self.mean, self.cov = np.array(mean, float), np.array(cov, float)

    def mapped(self, matrix, shift=0.0, variances=0.0):
        """The law of matrix·state + shift + independent Gaussian steps."""
        steps = np.diag(variances + np.zeros(len(matrix)))
        return Gaussian(matrix @ self.mean + shift, matrix @ self.cov @ matrix.T + steps)

    def put_back(self, index, change):
        deviation = np.sqrt(self.cov[index, index])
        move = np.clip(change / deviation, -k.MOST_MOVE, k.MOST_MOVE) * self.cov[index] / deviation
        move[index] = change
        self.mean = self.mean + move


def merged(weights, gaussians):
    weights = np.divide(weights, np.sum(weights))
    mean = sum(w * g.mean for w, g in zip(weights, gaussians, strict=True))
    covs = [g.cov + np.outer(g.mean - mean, g.mean - mean) for g in gaussians]
    return Gaussian(mean, np.tensordot(weights, covs, 1))


def joined(held, old, arriving, new, keeps_sharp):
    """The two merged, or the heavier if they lie far apart, or if the new would drown the old."""
    own, theirs = np.diag(old.cov), np.diag(new.cov)
    drowns = keeps_sharp and np.any((theirs > k.VAGUE**2 * own) & (own > 0))
    if drowns or np.any((old.mean - new.mean) ** 2 > k.FAR * (own + theirs) + 1e-30):
        return copy.deepcopy(new if arriving > held else old)
    return merged([held, arriving], [old, new])


class Bank:
    def __init__(self, members, first, rows):
        self.names, self.members = list(members), list(members.values())
        self.gaussians = [copy.deepcopy(first) for _ in members]
        shares = np.array([member.share for member in self.members])
        self.shares = shares / shares.sum()
        self.merges = np.array(self.names) != "least squares"
        self.suspicion = np.zeros(k.MEMBERS)
        self.dates = np.zeros((k.MEMBERS, rows))  # of each member's latest jump


class Lags:
    """The last values, newest first, with estimates for the missing ones."""

    def __init__(self, values):
        self.values, self.errors = values, np.zeros((len(values), len(values)))
        self.phi, self.intercept, self.response = 0 * values, 0.0, []
        self.is_in_gap, self.unsure, self.powers = False, 0, 0.0

    def stretch(self, alpha):
        psi = np.array(self.response[1:])
        if not self.unsure or not psi.any():
            return 1.0
        share = self.phi @ self.errors @ self.phi / (psi @ psi)
        return (1 + self.powers * share ** (alpha / 2)) ** (1 / alpha)

    def open_gap(self, phi, intercept):
        loss = 0.0
        while max(abs(np.roots(np.r_[1, -phi]))) * (1 - loss) >= 1:
            loss = max(2 * loss, k.LEAST_DAMPING)
        self.phi = phi * max(1 - loss, 0) ** np.arange(1, len(phi) + 1)
        self.intercept, self.response, self.powers = intercept, [1.0], 0.0

    def push(self, value, phi, intercept, level, effect, e):
        order = len(self.values)
        if np.isnan(value) and not self.is_in_gap:
            self.open_gap(phi, intercept)
        self.is_in_gap = np.isnan(value)
        expected = level + self.intercept + self.phi @ (self.values - level) + effect
        shared = self.errors @ self.phi
        variance = 1 + self.phi @ shared
        if self.is_in_gap:
            value, self.unsure = expected, order
            errors = np.block([[variance, shared], [shared[:, None], self.errors]])
            latest = self.response[::-1][:order]
            self.response.append(self.phi[: len(latest)] @ latest)
            self.powers += abs(self.response[-1]) ** e.shapes[0]
        else:
            reach = k.SURPRISE * e.scale * np.sqrt(variance)
            self.values = self.values + shared / variance * np.clip(value - expected, -reach, reach)
            errors = np.pad(self.errors - np.outer(shared, shared) / variance, (1, 0))
            self.unsure = max(self.unsure - 1, 0)
        self.values, self.errors = np.r_[value, self.values[:-1]], errors[:order, :order]


class Grain:
    """The series' level, spread and resolution, and how often it repeats itself."""

    def __init__(self, first):
        self.level, self.spread, self.settled = np.median(first), spread_of(first), len(first)
        self.tie_rate, self.repeats = np.mean(np.diff(first) == 0) + k.FIRST_TIE_RATE, 0
        self.resolution, self.seen = 0.0, []
        distinct, counts = np.unique(first, return_counts=True)
        if counts.max() > 1:
            gap = np.sort(abs(distinct - distinct[counts.argmax()]))[1]
            self.resolution = min(gap, k.COARSEST * self.spread)

    def is_stuck(self, value):
        log_probability = self.repeats * np.log(max(self.tie_rate, k.LEAST_TIE_RATE))
        return self.seen[-1:] == [value] and log_probability < k.LOG_IMPLAUSIBLE

    def is_idle(self, value):
        window, fuzz = np.array(self.seen[-k.WINDOW :]), k.FINEST * self.spread
        is_repeat = self.seen[-1:] == [value]
        return is_atom(window, value, fuzz) or (is_repeat and is_atom(-np.diff(window), 0, fuzz))

    def take(self, value):
        is_repeat = self.seen[-1:] == [value]
        self.tie_rate += k.TIE_RATE * (is_repeat - self.tie_rate)
        self.repeats = self.repeats + 1 if is_repeat else 1

        distances, fuzz = abs(np.array(self.seen[-k.WINDOW :]) - value), k.FINEST * self.spread
        ties = distances <= fuzz
        if not ties.any():
            self.resolution *= (1 - k.RESOLUTION_RATE) * (self.resolution > fuzz)
        elif not ties.all() and not self.is_idle(value):
            gap = min(distances[~ties].min(), max(self.resolution, k.COARSEST * self.spread))
            self.resolution += min(k.RESOLUTION_RATE * ties.sum(), 1) * (gap - self.resolution)

        self.seen.append(value)
        last = self.seen[-k.LEAP_VALUES :]
        span = max(np.ptp(last), self.resolution)
        is_far = abs(value - self.level) > k.LEAP * span
        if is_far and np.ptp(last) > 0 and len(self.seen) > k.LEAP_VALUES:
            self.level, self.spread = (min(last) + max(last)) / 2, span / 2
            self.settled = k.LEAP_VALUES
        self.settled += 1
        away, reach = value - self.level, k.LEVEL_REACH * self.spread
        self.level += max(1 / self.settled, k.LEVEL_RATE) * np.clip(away, -reach, reach)
        growth = (abs(away) - self.spread) / (abs(away) + self.spread)
        self.spread = max(self.spread * (1 + k.SPREAD_RATE * growth), self.resolution / 2)


class Filter:
    def __init__(self, order, first, moves, rows):
        inputs = moves.shape[1]
        self.order, self.grain = order, Grain(first)
        self.level, self.previous = self.grain.level, first[0]
        self.miss = min(self.grain.spread, spread_of(np.diff(first)) / np.sqrt(2))
        self.phi, self.effects = np.arange(order), order + np.arange(inputs)
        self.location = order + inputs
        trends = max(n for n in (order + inputs, order, 0) if n <= k.MOST_TRENDS)
        self.trends = self.location + 1 + np.arange(trends)
        self.size = self.location + 1 + len(self.trends)

        std = np.zeros(self.size)
        std[: self.location + 1] = k.LINEAR_STD * self.grain.spread
        for effect, moved in zip(self.effects, moves.T, strict=True):
            away = abs(first - self.level)[moved] / self.grain.spread
            std[effect] *= max(np.median(away), 1) if moved.any() else k.UNSEEN_STD / k.LINEAR_STD
        std[self.phi] = k.PHI_STD / (self.phi + 1) ** 0.25
        self.linear = Bank(k.LINEAR, Gaussian(0 * std, np.diag(std**2)), rows)
        mean = [np.log(k.SCALE_GUESS * self.miss), *USUAL, 0, 0, 0]
        std = np.array([k.SCALE_STD, *k.SHAPE_STD, 0, 0, k.LEVERAGE_STD])
        self.noise = Bank(k.NOISE, Gaussian(mean, np.diag(std**2)), rows)
        self.joint = np.outer(self.linear.shares, self.noise.shares) + k.LEAST_WEIGHT

        self.lags, self.rival = Lags(np.full(order, self.level)), None
        self.power, self.glitches = np.ones(inputs), np.zeros(rows)
        self.time = self.waited = self.suspect = self.recent_change = 0
        self.push, self.information, self.is_surprised = 0.0, 0.5, False
        self.plain_power = None

    def weights(self, bank):
        return self.joint.sum(axis=1 if bank is self.linear else 0)

    def summary(self, bank):
        return merged(counted(self.weights(bank)), bank.gaussians)

    # 1. Move

    def recentre(self, level):
        matrix, shift = np.eye(self.size), np.zeros(self.size)
        matrix[self.location, self.phi] = level - self.level
        shift[self.location], self.level = self.level - level, level
        self.linear.gaussians = [g.mapped(matrix, shift) for g in self.linear.gaussians]

    def transfer(self, bank, leaving, heirs):
        """Merge the `leaving` share of each member, and deal it out. Returns the shares taken."""
        weights = self.weights(bank)
        pool, moved = merged(leaving * weights, bank.gaussians), leaving @ weights
        held = (1 - leaving) * weights + k.LEAST_WEIGHT
        taken = heirs * moved / (held + heirs * moved)
        bank.gaussians = [
            joined(h, g, heir * moved, pool, heirs is bank.shares)
            for g, h, heir in zip(bank.gaussians, held, heirs, strict=True)
        ]
        bank.suspicion += taken * (leaving * weights @ bank.suspicion / moved - bank.suspicion)
        flow = np.diag(1 - leaving) + np.outer(heirs, leaving)
        self.joint = flow @ self.joint if bank is self.linear else self.joint @ flow.T
        self.joint += k.LEAST_WEIGHT / k.MEMBERS
        return taken

    def age(self, bank):
        if self.time % k.TRADE_EVERY == 0:
            self.transfer(bank, (bank.shares > 0) * k.TRADE_EVERY * k.SWITCH, bank.shares)
        only = np.eye(k.MEMBERS)
        for i, member in reversed(list(enumerate(bank.members))):
            waits = self.is_surprised and member.span == k.FIRST_SPAN
            if not member.span or self.time % member.span or waits:
                continue
            if member.heir == "steady":
                self.transfer(bank, only[i], bank.shares)
            else:
                heir = bank.names.index(member.heir)
                taken = self.transfer(bank, only[i], only[heir])[heir]
                bank.dates[heir] += taken * (bank.dates[i] - bank.dates[heir])

    def jump_linear(self, g, member, scale, exog):
        away, at = self.previous - self.level, self.location
        kept, variances = np.ones(self.size), np.zeros(self.size)
        kept[self.phi], kept[self.trends] = member.phi_kept, 0
        variances[self.phi] = member.phi_jump**2 / np.sqrt(self.order)
        variances[self.effects] = member.exog_jump**2 * self.effect_size(g, scale)
        g = g.mapped(np.diag(kept), 0, variances)

        matrix, shift, variances = np.eye(self.size), np.zeros(self.size), np.zeros(self.size)
        anew = 1 - member.location_kept
        matrix[at, : at + 1] = np.r_[[-anew * away] * self.order, -anew * exog, 1 - anew]
        shift[at] = anew * away
        variances[at] = (
            (member.location_jump * scale) ** 2
            + member.pivot_jump**2 * (self.grain.spread**2 + away**2)
            + (member.miss_jump * self.miss) ** 2
        )
        return g.mapped(matrix, shift, variances)

    def jump_noise(self, g, member):
        scale, shape = member.scale_kept, member.shape_kept
        shift = np.r_[(1 - scale) * np.log(self.miss), (1 - shape) * USUAL, 0, 0, 0]
        steps = np.array([member.scale_jump, member.first_jump, member.second_jump, 0, 0, 0])
        return g.mapped(np.diag([scale, shape, shape, 0, scale, 1]), shift, steps**2)

    def give_birth(self, scale, exog):
        banks = self.linear, self.noise
        before, only = [self.weights(bank) for bank in banks], np.eye(k.MEMBERS)
        linear, noise = (self.summary(bank) for bank in banks)
        newborns = (
            [self.jump_linear(linear, member, scale, exog) for member in self.linear.members],
            [self.jump_noise(noise, member) for member in self.noise.members],
        )
        born, arriving = np.zeros_like(self.joint), np.zeros((2, k.MEMBERS))
        for names, hazard in (k.HAZARDS | k.LEAPS if self.is_surprised else k.HAZARDS).items():
            sides = [
                only[bank.names.index(name)] if name else weights
                for bank, name, weights in zip(banks, names, before, strict=True)
            ]
            born += self.waited * hazard * np.outer(*sides)
            arriving += self.waited * hazard * np.array(sides) * [[bool(name)] for name in names]
        self.joint = (1 - born.sum()) * self.joint + born

        # The oldest block counts as far as it is recent.
        starts = np.arange(self.time) // k.BLOCK * k.BLOCK
        recency = np.clip((starts + k.BLOCK - self.time + k.RECENT) / k.BLOCK, 0, 1)
        self.recent_change = self.waited = 0
        for bank, weights, new, arrived in zip(banks, before, newborns, arriving, strict=True):
            held = (1 - arrived.sum()) * weights
            for i, member in enumerate(bank.members):
                if not member.is_exclusive:
                    shares = held[i], arrived[i] * bank.merges[i]
                    bank.gaussians[i] = merged(shares, [bank.gaussians[i], new[i]])
                elif held[i] <= k.TENURE * arrived[i]:
                    bank.gaussians[i] = new[i]
            suspicion = 0.0 if self.is_surprised else weights @ bank.suspicion
            shares = arrived / self.weights(bank)
            bank.suspicion += shares * (suspicion - bank.suspicion)
            bank.dates *= 1 - shares[:, None]
            bank.dates[:, self.time - 1] += shares
            recent = self.weights(bank) @ bank.dates[:, : self.time] @ recency
            self.recent_change = max(self.recent_change, recent)

    def effect_size(self, g, scale):
        squares = g.mean[self.effects] ** 2
        typical = squares @ self.power / max(len(squares), 1)
        return squares / 2 + (scale**2 + typical / 2) / self.power

    def drift_linear(self, g, member, scale):
        kept, variances, matrix = np.ones(self.size), np.zeros(self.size), np.eye(self.size)
        kept[self.trends] = k.TREND_MEMORY * (member.phi_bend > 0)
        loudness = np.sum((self.lags.values - self.level) ** 2) / (k.LOUD * scale) ** 2
        sizes = np.r_[
            np.ones(self.order) / (1 + loudness * (self.order > 1)), self.effect_size(g, scale)
        ]
        variances[self.trends] = member.phi_bend**2 * sizes[: len(self.trends)]
        matrix[np.arange(len(self.trends)), self.trends] = 1
        g = g.mapped(np.diag(kept), 0, variances).mapped(matrix)
        variances = np.zeros(self.size)
        variances[self.phi] = member.phi_walk**2 * sizes[self.phi]
        variances[self.effects] = member.exog_walk**2 * sizes[self.effects]
        variances[self.location] = (member.location_walk * scale) ** 2
        return g.mapped(np.eye(self.size), 0, variances)

    def drift_noise(self, g, member, least):
        kept, variances, matrix = np.ones(6), np.zeros(6), np.eye(6)
        kept[TREND] = k.TREND_MEMORY * (member.scale_bend > 0)
        variances[TREND] = member.scale_bend**2
        g = g.mapped(np.diag(kept), 0, variances)
        g.mean[LEVERAGE] = np.clip(g.mean[LEVERAGE], -k.MOST_LEVERAGE, k.MOST_LEVERAGE)
        bursts = member.burst_step > 0
        matrix[BASE, TREND] = 1
        matrix[BURST, [BURST, LEVERAGE]] = k.BURST_MEMORY, bursts * self.push
        burst_step = max(member.burst_step, k.LEAST_BURST)
        steps = [member.scale_walk, 0, 0, 0, burst_step, bursts * k.LEVERAGE_WALK]
        g = g.mapped(matrix, 0, np.square(steps))
        for place, step in zip(PLACES, (member.first_walk, member.second_walk), strict=True):
            g.put_back(place, np.clip(g.mean[place], -k.OVERHANG, 1 + k.OVERHANG) - g.mean[place])
            g.cov[place, place] += step**2
        above = LOG_SCALE @ g.mean - np.log(least)
        g.put_back(BASE, max(-above, 0))
        if self.grain.resolution:
            place = (1 / (1 + max(above, 0) / k.BLUNTNESS) - LOW[0]) / (HIGH[0] - LOW[0])
            g.put_back(ALPHA, max(place - g.mean[ALPHA], 0))
        return g

    def move(self, exog, least):
        if self.time % k.TRADE_EVERY == 0 or self.grain.settled == k.LEAP_VALUES + 1:
            self.recentre(self.grain.level)
        scale = np.exp(LOG_SCALE @ self.summary(self.noise).mean)
        if self.time:
            self.age(self.linear)
            self.age(self.noise)
            if self.time % k.BIRTH_EVERY == 0 or self.is_surprised:
                self.give_birth(scale, exog)
        for i in range(k.MEMBERS):
            linear, noise = self.linear, self.noise
            linear.gaussians[i] = self.drift_linear(linear.gaussians[i], linear.members[i], scale)
            noise.gaussians[i] = self.drift_noise(noise.gaussians[i], noise.members[i], least)
        self.waited, self.push, self.is_surprised = self.waited + 1, 0.0, False

    # 2. Weigh

    def expect(self, exog, suspicion):
        """What the members, and their summaries, expect of this row."""
        e, noise, weights = SimpleNamespace(), self.summary(self.noise), self.weights(self.linear)
        e.log_scale = np.array([LOG_SCALE @ g.mean for g in self.noise.gaussians])
        e.sigma = np.sqrt([LOG_SCALE @ g.cov @ LOG_SCALE for g in self.noise.gaussians])
        means = np.array([g.mean for g in self.noise.gaussians]).T
        stds = np.sqrt([np.diag(g.cov) for g in self.noise.gaussians]).T
        e.places = np.c_[clipped_mean(means, stds)[ALPHA], inner_mean(means, stds)[BETA]]
        e.shapes = shapes_at(counted(self.weights(self.noise)) @ e.places)
        e.scale = np.exp(LOG_SCALE @ noise.mean)

        lags = [self.rival if doubt > 0.5 else self.lags for doubt in suspicion]
        x = [np.r_[each.values - self.level, exog, 1, 0 * self.trends] for each in lags]
        e.gain = np.array([g.cov @ x[i] for i, g in enumerate(self.linear.gaussians)])
        e.mu = np.array([g.mean @ x[i] for i, g in enumerate(self.linear.gaussians)])
        e.v = np.sum(e.gain * x, axis=1)
        e.stretch = (self.rival if weights @ suspicion > 0.5 else self.lags).stretch(e.shapes[0])
        s, weights = e.scale * e.stretch, counted(weights)

        def widths_about(centre):
            return np.sqrt(s**2 + (e.v + (e.mu - centre) ** 2) / 2)

        e.centre = np.average(e.mu, weights=weights / widths_about(weights @ e.mu) ** 2)
        logs = np.log(widths_about(e.centre))
        e.width = np.exp(weights @ logs)
        doubt = LOG_SCALE @ noise.cov @ LOG_SCALE * (s / e.width) ** 4
        e.blur = np.sqrt(doubt + weights @ (logs - weights @ logs) ** 2)
        return e

    def weigh(self, e, target):
        w, given_i = SimpleNamespace(), self.joint / self.joint.sum(axis=1, keepdims=True)
        s = np.exp(given_i @ e.log_scale) * e.stretch
        shapes = shapes_at(given_i @ e.places)
        w.alpha, peak = shapes[:, 0], peak_width(shapes[:, 0])
        w.width = np.sqrt(s**2 + e.v / 2)
        w.z, w.share = (target - e.mu) / w.width, s / w.width
        log_f, gradient = TABLE.logpdf_and_gradient(
            w.z + shapes[:, 1] * anchoring(w.alpha)[1], *shapes.T
        )
        w.psi, w.rho = np.clip(-gradient.x * peak, -k.STEEPEST, k.STEEPEST) / peak, w.share**w.alpha
        w.heavy = w.rho * np.exp(log_f) / w.width
        w.gaussian = (1 - w.rho) * stats.norm.pdf(w.z, scale=np.sqrt(2)) / w.width
        miss = abs(target - e.centre)
        w.glitch = k.GLITCH_RATE / (k.GLITCH_RANGE * miss) if miss > k.SURPRISE * e.width else 0.0
        w.likelihood = w.heavy + w.gaussian + w.glitch
        w.likelihood += k.LEAST_LIKELIHOOD * (self.weights(self.linear) @ w.likelihood)
        return w

    # 3. Learn

    def learn_linear(self, e, w):
        peak = peak_width(w.alpha)
        kappa = np.maximum(w.z * w.psi + self.information, 0) / (peak**2 + w.z**2)
        short = self.weights(self.linear) @ (w.heavy / w.likelihood * peak**2 * (w.psi**2 - kappa))
        self.information = max(self.information + k.INFORMATION_RATE * short, 0)
        sharpness = np.maximum(2 * kappa - 1, 0) + k.TAIL_DAMPING * (2 - w.alpha) / peak
        d = 1 / (1 + k.DAMPING * (1 - w.share**2) * sharpness)
        for i, g in enumerate(self.linear.gaussians):
            q = np.array([w.heavy[i], w.gaussian[i], 0]) / w.likelihood[i]
            q[2] = 1 - q.sum()
            a, h = np.array([d[i] * w.psi[i], w.z[i] / 2, 0]), [d[i] * kappa[i], 1 / 2, 0]
            curvature = max(q @ h - q @ (a - q @ a) ** 2, -k.MOST_UNLEARNED)
            phi, doubt = g.mean[self.phi], np.diag(g.cov)[self.phi].mean()
            slope, bend = q @ a / w.width[i], curvature / w.width[i] ** 2
            if i == k.PLAIN:
                power, error = (
                    self.plain_power or 2 * (w.share * w.width)[i] ** 2,
                    (w.z * w.width)[i],
                )
                square = error**2 / (power + e.v[i])
                weight = (k.PLAIN_DF + 1) / (k.PLAIN_DF + square)
                slope, bend = np.array([error, 1]) / (power / weight + e.v[i])
                self.plain_power = power * (1 + k.PLAIN_RATE * (weight * square - 1))
            g.mean = g.mean + e.gain[i] * slope
            g.cov = g.cov - np.outer(e.gain[i], e.gain[i]) * bend
            if self.order > 1 and doubt < k.MOST_FADED * (1 + phi @ phi):
                g.cov[: self.order, : self.order] *= 1 + self.linear.members[i].phi_fade

    def learn_noise(self, e, w, target):
        """Returns each member's likelihood, over that of its linear members."""
        lead, sides = np.empty(k.MEMBERS), np.array([-1, 1])
        for j, g in enumerate(self.noise.gaussians):
            given_j = self.joint[:, j] / self.joint[:, j].sum()
            trust = given_j * w.share**4
            mu = trust @ e.mu / trust.sum()
            v = trust @ (e.v + (e.mu - mu) ** 2) / trust.sum()
            s = np.exp(e.log_scale[j]) * e.stretch
            width, (alpha, beta) = np.sqrt(s**2 + v / 2), shapes_at(e.places[j])
            anchored, anchor = anchoring(alpha)
            log_f, by = TABLE.logpdf_and_gradient(
                (target - mu) / width + beta * anchor, alpha, beta
            )
            skew = (
                beta * np.clip((k.COUPLED_BELOW - alpha) / k.COUPLING_RANGE, 0, 1) * (1 - anchored)
            )
            shift = beta * anchor / alpha - k.SHIFT * skew / alpha**2
            z = (target - mu) / width + k.PIVOT * skew
            nu = alpha**3 * (1 + k.SKEW_BEND * beta**4 * (2 - alpha))
            tail = z**2 * np.sqrt(2 - alpha) / (nu + z**2 * np.sqrt(2 - alpha)) + k.LEAST_TAIL
            wider = np.exp(sides * min(e.sigma[j], k.MOST_REACH) * (s / width) ** 2)
            f = np.exp(log_f + min(by.x * z, 1) / (2 * tail) * np.log1p(tail * (wider**-2 - 1)))
            density = given_j @ w.rho / 2 * f / (width * wider)
            mass = density.sum() + given_j @ (w.likelihood - w.heavy)
            score = LOG_SCALE * (sides @ density) / (mass * e.sigma[j])
            by_shapes = np.array([by.alpha + shift * by.x, by.beta + anchor * by.x])
            score[PLACES] = by_shapes * 2 * np.sqrt(density.prod()) / mass * (HIGH - LOW)
            gain = g.cov @ score
            g.mean = g.mean + gain / np.sqrt(1 + score @ gain / k.MOST_MOVE**2)
            doubt = k.LEFTOVER * shift**2 + score @ gain / k.MOST_LEARNED
            g.cov = g.cov - np.outer(gain, gain) / (1 + doubt)
            lead[j] = max(mass / (given_j @ w.likelihood), k.LEAST_LIKELIHOOD)
        return lead

    def learn(self, exog, target, least):
        """Returns each linear member's probability that the value is a glitch."""
        linear, allowance = self.linear, 1.0
        if self.rival:
            real, corrupt = (
                self.weigh(self.expect(exog, np.full(k.MEMBERS, doubt)), target).likelihood
                for doubt in (0.0, 1.0)
            )
            before = np.clip(linear.suspicion, k.ROUNDING, 1 - k.ROUNDING)
            both = before * corrupt + (1 - before) * real
            linear.suspicion = before * corrupt / both
            allowance = both / np.where(linear.suspicion > 0.5, corrupt, real)
        e = self.expect(exog, linear.suspicion)
        w = self.weigh(e, target)
        self.learn_linear(e, w)
        self.joint = self.joint * np.outer(w.likelihood * allowance, self.learn_noise(e, w, target))
        self.joint = self.joint / self.joint.sum() + k.LEAST_WEIGHT

        error, value = target - e.centre, target + self.level
        self.push = np.clip(-error / e.width, -k.MOST_PUSH, k.MOST_PUSH)
        step = np.inf if self.may_be_stuck else abs(value - self.previous)
        miss = max(min(abs(error), k.STEPS_PER_MISS * step), least)
        before = np.clip(np.log(self.miss / miss), -k.MISS_REACH, k.MISS_REACH)
        self.miss = miss * np.exp(k.MISS_MEMORY * before)
        self.previous = value
        self.is_surprised = abs(self.push) >= k.MOST_PUSH or self.miss < k.HUSH * e.scale
        return w.glitch / w.likelihood

    # 4. Remember

    def remember(self, value, exog, glitch, e):
        weights, t = self.weights(self.linear), self.time
        self.glitches[t] = weights @ glitch
        is_new = self.glitches[t] > k.SUSPECTED
        if self.rival:
            verdict = self.glitches[self.suspect] = weights @ self.linear.suspicion
            if is_new or t - self.suspect >= self.order or verdict < k.DISMISSED:
                self.lags, self.rival = self.rival if verdict > 0.5 else self.lags, None
                self.linear.suspicion = np.zeros(k.MEMBERS)
        if is_new:
            self.rival, self.suspect, self.linear.suspicion = copy.deepcopy(self.lags), t, glitch
        mean = self.summary(self.linear).mean
        row = mean[self.phi], mean[self.location], self.level, mean[self.effects] @ exog, e
        self.lags.push(value, *row)
        if self.rival:
            self.rival.push(np.nan if is_new else value, *row)
        if not np.isnan(value) and not self.grain.is_stuck(value):
            self.grain.take(value)

    # What is reported

    def prediction(self, e, value):
        offset = TABLE.ppf(0.5, *e.shapes)
        median = (
            self.level + e.centre + e.width * (offset - e.shapes[1] * anchoring(e.shapes[0])[1])
        )
        widths = e.width * np.exp(min(e.blur, k.MOST_BLUR) * np.array([-(0.5**0.5), 2**0.5]))
        weights = np.r_[(1 - k.SURPRISE_WEIGHT) * np.array([2, 1]) / 3, k.SURPRISE_WEIGHT]
        law, cauchy = (*e.shapes, median - widths * offset, widths), k.SURPRISE_WIDTH * e.width
        density = weights @ np.r_[TABLE.pdf(value, *law), stats.cauchy.pdf(value, median, cauchy)]
        pit = weights @ np.r_[TABLE.cdf(value, *law), stats.cauchy.cdf(value, median, cauchy)]
        return {"predicted": median, "width": e.width, "log_score": np.log(density), "pit": pit}

    def estimates(self, centres, units, scale):
        at, middle = self.location, self.summary(self.linear).mean[self.location]
        doubts = np.array(
            [g.cov[at, at] + (g.mean[at] - middle) ** 2 for g in self.linear.gaussians]
        )
        weights = counted(self.weights(self.linear)) / (doubts + (k.VAGUE * scale) ** 2)
        linear, noise = merged(weights, self.linear.gaussians), self.summary(self.noise)
        deviations = np.sqrt(np.diag(noise.cov))
        alpha, beta = shapes_at(clipped_mean(noise.mean, deviations)[PLACES])
        phi, effects = linear.mean[self.phi], linear.mean[self.effects] / units
        location = linear.mean[self.location] + self.level * (1 - phi.sum()) - effects @ centres
        scale, (first, second) = np.exp(LOG_SCALE @ noise.mean), shapes_at(noise.mean[PLACES])
        location -= scale * second * anchoring(first)[1]
        return {
            "mean": np.r_[phi, effects, alpha, beta, scale, location],
            "phi_std": np.sqrt(np.diag(linear.cov))[self.phi],
            "scale_std": scale * np.sqrt(LOG_SCALE @ noise.cov @ LOG_SCALE),
            "recent_change": self.recent_change,
        }

    def step(self, value, exog):
        grain, t = self.grain, self.time
        self.power += k.POWER_RATE * (exog**2 - self.power) * (exog != 0)
        least = k.LEAST_SCALE * grain.resolution + k.FINEST * grain.spread
        self.may_be_stuck = grain.seen[-1:] == [value] and grain.tie_rate < k.RARE_TIES
        self.move(exog, least)
        e, glitch = self.expect(exog, self.linear.suspicion), np.zeros(k.MEMBERS)
        prediction, self.scale = self.prediction(e, value), e.scale
        is_void = np.isnan(value) or grain.is_stuck(value) or grain.is_idle(value)
        if t >= self.order and not is_void:
            dither = grain.resolution * (t * k.GOLDEN % 1 - 0.5)
            glitch = self.learn(exog, value - self.level + dither, least)
        self.remember(value, exog, glitch, e)
        self.time += 1
        return prediction


def reference_filter(y, order, exog=None):
    """A row for each value. The first 50 must be present, and the order 1 at least."""
    exog = np.zeros((len(y), 0)) if exog is None else exog
    centres = np.median(exog[:STARTUP], axis=0)
    units = np.array([spread_of(x[:STARTUP]) or abs(x[x != 0][0]) for x in (exog - centres).T])
    state, rows = Filter(order, y[:STARTUP], (exog != centres)[:STARTUP], len(y)), []
    for value, x in zip(y, exog, strict=True):
        prediction = state.step(value, (x - centres) / units)
        rows.append(prediction | state.estimates(centres, units, state.scale))
    return pd.DataFrame(rows).assign(glitch_probability=state.glitches)
