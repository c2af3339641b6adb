"""Rare events, as new particles: jumps of the parameters, and readings that are glitches.

Waiting for a particle to jump by chance would take thousands of them. Instead each step gives
birth to one particle for each kind of jump, with the small weight that the jump deserves. Room is
made by merging light particles, at random and without bias. A young particle is favoured in that
contest, so that it lives long enough to gather evidence.
"""

import math
from typing import Any

from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.compiling import helper, inline
from tvar_filter._engine.old.drift import project
from tvar_filter._engine.old.history import present_value
from tvar_filter._engine.old.lanes import doubles, integers
from tvar_filter._engine.old.layout import packed, particle, symmetric
from tvar_filter._engine.old.random import uniform

_KINDS = 5  # born at each step, for every `_FAMILY` particles
_FAMILY = 64
_GLITCH = -1
_WIDE = 16  # marks a jump as large as the residual that prompted it
_WIDE_KINDS = 3
_LINEAR = at.PHI_JUMP | at.LOCATION_JUMP
# Two restarts free the filter from traps. The first forgets the noise, and takes its scale from
# the latest residuals. The second forgets everything, and goes back to the data's usual level.
_FRESH, _HOME = 32, 64
_ANEW = 128  # marks a jump of the coefficients that forgets where they were
_FALL = 256  # a fall in gain: the scale and the level are those of the latest values
_QUIET = 0.05  # it is proposed once four values in a row span less than this share of the width
_SURPRISE = 6.0  # a residual of so many widths prompts wide jumps and glitches
_WILD = 20.0
_ANEW_SIZE = 0.9
_SOON = 3
_CLEARLY = 1 - 1e-9  # resampling leaves ties, which rounding, and so the units, must not break
_GAUSSIAN = 6.0  # an unbounded α that is well inside α = 2


@inline
def _favour(run: Any, i: int) -> float:
    """Particles that took the last value at its word are rescued, if most called it a glitch."""
    p = particle(run, i)
    return p[at.FAVOUR] * (1.0 if p[run.rejected_row] else run.rescue)


