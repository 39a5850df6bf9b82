/* The correlations of LANES points with many others, by the profiles in `kernels/`. */

#define FARTHEST 200.0
/* These equal the kernels' `stretch` and `slope_factor`. */
static const double STRETCH[] = {0.7071067811865476, 1.0, 1.7320508075688772, 2.23606797749979};
static const double SLOPE_FACTOR[] = {-1.0, -0.5, -0.5, -1.0 / 6};

/* Scaled inputs as (inputs, rows), with room for two more rows. */
typedef struct {
    int profile, inputs, rows;
    int factored; /* whether those hold exp(-z) and exp(z), whose products give exp(-|z - z'|) at a fraction of its cost */
    double *z;
} Side;

INLINE int is_moderate(const double *z, int count) {
    int moderate = 1;
    for (int i = 0; i < count; i++) moderate &= fabs(z[i]) < FARTHEST / 2;
    return moderate;
}

LOCAL Side side_of(int profile, int inputs, int rows, double *z) {
    int factored = inputs == 1 && profile != GAUSSIAN && is_moderate(z, rows);
    for (Vector *own = vectors(z); factored && own < vectors(z + rows); own++)
        own[rows / LANES] = decay(*own), own[2 * rows / LANES] = decay(-*own);
    return (Side){profile, inputs, rows, factored, z};
}

/* Compute a correlation and its slope from the distance t, which is squared for the Gaussian, and `fall` = exp(-t). */
INLINE void finish(int profile, Vector t, Vector fall, Vector *value, Vector *slope) {
    switch (profile) {
    case GAUSSIAN: *value = *slope = fall; break;
    case EXPONENTIAL: *value = fall, *slope = choose((Bits)(t > 1e-9), fall / (t + 1e-300), ZERO); break;
    case MATERN32: *value = fall + t * fall, *slope = fall; break;
    default: *slope = fall + t * fall, *value = *slope + t * t * (1.0 / 3) * fall;
    }
}

/* Compute the correlations, and their slopes, of the points `own` with the side's whole blocks from row `first` to `last`. */
LOCAL void correlate(Side side, const Vector *own, int first, int last, Vector *restrict value, Vector *restrict slope) {
    const double *z = side.z;
    if (side.factored && is_moderate((const double *)own, LANES)) {
        Vector point = *own, down = decay(point), up = decay(-point);
        for (int i = first; i < last; i++) {
            Vector fall = choose((Bits)(point > z[i]), down * z[2 * side.rows + i], up * z[side.rows + i]);
            finish(side.profile, magnitude(point - z[i]), fall, value + i, slope + i);
        }
        return;
    }
    for (int top = first; top < last; top += LANES) {
        Vector squares[LANES] = {{0}};
        for (int input = 0; input < side.inputs; input++)
            UNROLLED for (int r = 0; r < LANES; r++) {
                Vector gap = own[input] - z[input * side.rows + top + r];
                squares[r] += gap * gap;
            }
        UNROLLED for (int r = 0; r < LANES; r++)
            value[top + r] = at_most(side.profile == GAUSSIAN ? squares[r] : root(squares[r]), FARTHEST);
    }
    for (int top = first; top < last; top += LANES) decay_block(value + top, slope + top);
    for (int i = first; i < last; i++) finish(side.profile, value[i], slope[i], value + i, slope + i);
}
