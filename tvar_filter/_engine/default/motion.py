"""From one row to the next: the parameters drift, jumps are born, and young members age.

To tell of recent changes, time is cut into blocks, and each member carries the probability that its
latest jump fell in each of the last few. It is older than all of them by the time it is steady.
"""

from stabletable._native.elementary import quick_exp
from stabletable._native.jit import compact, inline
from stabletable._native.lanes import clip, maximum, total, where
from stabletable._native.structs import Vector
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.banks import (
    admit,
    bequeath,
    blend,
    counted,
    deal_out,
    merge_one,
    nudge,
    pool,
    replace,
    rescale,
    rescale_all,
    shear,
)
from tvar_filter._engine.default.law import steepness
from tvar_filter._engine.default.prior import BLOCK, BLOCKS, MEMBERS, RECENT
from tvar_filter._engine.default.state import (
    BASE,
    BURST,
    FIRST,
    LEVERAGE,
    TREND,
    Belief,
    Gaussians,
    Members,
    Model,
    Regression,
    Run,
    State,
    each,
)


@inline
def hand_on(state: State, bank: int, source: int, heir: int, share: float) -> None:
    """The heir took this share of its weight from the source."""
    for k in range(BLOCKS):
        own = state.jumped[bank, k, heir]
        state.jumped[bank, k, heir] = own + share * (state.jumped[bank, k, source] - own)


@compact
def note_births(state: State, bank: int, weight: Members, born: Members) -> float:
    """Each member took the `born` share of its weight from a newborn.

    Returns the probability of a jump in the last `RECENT` rows.
    """
    block, filled = divmod(state.belief.time - 1, BLOCK)
    recent = each(0.0)
    for age in range(BLOCKS):
        k = (block - age) % BLOCKS
        kept = 1.0 if age < BLOCKS - 1 else 0.0  # the oldest makes room for the next
        state.jumped[bank, k] *= kept * (1.0 - born)
        state.jumped[bank, k] += (0.0 if age else 1.0) * born
        recent += (
            min(max((RECENT - 1 - filled) / BLOCK + 1 - age, 0.0), 1.0) * state.jumped[bank, k]
        )
    return min(total(weight * recent), 1.0)


@compact
def _recentre(run: Run, belief: Belief, level: float) -> None:
    """Measure the lags from a new level. The model stays the same; only the location moves."""
    model, g, x, shift = run.model, belief.linear.gaussians, run.linear_fit.x, level - belief.level
    for k in range(model.slopes):
        x[k] = shift if k < model.order else 0.0
    x[model.slopes] = 1.0
    replace(g, model.slopes, x, run.apart)
    g.mean[model.slopes] -= shift
    belief.level = level


@compact
def _sizes(model: Model, g: Gaussians, row: Regression, noise: float, out: Vector[Members]) -> None:
    """For each slope, the square of what it moves in proportion to."""
    inputs, typical = model.slopes - model.order, each(0.0)
    for k in range(inputs):
        effect = g.mean[model.order + k]
        typical += effect * effect * (row.exog_power[k] / inputs)
    for k in range(model.order):
        out[k] = 1.0
    for k in range(inputs):
        effect = g.mean[model.order + k]
        out[model.order + k] = 0.5 * effect * effect + (noise + 0.5 * typical) / row.exog_power[k]


@compact
def drift_linear(run: Run, g: Gaussians, row: Regression, noise: float) -> None:
    """`noise` is the squared scale."""
    model, motion, location, sizes = run.model, run.model.motion, run.model.slopes, run.apart
    _sizes(model, g, row, noise, sizes)
    if model.order > 1:  # on lags far above the noise, a small step of φ is a great one
        power = 0.0
        for k in range(model.order):
            power += row.x[k] * row.x[k]
        for k in range(model.order):
            sizes[k] = 1.0 / (1.0 + power / (noise * prior.LOUD**2))
    memory = where(motion.phi_bend > 0.0, prior.TREND_MEMORY, 0.0)
    for k in range(model.trends):
        trend = location + 1 + k
        rescale(g, trend, memory)
        g.cov[trend, trend] += model.learned[k] * motion.phi_bend * sizes[k]
        shear(g, k, trend, each(1.0))
    for k in range(location + 1):
        step, given = motion.phi_walk * sizes[k], model.given[k]
        if k == location:
            step = motion.location_walk * noise
        elif k >= model.order:
            step = motion.exog_walk * sizes[k]
            given *= row.exog_unit[k - model.order] ** 2
        g.cov[k, k] += model.learned[k] * step + given


