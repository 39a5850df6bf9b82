/* The objective, its gradient and the average information, as `solvers/likelihood.py` and `solvers/exact.py` have them. */

#define HALF_LOG_TWO_PI 0.9189385332046727
/* One number of a matrix in panels. It is reached as a double, because clang gives a vector's element no address. */
#define ENTRY(matrix, rows, row, column) ((double *)((matrix) + (column) / LANES * (rows) + (row)))[(column) % LANES]

INLINE double *alpha_of(const Work *work) { return work->solved + work->problem->form.columns * work->rows; }

/* Compute a site's share of the learned noise variance number `which`. */
INLINE double learned_noise(const Work *work, const double *theta, int site, int which) {
    Form form = work->problem->form;
    return work->problem->noise_weight[site * form.noises + which] * exp(theta[form.noise + which]);
}

LOCAL void add_noise(Work *work, const double *theta) {
    const Problem *problem = work->problem;
    int sites = problem->sites, rows = work->rows;
    for (int i = 0; i < rows; i++) {
        double variance = i < sites ? problem->noise[i] : 1, least = problem->jitter * ENTRY(work->matrix, rows, i, i);
        for (int which = 0; which < problem->form.noises && i < sites; which++)
            variance += learned_noise(work, theta, i, which);
        work->floored[i] = variance < least, work->noise[i] = variance < least ? least : variance;
        ENTRY(work->matrix, rows, i, i) += work->noise[i];
    }
    for (int j = 0; j < sites && problem->noise_cov; j++)
        for (int i = 0; i <= j; i++) ENTRY(work->matrix, rows, i, j) += problem->noise_cov[j * sites + i];
}

/* Whiten [F y], and write it as [Q residual] @ triangle. Returns 0 if the trend's columns are not independent. */
LOCAL int fit_trend(Work *work) {
    const Problem *problem = work->problem;
    int rows = work->rows, count = problem->form.columns, width = count + 1;
    memset(work->columns, 0, panels_for(width) * rows * sizeof(Vector));
    memset(work->triangle, 0, width * width * sizeof(double));
    for (int i = 0; i < problem->sites; i++) {
        for (int c = 0; c < count; c++)
            ENTRY(work->columns, rows, i, c) = loading_of(work, i, problem->column_level[c]) * problem->basis[i * count + c];
        ENTRY(work->columns, rows, i, count) = problem->y[i];
    }
    whiten(work->matrix, work->columns, rows, 0, panels_for(width));
    for (int c = 0; c < width; c++) {
        double *own = work->whitened + c * rows;
        for (int i = 0; i < rows; i++) own[i] = ENTRY(work->columns, rows, i, c);
        double before = sqrt(dot(vectors(own), vectors(own), work->panels));
        for (int turn = 0; turn < 2 * c; turn++) { /* twice, which makes Gram-Schmidt as accurate as Householder */
            double *other = work->whitened + turn % c * rows, along = dot(vectors(own), vectors(other), work->panels);
            work->triangle[turn % c * width + c] += along;
            for (int i = 0; i < rows; i++) own[i] -= along * other[i];
        }
        double length = work->triangle[c * width + c] = sqrt(dot(vectors(own), vectors(own), work->panels));
        if (c < count && !(length > 1e-8 * before)) return 0;
        for (int i = 0; i < rows && c < count; i++) own[i] /= length;
        unwhiten(work->whitener, own, work->solved + c * rows, rows);
    }
    for (int c = 0; c < count; c++) work->beta[c] = work->triangle[c * width + count];
    return 1;
}

/* values = inverse(R) @ values, for the trend's R in F = Q R. */
INLINE void solve_trend(const Work *work, double *values) {
    int count = work->problem->form.columns;
    for (int c = count - 1; c >= 0; c--) {
        for (int later = c + 1; later < count; later++) values[c] -= work->triangle[c * (count + 1) + later] * values[later];
        values[c] /= work->triangle[c * (count + 1) + c];
    }
}

/* Add to a site's `sums` the derivatives by rho of its row of F, times `weights`. */
INLINE void add_trend_slopes(Work *work, int site, const double *weights) {
    const Problem *problem = work->problem;
    Form form = problem->form;
    for (int c = 0; c < form.columns; c++)
        for (int above = problem->column_level[c] + 1; above < form.levels; above++)
            work->sums[(form.rho + above - 1) * work->rows + site] +=
                weights[c] * problem->basis[site * form.columns + c] * loading_slope(work, site, problem->column_level[c], above);
}

INLINE void add_noise_slopes(Work *work, const double *theta, int site, double weight) {
    Form form = work->problem->form;
    for (int which = 0; which < form.noises && !work->floored[site]; which++)
        work->sums[(form.noise + which) * work->rows + site] = weight * learned_noise(work, theta, site, which);
}

