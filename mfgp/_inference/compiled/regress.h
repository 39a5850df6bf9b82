/* The Vecchia solver's small regressions. A point comes after its neighbours, in one matrix with them. */

#define TILE (LANES == 8 ? 5 : 3) /* the side of the largest square of sums that the registers hold */

/* out[r][c] = the dot product of left[r] and right[c]. Meanwhile, `ahead` is fetched into the cache. */
INLINE void dot_tile(const double **left, const double **right, int length, const double *ahead, double out[TILE][TILE]) {
    Vector sums[TILE][TILE];
    int whole = length / LANES;
    UNROLLED for (int r = 0; r < TILE; r++) UNROLLED for (int c = 0; c < TILE; c++) sums[r][c] = ZERO;
    for (int i = 0; i < whole; i++) {
        __builtin_prefetch(ahead + i * LANES, 0, 2);
        UNROLLED for (int r = 0; r < TILE; r++)
            UNROLLED for (int c = 0; c < TILE; c++) sums[r][c] += ((const Vector *)left[r])[i] * ((const Vector *)right[c])[i];
    }
    UNROLLED for (int r = 0; r < TILE; r++) UNROLLED for (int c = 0; c < TILE; c++) out[r][c] = total(sums[r][c]);
    for (int i = whole * LANES; i < length; i++)
        for (int r = 0; r < TILE; r++)
            for (int c = 0; c < TILE; c++) out[r][c] += left[r][i] * right[c][i];
}

/* Find the features of a point's neighbour `j`. Past its neighbours, they are its own. */
INLINE const double *features_of(Regressions task, size_t point, int j) {
    if (j >= task.neighbours) return task.own + point * task.features;
    return task.table + task.place[point * task.neighbours + j] * task.table_columns;
}

/* Write the upper triangle of the covariance of the neighbours and the point, less the anchors' part. */
LOCAL void fill_residual(Regressions task, size_t point, int size, Vector *matrix) {
    int k = task.neighbours, fetched = 0;
    size_t next = point + (point + 1 < (size_t)task.last);
    for (int top = 0; top < k; top += TILE)
        for (int side = top; side <= k; side += TILE) {
            const double *left[TILE], *right[TILE];
            double anchored[TILE][TILE];
            for (int r = 0; r < TILE; r++) left[r] = features_of(task, point, top + r), right[r] = features_of(task, point, side + r);
            dot_tile(left, right, task.anchors, features_of(task, next, fetched++), anchored);
            for (int i = top; i < top + TILE && i < k; i++)
                for (int j = i > side ? i : side; j < side + TILE && j <= k; j++)
                    ENTRY(matrix, size, i, j) = (j < k ? task.among[(point * k + i) * k + j] : task.cross[point * k + i]) -
                                                anchored[i - top][j - side];
        }
    for (int j = k; j < size; j++) /* so that only the neighbours' part can fail */
        for (int i = j == k ? k : 0; i <= j; i++) ENTRY(matrix, size, i, j) = i == j ? 1e300 : 0;
}

LOCAL void regress_one(Regressions task, size_t point, int size, Vector *matrix) {
    int k = task.neighbours;
    fill_residual(task, point, size, matrix);
    double explained = factorise(matrix, size) ? 0 : NAN, *weights = task.weights + point * k;
    for (int i = 0; i < k; i++) weights[i] = ENTRY(matrix, size, i, k), explained += weights[i] * weights[i];
    for (int j = k - 1; j >= 0; j--) {
        double weight = weights[j] /= ENTRY(matrix, size, j, j);
        for (int i = 0; i < j; i++) weights[i] -= ENTRY(matrix, size, i, j) * weight;
    }
    task.explained[point] = explained;
    for (int j = 0; j < k; j++) {
        const double *from = features_of(task, point, j), weight = weights[j];
        for (int a = 0; a < task.features; a++) task.own[point * task.features + a] -= weight * from[a];
    }
}

LOCAL int regress(const Regressions *task) {
    size_t size = LANES * panels_for(task->neighbours + 1);
    void *memory = calloc(size * size + LINE, sizeof(double));
    if (!memory) return 0;
    for (int point = task->first; point < task->last; point++) regress_one(*task, point, size, vectors(aligned(memory)));
    return free(memory), 1;
}