@compact
def drift_noise(model: Model, g: Gaussians, row: Regression, push: float) -> None:
    motion, scale = model.motion, model.slopes + 3
    rescale(g, TREND, where(motion.scale_bend > 0.0, prior.TREND_MEMORY, 0.0))
    g.cov[TREND, TREND] += motion.scale_bend
    shear(g, BASE, TREND, each(1.0))
    g.cov[BASE, BASE] += motion.scale_walk + model.given[scale]
    rescale(g, BURST, each(prior.BURST_MEMORY))
    has_leverage = where(motion.burst_step > 0.0, 1.0, 0.0)
    g.mean[LEVERAGE] = clip(g.mean[LEVERAGE], -prior.MOST_LEVERAGE, prior.MOST_LEVERAGE)
    shear(g, BURST, LEVERAGE, has_leverage * push)
    g.cov[BURST, BURST] += motion.burst_step + model.learned[scale] * prior.LEAST_BURST**2
    g.cov[LEVERAGE, LEVERAGE] += has_leverage * prior.LEVERAGE_WALK**2
    for k in range(2):
        place, given = FIRST + k, model.given[model.slopes + 1 + k]
        nudge(g, place, clip(g.mean[place], -prior.OVERHANG, 1.0 + prior.OVERHANG) - g.mean[place])
        g.cov[place, place] += motion.shape_walk[k]
        if given > 0:  # in the shape's own units
            slope = steepness(model.shapes[k], g.mean[place])
            g.cov[place, place] += given / (slope * slope)
    log_scale = g.mean[BASE] + g.mean[BURST]
    nudge(g, BASE, clip(log_scale, row.least_log_scale, prior.MOST_LOG_SCALE) - log_scale)
    alpha = model.shapes[0]
    if row.has_ties and not model.tail_index and alpha.low < alpha.high:
        # As alpha falls the law's peak grows sharp, and would pick out single cells.
        least = 1.0 / (
            1.0 + maximum(log_scale - row.least_log_scale, 0.0) * (1.0 / prior.BLUNTNESS)
        )
        nudge(
            g, FIRST, maximum((least - alpha.low) / (alpha.high - alpha.low) - g.mean[FIRST], 0.0)
        )


@inline
def _jump_linear(run: Run, g: Gaussians, belief: Belief, row: Regression, noise: float) -> None:
    model, motion, location, sizes = run.model, run.model.motion, run.model.slopes, run.apart
    kept, x = run.linear_fit.gain, run.linear_fit.x
    _sizes(model, g, row, noise, sizes)
    for k in range(len(g.mean)):
        is_lag = k < model.order and model.learned[k] > 0
        kept[k] = motion.phi_kept if is_lag else each(1.0 if k <= location else 0.0)
    rescale_all(g, kept)
    for k in range(location):
        step = motion.phi_jump if k < model.order else motion.exog_jump
        g.cov[k, k] += model.learned[k] * step * sizes[k]
    if model.learned[location]:
        away, anew = belief.previous - row.level, 1.0 - motion.location_kept
        for k in range(location):
            x[k] = anew * (-away if k < model.order else -row.x[k])
        x[location] = motion.location_kept
        replace(g, location, x, run.apart)
        g.mean[location] += anew * away
        g.cov[location, location] += (
            motion.location_jump * noise
            + motion.pivot_jump * (row.spread**2 + away**2)
            + motion.miss_jump * quick_exp(2.0 * belief.log_miss)
        )


@inline
def _jump_noise(model: Model, g: Gaussians, belief: Belief) -> None:
    motion = model.motion
    if model.learned[model.slopes + 3]:
        rescale(g, TREND, each(0.0))
        rescale(g, BURST, motion.scale_kept)
        rescale(g, BASE, motion.scale_kept)
        g.mean[BASE] += (1.0 - motion.scale_kept) * belief.log_miss
        g.cov[BASE, BASE] += motion.scale_jump
    for k in range(2):
        if model.learned[model.slopes + 1 + k]:
            rescale(g, FIRST + k, motion.shape_kept)
            g.mean[FIRST + k] += (1.0 - motion.shape_kept) * model.shapes[k].usual
            g.cov[FIRST + k, FIRST + k] += motion.shape_jump[k]


