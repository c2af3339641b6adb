"""The uncertainty of a fit to a short sample, from draws of the parameters by their likelihood.

With few values the maximum flatters itself: it threads the line through some of them and calls
the others outliers, so α and the scale come out small and the curvature large. Draws weigh each
such reading by its volume as well as its height. The prior is flat in α, β, the location, the
coefficients and the log of the scale. For known α and β, that makes the coverage exact.

Many short chains of Hamiltonian Monte Carlo run side by side, so each step is one lookup.
"""

import numpy as np
from scipy.special import expit, logit

from .likelihood import ALPHA, BETA, LOC, LOG_SCALE, SLOPES, Likelihood
from .values import Points, logpdf_and_gradient

_CHAINS, _WARM_UP, _KEPT, _LEAPS = 64, 25, 40, 5
_ACCEPTED = 0.7  # the share of moves that the warm-up aims at
_SHAPE = slice(ALPHA, BETA + 1)


class _Posterior:
    """A state has a row for each chain, as a likelihood's point but with α and β as log odds."""

    def __init__(self, likelihood: Likelihood, best: np.ndarray) -> None:
        self.likelihood, self.best = likelihood, best
        self.low, high = np.array(likelihood.bounds[_SHAPE]).T
        self.width = high - self.low

    def points(self, states: np.ndarray) -> np.ndarray:
        points = states.copy()
        points[..., _SHAPE] = self.low + self.width * expit(states[..., _SHAPE])
        return np.where(self.likelihood.free, points, self.best)

    def height(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each chain's log density, and its gradient."""
        given, points = self.likelihood, np.nan_to_num(self.points(states), nan=0.5)
        alpha, beta, loc, log_scale = points.T[:4, :, None]
        scale = np.exp(np.clip(log_scale, *given.bounds[LOG_SCALE]))
        errors = given.values / given.unit - points[:, SLOPES] @ given.design.T
        at = Points.of(errors, alpha, beta, loc, scale, "S1" if given.s1 else "S0")
        value, slope = logpdf_and_gradient(given.table, at)
        by_law = np.reshape([slope.alpha, slope.beta, slope.loc, slope.scale], (4, *at.shape))
        by_law[LOG_SCALE] *= scale
        gradient = np.column_stack([*by_law.sum(axis=2), by_law[LOC] @ given.design])
        share = expit(states[:, _SHAPE])
        spread = share * (1 - share)
        gradient[:, _SHAPE] = gradient[:, _SHAPE] * self.width * spread + 1 - 2 * share
        height = at.shaped(value).sum(axis=1) + np.log(spread).sum(axis=1)
        return height, np.nan_to_num(gradient) * given.free


@np.errstate(all="ignore")
def draws(likelihood: Likelihood, best: np.ndarray) -> np.ndarray:
    """Rows of the likelihood's points. They are the same on every call."""
    posterior, rng = _Posterior(likelihood, best), np.random.default_rng(0)
    states, kept = np.tile(best, (_CHAINS, 1)), []
    states[:, _SHAPE] = logit(np.clip((best[_SHAPE] - posterior.low) / posterior.width, 0.05, 0.95))
    sizes = np.full(best.size, np.exp(best[LOG_SCALE]))  # each coordinate's width, to be learned
    sizes[[ALPHA, BETA, LOG_SCALE]] = 2.0
    sizes /= np.sqrt(likelihood.values.size)
    (heights, slopes), stride = posterior.height(states), 0.5
    for turn in range(_WARM_UP + _KEPT):
        # Steps of many lengths suit a law whose width depends on its own scale.
        steps = stride * sizes * likelihood.free * np.exp(rng.uniform(-1, 0.5, (_CHAINS, 1)))
        push, moved, new_slopes = rng.standard_normal(states.shape), states, slopes
        energy = (push**2).sum(axis=1) / 2 - heights + rng.standard_exponential(_CHAINS)
        for _ in range(_LEAPS):
            push = push + steps * new_slopes / 2
            moved = moved + steps * push
            new_heights, new_slopes = posterior.height(moved)
            push = push + steps * new_slopes / 2
        taken = (push**2).sum(axis=1) / 2 - new_heights < energy
        for old, new in ((states, moved), (heights, new_heights), (slopes, new_slopes)):
            old[taken] = new[taken]
        if turn >= _WARM_UP:
            kept.append(states.copy())
        else:
            stride *= np.exp(taken.mean() - _ACCEPTED)
            sizes = (sizes + np.diff(np.quantile(states, [0.16, 0.84], axis=0), axis=0)[0] / 2) / 2
    return posterior.points(np.concatenate(kept))
