/* The prior covariance and its derivatives, one process and one panel at a time. `covariance/strips.py` defines it. */

/* Fill in the loadings' table, and the inputs as `kernels/_warp.py` warps them. */
LOCAL void place_sites(Work *work, const double *theta) {
    const Problem *problem = work->problem;
    Form form = problem->form;
    for (int level = 0; level < form.levels; level++) {
        double *row = work->table + level * form.levels;
        for (int below = 0; below < level; below++) row[below] = theta[form.rho + level - 1] * row[below - form.levels];
        row[level] = 1;
    }
    for (int input = 0; input < form.inputs; input++) {
        double *x = work->x + input * work->rows, *tangent = work->tangent + input * work->rows;
        for (int i = 0; i < problem->sites; i++) x[i] = fmax(-1e12, fmin(problem->x[i * form.inputs + input], 1e12));
        if (input >= form.bends) continue;
        double bend = theta[form.bend + input] + 2e-7 * (fabs(theta[form.bend + input]) < 1e-7);
        for (int i = 0; i < problem->sites; i++) {
            double inside = fmax(-0.5, fmin(x[i], 0.5)), growth = expm1(bend * inside), curved = growth / bend;
            double straight = (growth + 1) * (x[i] - inside);
            x[i] = curved + straight, tangent[i] = (inside * (growth + 1) - curved) / bend + inside * straight;
        }
    }
}

INLINE double loading_of(const Work *work, int site, int64_t level) {
    return work->table[work->problem->level[site] * work->problem->form.levels + level];
}

/* Compute the derivative of a site's loading by the rho that leads to the level `above`. */
INLINE double loading_slope(const Work *work, int site, int64_t level, int64_t above) {
    return loading_of(work, site, above) * work->table[(above - 1) * work->problem->form.levels + level];
}

INLINE double scale_of(Process process, const double *theta, int input) {
    return STRETCH[process.profile] * exp(-theta[process.lengthscale + input]);
}

/* Fill in a process's loadings and scaled inputs. Returns the first row of the first block that it reaches. */
LOCAL int load_process(Work *work, Process process, const double *theta) {
    const Problem *problem = work->problem;
    int start = 0;
    for (int i = 0; i < problem->sites; i++) {
        double multiplier = process.column < 0 ? 1 : problem->basis[i * problem->form.columns + process.column];
        work->loading[i] = multiplier * loading_of(work, i, process.level);
        for (int above = process.level + 1; above < problem->form.levels; above++)
            work->by_rho[above * work->rows + i] = multiplier * loading_slope(work, i, process.level, above);
        start += problem->level[i] < process.level;
    }
    for (int input = 0; input < process.inputs; input++) {
        double scale = scale_of(process, theta, input), *x = work->x + (process.first_input + input) * work->rows;
        for (int i = 0; i < work->rows; i++) work->z[input * work->rows + i] = scale * x[i];
    }
    work->side = side_of(process.profile, process.inputs, work->rows, work->z);
    return start / LANES * LANES;
}

INLINE void correlate_panel(Work *work, int panel, int first, int last) {
    for (int input = 0; input < work->side.inputs; input++) work->own[input] = vectors(work->z + input * work->rows)[panel];
    correlate(work->side, work->own, first, last, work->correlation, work->slope);
}

/* Write the upper blocks of the prior covariance into `matrix`. */
LOCAL void build(Work *work, const double *theta) {
    double *loading = work->loading;
    const Vector *value = work->correlation;
    for (int panel = 0; panel < work->panels; panel++)
        memset(work->matrix + panel * work->rows, 0, (panel + 1) * LANES * sizeof(Vector));
    for (int g = 0; g < work->problem->form.processes; g++) {
        Process process = work->problem->process[g];
        int start = load_process(work, process, theta);
        double variance = exp(theta[process.variance]);
        for (int panel = start / LANES; panel < work->panels; panel++) {
            Vector scaled = variance * vectors(loading)[panel], *out = work->matrix + panel * work->rows;
            correlate_panel(work, panel, start, (panel + 1) * LANES);
            for (int i = start; i < (panel + 1) * LANES; i++) out[i] += scaled * loading[i] * value[i];
        }
    }
}

/* Sum over the rows: weights * (left's gap to the panel) * (right's gap). */
INLINE Vector gap_sum(const Vector *weights, double *left, double *right, int panel, int first, int last) {
    Vector sums[LANES] = {{0}}, own_left = vectors(left)[panel], own_right = vectors(right)[panel];
    for (int top = first; top < last; top += LANES)
        UNROLLED for (int r = 0; r < LANES; r++)
            sums[r] += weights[top + r] * (own_left - left[top + r]) * (own_right - right[top + r]);
    UNROLLED for (int r = 1; r < LANES; r++) sums[0] += sums[r];
    return sums[0];
}

/* sums[p][j] = sum over i of w[i][j] dK[i][j] / dtheta[p].
 * w[i][j] is alpha[i] if that is given, and otherwise it is in the upper blocks of `matrix`. */
LOCAL void differentiate(Work *work, const double *theta, const double *alpha) {
    Form form = work->problem->form;
    int rows = work->rows, panels = work->panels;
    Vector *value = work->correlation, *slope = work->slope;
    const double *loading = work->loading;
    memset(work->sums, 0, form.size * rows * sizeof(double));
    for (int g = 0; g < form.processes; g++) {
        Process process = work->problem->process[g];
        int start = load_process(work, process, theta);
        double variance = exp(theta[process.variance]);
        for (int panel = start / LANES; panel < panels; panel++) {
            int last = alpha ? rows : (panel + 1) * LANES;
            Vector *sums = vectors(work->sums) + panel, scaled = variance * vectors(work->loading)[panel], plain = ZERO;
            const Vector *weights = work->matrix + panel * rows;
            correlate_panel(work, panel, start, last);
            for (int top = start; top < last; top += LANES) {
                Vector block = ZERO;
                UNROLLED for (int r = 0, i = top; r < LANES; r++, i++) {
                    Vector weight;
                    if (alpha) weight = ZERO + alpha[i];
                    else weight = weights[i];
                    value[i] *= weight, slope[i] *= weight * loading[i];
                    block += value[i] * loading[i];
                }
                plain += block;
            }
            sums[process.variance * panels] += scaled * plain;
            Vector factor = 2 * SLOPE_FACTOR[process.profile] * scaled;
            for (int input = 0, place = process.first_input; input < process.inputs; input++, place++) {
                double *z = work->z + input * rows;
                sums[(process.lengthscale + input) * panels] -= factor * gap_sum(slope, z, z, panel, start, last);
                if (place < form.bends)
                    sums[(form.bend + place) * panels] += factor * scale_of(process, theta, input) *
                                                          gap_sum(slope, z, work->tangent + place * rows, panel, start, last);
            }
            for (int above = process.level + 1; above < form.levels; above++) {
                double *by_rho = work->by_rho + above * rows;
                Vector moved = ZERO;
                for (int i = start; i < last; i++) moved += value[i] * by_rho[i];
                sums[(form.rho + above - 1) * panels] += scaled * moved + variance * vectors(by_rho)[panel] * plain;
            }
        }
    }
}