@compact
def _give_birth(run: Run, belief: Belief, row: Regression, noise: float) -> None:
    model, linear, law = run.model, belief.linear, belief.noise
    pool(linear.gaussians, counted(linear.weight), run.pooled_linear, run.apart)
    pool(law.gaussians, counted(law.weight), run.pooled_noise, run.apart)
    _jump_linear(run, run.pooled_linear, belief, row, noise)
    _jump_noise(model, run.pooled_noise, belief)
    hazards = model.linear.prompted if belief.is_surprised else model.linear.routine
    law_hazards = model.noise.prompted if belief.is_surprised else model.noise.routine
    after = admit(linear, hazards, law.weight, law_hazards, belief.waited)
    law_after = admit(law, law_hazards, linear.weight, hazards, belief.waited)
    recent = 0.0
    for which in range(2):
        bank, schedule = (law, model.noise) if which else (linear, model.linear)
        arriving = belief.waited * (law_hazards if which else hazards).either
        weight = law_after if which else after
        newborn = run.pooled_noise if which else run.pooled_linear
        # A sharp guess would be lost if it were merged with the wide one before it.
        claim = arriving * where(schedule.is_exclusive > 0.0, prior.TENURE, 1.0 - schedule.is_plain)
        held = (1.0 - total(arriving)) * bank.weight
        blend(bank.gaussians, held, newborn, claim, schedule.is_exclusive, run.apart)
        born = arriving / weight
        recent = max(recent, note_births(run.state, which, weight, born))
        # A jump at a surprise explains it, and needs no glitch as well.
        suspicion = 0.0 if belief.is_surprised else total(bank.weight * bank.suspicion)
        bank.suspicion += born * (suspicion - bank.suspicion)
        bank.weight = weight
    run.state.recent_change, belief.waited = recent, 0


@compact
def _age(run: Run, belief: Belief, which: int) -> None:
    """The steady members of one bank trade weight, and the young ones that are due move on."""
    bank, other = (belief.noise, belief.linear) if which else (belief.linear, belief.noise)
    schedule = run.model.noise if which else run.model.linear
    pooled = run.pooled_noise if which else run.pooled_linear
    if belief.time % prior.TRADE_EVERY == 0:
        leaving = where(schedule.share > 0.0, prior.TRADE_EVERY * prior.SWITCH, 0.0)
        deal_out(bank, other, leaving, schedule.share, pooled, run.apart)
    # After a surprise the newborns wait, or they would be merged before the values tell them apart.
    youngest = schedule.steady + schedule.newborn * belief.is_surprised
    for k in range(MEMBERS - 1, youngest - 1, -1):  # heirs come later, and move on first
        if belief.time & (schedule.span[k] - 1) == 0:
            heir = schedule.heir[k]
            if not heir:
                deal_out(bank, other, schedule.is_member[k], schedule.share, pooled, run.apart)
                continue
            taken = bequeath(bank, other, k, heir, schedule.is_member)
            merge_one(bank.gaussians, k, heir, taken, run.numbers)
            hand_on(run.state, which, k, heir, taken)


@compact
def move(run: Run, belief: Belief, row: Regression, is_forward: bool) -> None:
    """The time update."""
    model, g = run.model, belief.noise.gaussians
    if row.level != belief.level:
        _recentre(run, belief, row.level)
    log_scale = total(counted(belief.noise.weight) * (g.mean[BASE] + g.mean[BURST]))
    noise = quick_exp(2.0 * log_scale)
    if model.has_jumps and belief.time:
        if belief.time % prior.FIRST_SPAN == 0:
            for which in range(2):
                _age(run, belief, which)
        if belief.time % prior.BIRTH_EVERY == 0 or belief.is_surprised:
            _give_birth(run, belief, row, noise)
    drift_linear(run, belief.linear.gaussians, row, noise)
    if model.learns_noise:  # a residual moves the scale after it, not before
        drift_noise(model, g, row, belief.push * is_forward)
    belief.time, belief.waited = belief.time + 1, min(belief.waited + 1, prior.BIRTH_EVERY)
    belief.push, belief.is_surprised = 0.0, False
