"""Which series rest at a floor, and which have merely not gone lower yet."""

import numpy as np
import pytest
from scipy import signal

from tvar_filter._data.floors import floor_of

ROWS = np.arange(720)
SUN = np.sin(np.pi * (ROWS % 24 - 6) / 12).clip(0).round(6)


def wander(rng, phi=0.9):
    return signal.lfilter([(1 - phi**2) ** 0.5], [1, -phi], rng.normal(size=len(ROWS)))


def towards_zero(y):
    return y - y.min() + 0.3


FLOORED = {
    "solar output": (0, lambda rng: 4000 * SUN * rng.uniform(0.2, 1, 720)),
    "rare counts": (0, lambda rng: rng.poisson(0.3, 400)),
    "few counts": (0, lambda rng: rng.poisson(0.7, 30)),
    "common counts": (0, lambda rng: rng.poisson(3, 400)),
    "sales that stopped": (0, lambda rng: np.r_[rng.normal(50, 5, 200), np.zeros(8)]),
    "waiting times": (0, lambda rng: rng.exponential(size=300)),
    "rides": (0, lambda rng: (1.15 + np.sin(ROWS * np.pi / 12)) * rng.lognormal(0, 0.2, 720)),
    "a sensor's limit": (-41, lambda rng: (wander(rng) - 40).clip(-41)),
    "a rounded sensor's limit": (4, lambda rng: (wander(rng, 0) + 5).round(1).clip(4)),
    "a base load": (200, lambda rng: 200 + 900 * SUN * rng.uniform(0.5, 1, 720)),
    "a noisy base load": (None, lambda rng: rng.normal(200, 5, 720) + 900 * SUN),
}
FREE = {
    "noise": lambda rng: rng.normal(size=720),
    "noise far from zero": lambda rng: rng.normal(100, 5, 720).round(),
    "noise just above zero": lambda rng: towards_zero(wander(rng, 0)),
    "a coarse sensor": lambda rng: (20 + 0.6 * wander(rng)).round(),
    "a rounded walk": lambda rng: (500 + rng.normal(size=720).cumsum()).round(),
    "a rounded tone": lambda rng: (rng.uniform(5, 99) * np.sin(ROWS * rng.uniform(0.1, 1))).round(),
    "a fall": lambda rng: towards_zero(wander(rng) - ROWS / 30),
    "autumn": lambda rng: towards_zero(wander(rng) - ROWS / 40 + 4 * np.sin(ROWS / 4)).round(),
    "heavy tails": lambda rng: rng.standard_cauchy(720),
}


@pytest.mark.parametrize("kind", FLOORED)
def test_a_floor_is_found(kind):
    floor, draw = FLOORED[kind]
    for seed in range(20):
        y = 1.0 * draw(np.random.default_rng(seed))
        y[5] = np.nan
        assert floor_of(y) == (np.nanmin(y) if floor is None else floor), seed


@pytest.mark.parametrize("kind", FREE)
def test_a_lowest_value_is_no_floor(kind):
    assert {floor_of(FREE[kind](np.random.default_rng(seed))) for seed in range(20)} == {-np.inf}


def test_odd_series():
    assert floor_of(np.zeros(9)) == 0
    for y in ([], [np.nan], [3.0], [7.0] * 9, [-1.7e308, 1.7e308] * 9):
        assert floor_of(np.array(y)) == -np.inf
