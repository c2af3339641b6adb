"""What the default filter believes before it sees data: its one set of constants.

Rates are standard deviations for one step, and probabilities are for one step.
"""

# For each rate: the probability that it is zero, and otherwise its log-uniform range.
RATES = {
    "phi_walk": (0.7, 1e-3, 0.05),
    "phi_bend": (0.5, 2e-5, 6e-4),  # the step of φ's trend
    "exog_walk": (0.5, 1e-3, 0.08),  # relative to the coefficient and the scale
    "location_walk": (0.65, 3e-3, 0.2),  # in scales
    "first_shape_walk": (0.45, 0.01, 0.12),  # on the unbounded scale
    "second_shape_walk": (0.6, 8e-3, 0.15),
    "scale_walk": (0.65, 5e-3, 0.09),  # of the logarithm, as are the next two
    "scale_bend": (0.5, 2e-5, 5e-4),
    "scale_flicker": (0.82, 0.04, 0.2),  # the step of a burst, which dies away
    "phi_fade": (0.6, 1e-3, 0.05),  # the share by which φ's covariance grows, from order 2
}

SETTINGS = {
    # Jumps of φ, the location, the scale or the shapes alone, and of everything at once.
    "phi_jumps": 1e-4,
    "location_jumps": 5e-5,
    "scale_jumps": 1e-4,
    "shape_jumps": 1e-4,
    "joint_jumps": 5e-4,
    # Jumps that forget where φ was, or everything.
    "phi_restarts": 1e-4,
    "restarts": 2e-5,
    "wide_jumps": 1e-4,  # as wide as the residual at a second surprise, or down to a sudden quiet
    "glitch_rate": 1e-3,
    "phi_jump_size": 0.3,
    "pivot_doubt": 0.2,  # about the level around which φ turns, in spreads of the series
    "level_doubt": 0.1,  # the same, as φ drifts,
    "trend_span": 200.0,  # and the steps over which a trend's effect on the location adds up
    "location_jump_size": 1.5,  # in scales
    "scale_jump_size": 0.6,
    "shape_memory": 0.6,  # the correlation of a shape before and after a jump
    "gaussian_share": 0.07,  # of the jumps of α, and of the first particles, that land on α = 2
    # A rate is drawn anew with this probability, plus the second over the time since a jump.
    "redraw": 6e-4,
    "young_redraw": 0.15,
    "calm_coupling": 0.6,  # how much one rate's being zero speaks for another's,
    "most_coupling": 0.2,  # and the most by which that lowers its chance to drift
    # A newborn counts as this many times its weight when particles compete, less with age.
    "favour": 10.0,
    "favour_decay": 0.9,
    # What is left after a step.
    "phi_trend_memory": 0.998,
    "scale_trend_memory": 0.998,
    "burst_memory": 0.97,
}

# A particle's Gaussian leaves out the correlations among the noise's parameters, and between them
# and the linear ones. Where the noise is unknown, deviations are reported this much larger.
ALLOWANCE = {"slopes": 1.08, "location": 1.1, "shapes": 1.15, "scale": 1.05}
# The two passes' errors partly cancel, least of all in the shapes.
SMOOTHED_ALLOWANCE = {"slopes": 1.015, "location": 1.05, "shapes": 1.2, "scale": 0.93}

PHI_STD = 0.7  # of the first coefficient; it falls with the fourth root of the lag
SHAPE_VAR = 1.3
MOST_TRENDS = 16  # beyond this order, trends in φ cost more time than they are worth
