/* The Vecchia solver's small regressions. A point comes after its neighbours, in one matrix with them. */

LOCAL void regress_one(Regressions task, size_t point, int size, Vector *features, Vector *matrix) {
    int k = task.neighbours, panels = size / LANES;
    for (int panel = 0; panel < panels; panel++) {
        const double *from[LANES]; /* the padding repeats the point, and is ignored */
        for (int lane = 0, j = panel * LANES; lane < LANES; lane++, j++)
            from[lane] = j < k ? task.table + task.place[point * k + j] * task.table_columns : task.own + point * task.table_columns;
        for (int a = 0; a < task.anchors; a++) {
            Vector across;
            UNROLLED for (int lane = 0; lane < LANES; lane++) across[lane] = from[lane][a];
            features[panel * task.anchors + a] = across;
        }
    }
    gram(features, task.anchors, panels, 0, matrix);
    for (int j = 0; j < size; j++)
        for (int i = 0; i <= j; i++) {
            double entry = ENTRY(matrix, size, i, j); /* a copy, since clang gives no address of a vector's element */
            if (j < k) entry = task.among[(point * k + i) * k + j] - entry;
            else if (j == k && i < k) entry = task.cross[point * k + i] - entry;
            else entry = i == j ? 1e300 : 0; /* so that only the neighbours' part can fail */
            ENTRY(matrix, size, i, j) = entry;
        }
    double explained = factorise(matrix, size) ? 0 : NAN, *weights = task.weights + point * k;
    for (int i = 0; i < k; i++) weights[i] = ENTRY(matrix, size, i, k), explained += weights[i] * weights[i];
    for (int j = k - 1; j >= 0; j--) {
        double weight = weights[j] /= ENTRY(matrix, size, j, j);
        for (int i = 0; i < j; i++) weights[i] -= ENTRY(matrix, size, i, j) * weight;
    }
    task.explained[point] = explained;
    for (int j = 0; j < k; j++) {
        const double *from = task.table + task.place[point * k + j] * task.table_columns, weight = weights[j];
        for (int a = 0; a < task.table_columns; a++) task.own[point * task.table_columns + a] -= weight * from[a];
    }
}

LOCAL int regress(const Regressions *task) {
    size_t size = LANES * panels_for(task->neighbours + 1);
    void *memory = calloc(size * (task->anchors + size) + LINE, sizeof(double));
    if (!memory) return 0;
    for (int point = task->first; point < task->last; point++)
        regress_one(*task, point, size, vectors(aligned(memory) + size * size), vectors(aligned(memory)));
    return free(memory), 1;
}
