/* A term's covariances between two sets of points, and their products with some columns, in one pass. */

/* out[lane][c] = sum over the rows i of weights[i][lane] * columns[i][c], for the first `lanes` lanes. */
LOCAL void multiply(const Vector *weights, const double *columns, int rows, int width, int lanes, double *out) {
    for (int first = 0; first < width; first += 8) {
        Vector sums[8] = {{0}};
        int places[8]; /* past the last column it is repeated, so that the loop has a fixed length */
        UNROLLED for (int c = 0; c < 8; c++) places[c] = first + c < width ? first + c : width - 1;
        if (width - first > 1)
            for (int i = 0; i < rows; i++)
                UNROLLED for (int c = 0; c < 8; c++) sums[c] += weights[i] * columns[i * width + places[c]];
        else
            for (int i = 0; i < rows; i++) sums[0] += weights[i] * columns[i * width + first];
        for (int c = 0; c < 8 && first + c < width; c++)
            for (int lane = 0; lane < lanes; lane++) out[lane * width + first + c] = sums[c][lane];
    }
}

/* Sweep `lanes` of one member's left points, from `top` on. `scratch` has room for three panels, and the inputs. */
LOCAL void sweep_panel(Sweep task, const Side *sides, size_t member, int top, int lanes, Vector *scratch) {
    int rows = sides->rows, first = task.upper ? top / LANES * LANES : 0;
    Vector *value = scratch, *slope = value + rows, *sum = slope + rows, *own = sum + rows;
    for (size_t g = 0, group = member * task.groups; g < (size_t)task.groups; g++, group++) {
        size_t row = group * task.left + top;
        for (int input = 0; input < task.inputs; input++)
            for (int lane = 0; lane < LANES; lane++)
                own[input][lane] = lane < lanes ? task.left_z[(row + lane) * task.inputs + input] : 0;
        correlate(sides[g], own, first, rows, value, slope);
        if (task.values)
            multiply(value, task.by_value + member * task.right * task.value_columns, task.right, task.value_columns, lanes,
                     task.values + row * task.value_columns);
        if (task.moments)
            multiply(slope, task.by_slope + group * task.right * task.slope_columns, task.right, task.slope_columns, lanes,
                     task.moments + row * task.slope_columns);
        if (!task.out) continue;
        if (!g) memset(sum + first, 0, (rows - first) * sizeof(Vector));
        double variance = task.variance[group];
        for (int i = first; i < rows; i++) sum[i] += variance * value[i];
    }
    for (int lane = 0; lane < lanes && task.out; lane++) {
        double *out = task.out + ((member + 1) * task.out_rows - task.left + top + lane + 1) * task.out_columns - task.right;
        const double *loading = task.right_loading + member * task.right, *sums = (double *)sum + lane;
        double own_loading = task.left_loading[member * task.left + top + lane];
        for (int i = first; i < task.right; i++) out[i] += own_loading * loading[i] * sums[i * LANES];
    }
}

LOCAL int sweep(const Sweep *given) {
    Sweep task = *given;
    size_t rows = LANES * panels_for(task.right), each = (task.inputs + 2) * rows, scratch = LANES * (3 * rows + task.inputs);
    void *memory = calloc(scratch + task.groups * each + LINE, sizeof(double));
    Side *sides = malloc(task.groups * sizeof(Side));
    if (!memory || !sides) return free(memory), free(sides), 0;
    for (size_t member = task.first_member; member < (size_t)task.last_member; member++) {
        for (int g = 0; g < task.groups; g++) {
            const double *from = task.right_z + (member * task.groups + g) * task.right * task.inputs;
            double *z = aligned(memory) + scratch + g * each;
            for (int i = 0; i < task.right; i++)
                for (int input = 0; input < task.inputs; input++) z[input * rows + i] = *from++;
            sides[g] = side_of(task.profile, task.inputs, rows, z);
        }
        for (int top = task.first_row; top < task.last_row; top += LANES)
            sweep_panel(task, sides, member, top, task.last_row - top < LANES ? task.last_row - top : LANES,
                        vectors(aligned(memory)));
    }
    return free(memory), free(sides), 1;
}
