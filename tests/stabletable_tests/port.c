/* "Grids" and "The two charts" of docs/format.md, as written. The test prepends log_quantity. */

typedef struct { const double *axes, *values; } Grid; /* edge, rest; density, tail; body, peak */

static double cardinal(double x) { /* the centred quintic B-spline */
    static const double binomial[] = {1, -6, 15};
    double total = 0;
    for (int k = 0; k < 3; k++) total += binomial[k] * pow(fmax(3 - k - fabs(x), 0), 5);
    return total / 120;
}

static double spline(const double *axes, const double *values, int rank, const double *at) {
    if (rank == 0) return *values;
    double low = axes[0], high = axes[1], cells = axes[2], warp = axes[3], total = 0;
    double c = rank == 1 ? fmin(fmax(*at, low), high) : *at, s = (c - low) / (high - low);
    double p = cells * (1 + warp) * s / (1 + warp * s);
    long stride = 1, first = fmin(p, cells - 1);
    for (int k = 1; k < rank; k++) stride *= axes[4 * k + 2] + 5;
    for (long i = first; i < first + 6; i++)
        total += cardinal(p - i + 2) * spline(axes + 4, values + i * stride, rank - 1, at + 1);
    return total;
}

static double chart(const Grid *pair, double alpha, double beta, double edge_at, double rest_at,
                    double envelope, double trend, double weight) {
    double edge = spline(pair[0].axes, pair[0].values, 2, (double[]){alpha, edge_at});
    double rest = spline(pair[1].axes, pair[1].values, 3, (double[]){alpha, beta, rest_at});
    return log_quantity(envelope, trend, edge, weight, rest);
}

static double softplus(double v) { return fmax(v, 0) + log1p(exp(-fabs(v))); }

static double log_right(double alpha, double beta, double T) {
    return log(atan2((1 + beta) * T, 1 - beta * T * T) / (M_PI * alpha));
}

/* Fills `out` with the log pdf, the log cdf and the log sf. */
void look_up(const Grid *grids, double z, double alpha, double beta, double *out) {
    double T = tan(M_PI * alpha / 2), x = alpha < 0.7 ? z + beta * T : z, within, beyond;
    int mirrored = x < 0;
    if (mirrored) x = -x, beta = -beta;
    if (alpha >= 0.7) {
        double e = alpha == 1 ? 1e-20 : alpha - 1, u = log(1 + x), weight = (1 + beta) * (2 - alpha);
        double kappa = 2 / M_PI * pow(fmax(e, 0), 8) + e / tan(M_PI * e / 2);
        double q = log1p(fmax(e * x / kappa, -1)) / e;
        out[0] = chart(grids, alpha, beta, q, u, -(alpha + 1) * u, alpha * q, weight);
        beyond = chart(grids + 2, alpha, beta, q, u, -alpha * u, alpha * q, weight);
        within = log1p(-exp(beyond));
    } else {
        double s = log(1 + beta * beta * T * T) / 2, v = alpha * log(x) - s + 1.5;
        double at = asinh(v / 2), trend = softplus(-v) / (1 - alpha);
        double envelope = -(1 + 1 / alpha) * softplus(v) - (s - 1.5) / alpha;
        out[0] = log(1 + beta) + chart(grids + 4, alpha, beta, at, at, envelope, trend, 1 - beta);
        envelope = softplus(v) - softplus(-v) / alpha;
        double odds = chart(grids + 6, alpha, beta, at, at, envelope, trend, 1 - beta);
        double right = log_right(alpha, beta, T), left = log_right(alpha, -beta, T);
        beyond = right - softplus(odds);
        within = right - softplus(-odds);
        if (left > -INFINITY) within = left + softplus(within - left);
    }
    out[1] = mirrored ? beyond : within;
    out[2] = mirrored ? within : beyond;
}