/* Compute the average information matrix, which approximates the Hessian. */
LOCAL void fill_information(Work *work, const double *theta, double *out) {
    Form form = work->problem->form;
    int rows = work->rows, panels = panels_for(form.size);
    differentiate(work, theta, alpha_of(work));
    memset(work->columns, 0, panels * rows * sizeof(Vector));
    for (int i = 0; i < work->problem->sites; i++) {
        add_trend_slopes(work, i, work->beta);
        add_noise_slopes(work, theta, i, alpha_of(work)[i]);
        for (int p = 0; p < form.size; p++) ENTRY(work->columns, rows, i, p) = work->sums[p * rows + i];
    }
    whiten(work->matrix, work->columns, rows, 0, panels);
    for (Vector *shifts = work->columns; shifts < work->columns + panels * rows; shifts += rows)
        for (double *trend = work->whitened; trend < work->whitened + form.columns * rows; trend += rows) {
            Vector along = ZERO;
            for (int i = 0; i < rows; i++) along += trend[i] * shifts[i];
            for (int i = 0; i < rows; i++) shifts[i] -= trend[i] * along;
        }
    gram(work->columns, rows, panels, 0, work->square);
    for (int p = 0; p < form.size; p++)
        for (int q = p; q < form.size; q++)
            out[p * form.size + q] = out[q * form.size + p] = 0.5 * ENTRY(work->square, panels * LANES, p, q);
}

/* Compute the gradient, which is sum(W * dK) / 2 plus the trend's part.
 * W is inverse(K) - alpha alpha', less the GLS term under REML. */
LOCAL void fill_gradient(Work *work, const double *theta, double *out) {
    const Problem *problem = work->problem;
    int rows = work->rows, count = problem->form.columns;
    gram(work->whitener, rows, work->panels, LANES, work->matrix);
    for (int panel = 0; panel < work->panels; panel++) {
        Vector *weights = work->matrix + panel * rows;
        for (int c = problem->restricted ? 0 : count; c <= count; c++) {
            double *direction = work->solved + c * rows;
            Vector own = vectors(direction)[panel];
            for (int i = 0; i < (panel + 1) * LANES; i++) weights[i] -= direction[i] * own;
        }
        for (int r = 0, i = panel * LANES; r < LANES; r++, i++) {
            for (int lane = 0; lane < r; lane++) weights[i][lane] = 0;
            weights[i][r] *= 0.5 * (1 + work->floored[i] * problem->jitter);
        }
    }
    differentiate(work, theta, NULL);
    double *by_trend = (double *)work->square;
    for (int i = 0; i < problem->sites; i++) {
        add_noise_slopes(work, theta, i, ENTRY(work->matrix, rows, i, i));
        if (problem->form.levels == 1) continue;
        for (int c = 0; c < count; c++) by_trend[c] = problem->restricted * work->solved[c * rows + i];
        solve_trend(work, by_trend);
        for (int c = 0; c < count; c++) by_trend[c] -= alpha_of(work)[i] * work->beta[c];
        add_trend_slopes(work, i, by_trend);
    }
    for (int p = 0; p < problem->form.size; p++) {
        Vector sum = ZERO;
        for (int panel = 0; panel < work->panels; panel++) sum += vectors(work->sums + p * rows)[panel];
        out[p] = total(sum);
    }
}

LOCAL void fill_by_site(Work *work, double *out) {
    int rows = work->rows, sites = work->problem->sites;
    for (int panel = 0; panel < work->panels; panel++) {
        Vector precision = ZERO, *column = work->whitener + panel * rows;
        for (int k = panel * LANES; k < rows; k++) precision += column[k] * column[k];
        for (double *trend = work->solved; trend < alpha_of(work); trend += rows)
            precision -= vectors(trend)[panel] * vectors(trend)[panel];
        for (int r = 0, i = panel * LANES; r < LANES && i < sites; r++, i++)
            out[i] = alpha_of(work)[i], out[sites + i] = precision[r], out[2 * sites + i] = work->noise[i];
    }
}

LOCAL double objective(void *opened, const double *theta, Wanted wanted) {
    Work *work = opened;
    const Problem *problem = work->problem;
    int rows = work->rows, count = problem->form.columns, size = problem->form.size, needs_jitter = 0;
    place_sites(work, theta);
    build(work, theta);
    add_noise(work, theta);
    if (!factorise(work->matrix, rows)) return INFINITY;
    invert_factor(work->matrix, work->whitener, rows);
    if (!fit_trend(work)) return INFINITY;
    solve_trend(work, work->beta);

    double value = 0.5 * pow(work->triangle[count * (count + 2)], 2) + HALF_LOG_TWO_PI * problem->sites;
    for (int i = 0; i < problem->sites; i++) {
        double pivot = ENTRY(work->matrix, rows, i, i);
        value += log(pivot), needs_jitter |= work->floored[i] && pivot * pivot < 2.5 * work->noise[i];
    }
    if (wanted.figures) wanted.figures[0] = -value, wanted.figures[1] = needs_jitter;
    for (int c = 0; c < count && problem->restricted; c++) value += log(work->triangle[c * (count + 2)]) - HALF_LOG_TWO_PI;
    if (wanted.beta) memcpy(wanted.beta, work->beta, count * sizeof(double));
    if (wanted.by_site) fill_by_site(work, wanted.by_site);
    if (wanted.information) fill_information(work, theta, wanted.information);
    if (wanted.gradient) fill_gradient(work, theta, wanted.gradient); /* last, since it overwrites the factor */

    double gradient_sum = 0; /* only to detect an entry that is not finite */
    for (int p = 0; p < size; p++) {
        double prior_slope = 0;
        for (int q = 0; q < size && problem->penalised; q++)
            prior_slope += problem->precision[p * size + q] * (theta[q] - problem->centre[q]);
        value += 0.5 * prior_slope * (theta[p] - problem->centre[p]);
        if (wanted.gradient) gradient_sum += wanted.gradient[p] += prior_slope;
    }
    return isfinite(value + gradient_sum) ? value : INFINITY;
}
