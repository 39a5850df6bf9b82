/* The routines of dense.h for plain row-major arrays: a solve for very many right-hand sides, and many factorisations. */

#define PANELS_TOGETHER 12 /* of right-hand sides. They stay in the cache while the factor passes by once. */

/* Count the leading entries that are zero in all of some rows, in whole blocks. The solution is zero there too. */
LOCAL int leading_zeros(const double *rows, int count, int size) {
    int zeros = size;
    for (const double *row = rows; row < rows + (size_t)count * size; row += size)
        for (int i = 0; i < zeros; i++)
            if (row[i] != 0) zeros = i;
    return zeros / LANES * LANES;
}

/* Solve for `count` of the rows, in place. `columns` has room for them in panels, with `padded` entries each. */
LOCAL void whiten_some(Whitening task, double *rows, int count, int padded, Vector *columns) {
    int panels = panels_for(count), start = leading_zeros(rows, count, task.size);
    for (int panel = 0; panel < panels; panel++) {
        const double *from[LANES]; /* the padding repeats the last row, and is ignored */
        for (int lane = 0, row = panel * LANES; lane < LANES; lane++, row++)
            from[lane] = rows + (size_t)(row < count ? row : count - 1) * task.size;
        for (int i = start; i < task.size; i++) {
            Vector across;
            UNROLLED for (int lane = 0; lane < LANES; lane++) across[lane] = from[lane][i];
            columns[panel * padded + i] = across;
        }
        for (int i = task.size; i < padded; i++) columns[panel * padded + i] = ZERO;
    }
    whiten((const Vector *)task.factor, columns, padded, start, panels);
    for (int panel = 0; panel < panels; panel++)
        for (int top = start; top < task.size; top += 8 * LINE) /* in tiles, which stay in the fastest cache */
            for (int row = panel * LANES; row < count && row < (panel + 1) * LANES; row++)
                for (int i = top; i < task.size && i < top + 8 * LINE; i++)
                    rows[(size_t)row * task.size + i] = ENTRY(columns, padded, i, row);
}

LOCAL int whiten_rows(const Whitening *task) {
    int padded = LANES * panels_for(task->size), most = LANES * PANELS_TOGETHER;
    void *memory = malloc(((size_t)padded * most + LINE) * sizeof(double));
    if (!memory) return 0;
    for (int row = task->first; row < task->last; row += most)
        whiten_some(*task, task->rows + (size_t)row * task->size, task->last - row < most ? task->last - row : most, padded,
                    vectors(aligned(memory)));
    return free(memory), 1;
}

/* Replace one matrix with its factor, or with the identity if it has none. `panels` has room for it with its padding. */
LOCAL int factorise_one(double *matrix, int size, int padded, Vector *panels) {
    int whole = size / LANES;
    for (int i = 0; i < padded; i++) {
        for (int panel = i / LANES; panel < whole; panel++) panels[panel * padded + i] = vectors(matrix + i * size)[panel];
        for (int j = whole * LANES; j < padded; j++) ENTRY(panels, padded, i, j) = i <= j && j < size ? matrix[i * size + j] : i == j;
        for (int j = i / LANES * LANES; j < i; j++) ENTRY(panels, padded, i, j) = 0;
    }
    int is_definite = factorise(panels, padded);
    for (int i = 0; i < size; i++) {
        double *row = matrix + i * size;
        memset(row, 0, size * sizeof(double));
        row[i] = 1;
        for (int panel = i / LANES; panel < whole && is_definite; panel++) vectors(row)[panel] = panels[panel * padded + i];
        for (int j = whole * LANES; j < size && is_definite; j++) row[j] = ENTRY(panels, padded, i, j);
    }
    return is_definite;
}

LOCAL int factorise_each(const Factorisations *task) {
    size_t size = task->size, padded = LANES * panels_for(size);
    void *memory = malloc((padded * padded + LINE) * sizeof(double));
    if (!memory) return 0;
    for (int member = task->first; member < task->last; member++)
        task->failed[member] = !factorise_one(task->matrices + member * size * size, size, padded, vectors(aligned(memory)));
    return free(memory), 1;
}
