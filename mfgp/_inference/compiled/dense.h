/* Cholesky's factor and the inverse, for K = U'U.
 *
 * A matrix of `rows` rows is held in panels of LANES columns, so that `matrix[panel * rows + row]` is a Vector.
 * A block is LANES rows. LAPACK is no faster at these sizes, and its threads cannot be set for one caller.
 */

/* out[c][r] += sign * sum over rows k from `first` to `last` of left[k][r] * right[c][k], for `count` panels c. */
INLINE void add_tile(Vector *out, int out_rows, const Vector *left, const Vector *right, int rows, int first, int last,
                     double sign, const int count) {
    Vector sums[3][LANES];
    UNROLLED for (int c = 0; c < count; c++) UNROLLED for (int r = 0; r < LANES; r++) sums[c][r] = ZERO;
    for (int k = first; k < last; k++) {
        const double *factors = (const double *)(left + k);
        UNROLLED for (int r = 0; r < LANES; r++)
            UNROLLED for (int c = 0; c < count; c++) sums[c][r] += factors[r] * right[c * rows + k];
    }
    UNROLLED for (int c = 0; c < count; c++)
        UNROLLED for (int r = 0; r < LANES; r++) out[c * out_rows + r] += sign * sums[c][r];
}

/* The same for any number of panels, three at a time, which fills the registers.
 * Panel c of `right` is zero above row `first + c * slant`. */
LOCAL void add_products(Vector *out, int out_rows, const Vector *left, const Vector *right, int rows, int first,
                        int slant, int last, double sign, int panels) {
    for (int c = 0; c < panels; c += 3, out += 3 * out_rows, right += 3 * rows, first += 3 * slant) {
        if (panels - c >= 3) add_tile(out, out_rows, left, right, rows, first, last, sign, 3);
        else if (panels - c == 2) add_tile(out, out_rows, left, right, rows, first, last, sign, 2);
        else add_tile(out, out_rows, left, right, rows, first, last, sign, 1);
    }
}

/* Finish one block of rows of inverse(U') @ columns, given U's block on the diagonal. */
LOCAL void substitute(const Vector *corner, Vector *block, int rows, int panels) {
    double reciprocal[LANES];
    for (int r = 0; r < LANES; r++) reciprocal[r] = 1 / corner[r][r];
    for (int panel = 0; panel < panels; panel++, block += rows) {
        Vector done[LANES];
        UNROLLED for (int r = 0; r < LANES; r++) {
            Vector row = block[r];
            UNROLLED for (int above = 0; above < r; above++) row -= corner[above][r] * done[above];
            block[r] = done[r] = row * reciprocal[r];
        }
    }
}

/* Turn the upper triangle of K into U. Returns 0 if K is not definite. */
LOCAL int factorise(Vector *matrix, int rows) {
    for (int top = 0, left = rows / LANES; left; top += LANES, left--) {
        Vector *panel = matrix + top / LANES * rows, *corner = panel + top;
        add_products(corner, rows, panel, panel, rows, 0, 0, top, -1, left);
        for (int r = 0; r < LANES; r++) {
            Vector row = corner[r];
            for (int above = 0; above < r; above++) row -= corner[above][r] * corner[above];
            if (!(row[r] > 0)) return 0;
            corner[r] = row / sqrt(row[r]);
            for (int lane = 0; lane < r; lane++) corner[r][lane] = 0;
        }
        substitute(corner, corner + rows, rows, left - 1);
    }
    return 1;
}

/* columns = inverse(U') @ columns. Their blocks above row `start` are taken as zero, and are not touched. */
LOCAL void whiten(const Vector *factor, Vector *columns, int rows, int start, int panels) {
    for (int top = start; top < rows; top += LANES) {
        const Vector *panel = factor + top / LANES * rows;
        add_products(columns + top, rows, panel, columns, rows, start, 0, top, -1, panels);
        substitute(panel + top, columns + top, rows, panels);
    }
}

/* whitener = inverse(U'). Its blocks above the diagonal must be zero, and stay so. */
LOCAL void invert_factor(const Vector *factor, Vector *whitener, int rows) {
    for (int top = 0, panels = 1; top < rows; top += LANES, factor += rows, panels++) {
        for (int panel = 0; panel < panels; panel++)
            for (int r = 0; r < LANES; r++) whitener[panel * rows + top + r] = ZERO;
        for (int r = 0; r < LANES; r++) whitener[(panels - 1) * rows + top + r][r] = 1;
        add_products(whitener + top, rows, factor, whitener, rows, 0, LANES, top, -1, panels);
        substitute(factor + top, whitener + top, rows, panels);
    }
}

/* The upper blocks of columns' @ columns. With `slant` LANES, `columns` is a whitener, and this is inverse(K). */
LOCAL void gram(const Vector *columns, int rows, int panels, int slant, Vector *out) {
    int size = panels * LANES;
    for (int block = 0; block < panels; block++) {
        const Vector *own = columns + block * rows;
        Vector *corner = out + block * size + block * LANES;
        for (int panel = 0; panel < panels - block; panel++)
            for (int r = 0; r < LANES; r++) corner[panel * size + r] = ZERO;
        add_products(corner, size, own, own, rows, block * slant, slant, rows, 1, panels - block);
    }
}

/* out = whitener' @ values, for one column held as a plain array. */
LOCAL void unwhiten(const Vector *whitener, const double *values, double *out, int rows) {
    for (int top = 0; top < rows; top += LANES, whitener += rows) {
        Vector even = ZERO, odd = ZERO;
        for (int k = top; k < rows; k += 2) even += whitener[k] * values[k], odd += whitener[k + 1] * values[k + 1];
        *(Vector *)(out + top) = even + odd;
    }
}