@inline
def _make_room(run: Any, births: int) -> None:
    """Free one slot in each of `births` stretches of particles, and list them in `run.indices`."""
    start = int(uniform(run) * run.count)
    for k in range(births):
        lightest = second = 0
        least = next_least = math.inf
        for place in range(k * run.count // births, (k + 1) * run.count // births):
            i = place + start if place + start < run.count else place + start - run.count
            worth = particle(run, i)[at.WEIGHT] * _favour(run, i)
            if worth < _CLEARLY * least:
                second, next_least, lightest, least = lightest, least, i, worth
            elif worth < _CLEARLY * next_least:
                second, next_least = i, worth
        both = least + next_least
        if uniform(run) * both < least:
            lightest, second = second, lightest
        particle(run, second)[at.WEIGHT] = both / _favour(run, second)
        particle(run, lightest)[at.WEIGHT] = 0.0
        integers(run.indices)[k] = lightest


@inline
def _parent(run: Any, goal: float) -> int:
    """The first particle at which the cumulative weights, in `run.scratch`, pass the goal."""
    low, high = 0, run.count - 1
    while low < high:
        middle = (low + high) >> 1
        if doubles(run.scratch)[middle] > goal:
            high = middle
        else:
            low = middle + 1
    return low


@inline
def _jump_scale(run: Any, p: Any, kind: int, residual: float) -> float:
    """Returns a factor on the jump's probability."""
    factor = 1.0
    if kind & _WIDE:
        leap = max(math.log(residual) - p[at.LOG_SCALE], 0.0)
        factor = 3 / (1 + leap * leap / 50)
    elif kind & _HOME:
        leap = math.log(run.spread) - 2 * uniform(run) - p[at.LOG_SCALE]
    elif kind & _FRESH:
        leap = run.log_miss - p[at.LOG_SCALE]
    else:
        leap = 0.25 * run.scale_jump_size * math.tan(3.0 * (uniform(run) - 0.5))
    p[at.LOG_SCALE] += leap
    p[at.SCALE_VAR] += run.scale_jump_size**2
    return factor


@inline
def _forget_linear(run: Any, p: Any) -> None:
    """Zero the mean and covariance of each linear parameter whose drift is learned, and trends."""
    learned = doubles(run.learned)
    for i in range(run.size):
        forgotten = i > run.slopes or learned[i] > 0
        if forgotten:
            p[run.mean_row + i] = 0.0
        for j in range(i + 1):
            if forgotten or learned[j] > 0:
                p[run.covariance_row + packed(i, j)] = 0.0


@inline
def _jump_linear(run: Any, p: Any, kind: int, residual: float) -> None:
    """A linear parameter jumps by becoming uncertain."""
    learned, cov = doubles(run.learned), run.covariance_row
    scale, widening = math.exp(p[at.LOG_SCALE]), 0.0
    if kind & _HOME:
        _forget_linear(run, p)
    if kind & at.PHI_JUMP:
        # A step turns the coefficients about the usual level. A start anew, from zero, turns them
        # about the latest values. Neither pivot is exact.
        anew, pivot = kind & (_ANEW | _WIDE), 0.0
        size = run.phi_jump_size * math.exp(1.6 * uniform(run) - 0.8)
        doubt = run.pivot_doubt * run.spread * math.exp(3 * uniform(run) - 1.5)
        if anew:
            latest = 0.5 * (doubles(run.lags)[0] + doubles(run.lags)[min(run.order, 1)])
            size, doubt, pivot = _ANEW_SIZE, run.spread, (latest - run.level) * learned[run.slopes]
        for j in range(run.slopes):
            step = learned[j] * size * size
            if j < run.order:
                step /= math.sqrt(run.order)
                widening += step * (doubt * doubt + 1.1 * pivot * pivot)
                p[cov + packed(run.slopes, j)] -= step * pivot
                if anew and learned[j]:
                    p[run.mean_row + run.slopes] += pivot * p[run.mean_row + j]
                    p[run.mean_row + j] = 0.0
            else:
                step *= scale * scale + p[run.mean_row + j] ** 2
            p[cov + packed(j, j)] += step
    if kind & _WIDE:  # a change of gain moves the level too
        widening += residual * residual
    elif kind & at.LOCATION_JUMP:
        widening += (run.location_jump_size * scale) ** 2
    p[cov + packed(run.slopes, run.slopes)] += learned[run.slopes] * widening


@inline
def _jump_shapes(run: Any, p: Any, kind: int) -> None:
    """A shape goes part of the way back to its prior, or α lands on 2."""
    learned, kept = doubles(run.learned), 0.0 if kind & _FRESH else run.shape_memory
    for k in range(2):
        j = run.slopes + 1 + k
        if learned[j]:
            usual, fresh = doubles(run.prior_mean)[j], doubles(run.prior_var)[j]
            p[at.SHAPE + k] = usual + kept * (min(max(p[at.SHAPE + k], -4.0), 4.0) - usual)
            p[at.SHAPE_VAR + k] = fresh + kept * kept * (p[at.SHAPE_VAR + k] - fresh)
    if run.stable and learned[run.slopes + 1] and uniform(run) < run.gaussian_share:
        p[at.SHAPE], p[at.SHAPE_VAR] = _GAUSSIAN, 0.1


@inline
def _latest_values(run: Any) -> tuple[float, float]:
    """The middle and the span of the last four present values."""
    low, high = math.inf, -math.inf
    for back in range(1, 5):
        value = present_value(run, back)
        low, high = min(low, value), max(high, value)
    return 0.5 * (low + high), high - low


@inline
def _fall(run: Any, p: Any) -> None:
    """Shrink the noise to the latest values, and put the series' resting level among them."""
    middle, span = _latest_values(run)
    p[at.LOG_SCALE] = math.log(0.3 * span)
    p[at.SCALE_VAR] += run.scale_jump_size**2
    own, cov, distance = run.slopes, run.covariance_row, middle - run.level
    if run.time - p[at.JUMP_TIME] < 3 * _SOON:  # φ may have jumped to explain the same fall
        for j in range(run.order):
            p[cov + packed(j, j)] += doubles(run.learned)[j] * run.phi_jump_size**2 / run.order
    if not doubles(run.learned)[own]:
        return
    # The location is distance · (1 − Σφ), give or take the span.
    location, variance = distance, 0.0
    for j in range(run.size):
        shared = 0.0
        for k in range(run.order):
            shared -= distance * p[cov + symmetric(j, k)]
        p[cov + symmetric(j, own)] = shared
        if j < run.order:
            location -= distance * p[run.mean_row + j]
            variance -= distance * shared
    p[run.mean_row + own] = location
    p[cov + packed(own, own)] = (1 + 1e-13) * variance + span * span


@helper
def _jump(run: Any, p: Any, kind: int, residual: float) -> float:
    """Let a particle jump. Returns a factor on the jump's probability."""
    factor = 1.0
    if kind & _FALL:
        _fall(run, p)
    else:
        if kind & at.SCALE_JUMP and doubles(run.learned)[run.slopes + 3]:
            factor = _jump_scale(run, p, kind, residual)
        _jump_linear(run, p, kind, residual)
    if kind & at.SHAPE_JUMP:
        _jump_shapes(run, p, kind)
    for k in range(2, 0, -1):
        p[at.JUMP_TIME + k] = p[at.JUMP_TIME + k - 1]
    p[at.JUMP_TIME], p[at.JUMP_KIND] = run.time, kind & at.ALL_JUMP
    return factor


@inline
def _kind_of_birth(run: Any, k: int) -> tuple[int, float]:
    """The k-th of the routine births, and its probability."""
    if k == 0:
        return at.PHI_JUMP, run.phi_jumps
    if k == 1:
        return at.SCALE_JUMP, run.scale_jumps
    if k == 2:
        return at.ALL_JUMP, run.joint_jumps
    if k == 3:
        return at.PHI_JUMP | _ANEW, run.phi_restarts
    if run.time % 3 == 0:  # these three take turns
        return at.LOCATION_JUMP, 3 * run.location_jumps
    if run.time % 3 == 1:
        return at.SHAPE_JUMP, 3 * run.shape_jumps
    return at.ALL_JUMP | _FRESH | _HOME * (run.time & 1), 3 * run.restarts


@helper
def give_birth(run: Any, value: float, log_density: float) -> float:
    """Add this step's new particles. Returns the log density of the value as a glitch.

    `log_density` is the value's predicted one. A glitch's own flag, the last of the rows of
    rejected lags, is set here.
    """
    residual = value - run.predicted
    surprising = abs(residual) > _SURPRISE * run.width  # false for a missing value
    families = max(1, run.count // _FAMILY)
    routine = _KINDS * families if run.jumps else 0
    # One spike is just a spike. A wide jump is proposed at a second, and by the smaller of them.
    wide = _WIDE_KINDS if run.jumps and surprising and run.time <= run.surprise_time + _SOON else 0
    leap = min(abs(residual), run.surprise)
    quiet = abs(residual) > 0 and 0 < _latest_values(run)[1] < _QUIET * run.width
    proposed = routine + wide + (quiet and run.scale_jumps > 0)
    if abs(residual) > 0:
        # Where the location is lost, the steps show the scale and the residuals do not.
        step = abs(value - doubles(run.lags)[0]) or abs(residual)
        miss = math.log(min(abs(residual), 2 * step) + 0.3 * run.resolution)
        run.log_miss += 0.35 * min(max(miss - run.log_miss, -10.0), 10.0)
    if surprising:
        run.surprise, run.surprise_time = abs(residual), run.time
    glitches, as_glitch = 0, at.NOTHING
    if run.glitches and surprising:
        # Every order of magnitude is about as likely as any other.
        as_glitch = -math.log(40 * abs(residual))
        # Among merely wild values, glitches are a few in a hundred of what α = 1.2 would give.
        size = abs(residual) / run.width
        if size > _WILD:
            as_glitch += math.log(max(1.0, 0.5 / run.glitch_rate * size**-1.2))
        odds = run.glitch_rate * math.exp(min(as_glitch - log_density, 50.0))
        glitches = max(3, int(run.count * min(0.5, 8 * odds)) - proposed)
    births = proposed + glitches
    if births == 0:
        return as_glitch

    _make_room(run, births)
    mass = 0.0
    for i in range(run.count):
        mass += particle(run, i)[at.WEIGHT]
        doubles(run.scratch)[i] = mass
    copied, phase = integers(run.copied), uniform(run)
    for k in range(births):
        if k < routine:
            kind, weight = _kind_of_birth(run, k % _KINDS)
            weight /= families
        elif k < routine + wide:
            kind = _WIDE | (at.SCALE_JUMP, at.LOCATION_JUMP, _LINEAR)[k - routine]
            weight = run.wide_jumps
        elif k < proposed:
            kind, weight = _FALL | at.SCALE_JUMP | at.LOCATION_JUMP, run.wide_jumps
        else:
            kind, weight = _GLITCH, run.glitch_rate / glitches
        share = (births - k - phase) / glitches if kind == _GLITCH else uniform(run)
        parent = particle(run, _parent(run, share * mass))
        child = particle(run, integers(run.indices)[k])
        for row in range(run.copied_count):
            child[copied[row]] = parent[copied[row]]
        if kind == _GLITCH:
            child[run.rejected_row + run.order] = 1.0
        else:
            weight *= _jump(run, child, kind, leap)
        child[at.WEIGHT], child[at.FAVOUR] = weight * mass, run.favour
    for k in range(births):
        project(run, integers(run.indices)[k] >> 3)
    return as_glitch
