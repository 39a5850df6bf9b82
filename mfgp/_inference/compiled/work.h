/* The memory in which one problem is evaluated. Sites are padded to whole blocks, with no signal and unit noise. */

typedef struct {
    const Problem *problem;
    int rows, panels;
    Vector *matrix;               /* K, then its factor, then the weights of its derivatives */
    Vector *whitener;             /* the inverse of the factor's transpose */
    Vector *columns, *square;     /* a few columns in panels, and their Gram matrix */
    Vector *correlation, *slope;  /* of one process, in one panel */
    Vector *own;                  /* that panel's inputs */
    double *table;                /* (L, L), as `loading_table` */
    double *x, *tangent, *z;      /* (d, rows): the warped inputs, their slopes by the bend, and one process's own */
    double *loading, *by_rho;     /* (rows,) and (L, rows), of one process */
    double *noise, *floored;      /* (rows,) */
    double *whitened, *solved;    /* (p + 1, rows): [F y] whitened and made orthogonal, and that unwhitened */
    double *triangle, *beta;      /* (p + 1, p + 1): what takes it back; and (p,) */
    double *sums;                 /* (P, rows) */
    Side side;                    /* of `z` */
    void *memory;
} Work;

/* The arrays share one allocation. The address sanitizer sees an overrun only if a forbidden gap follows each. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define GAP (8 * LINE)
#define FORBID_GAP(address) ASAN_POISON_MEMORY_REGION(address, GAP * sizeof(double))
#else
#define GAP 0
#define FORBID_GAP(address) (void)0
#endif

/* Take `count` numbers from `start`, after the `used` ones. With a NULL `start`, only count them. */
LOCAL void *reserve(double *start, size_t *used, size_t count) {
    size_t first = *used;
    *used += LANES * panels_for(count) + GAP;
    if (!start) return NULL;
    FORBID_GAP(start + *used - GAP);
    return start + first;
}

/* Point each array into `start`, and return how many numbers they take in all. */
LOCAL size_t lay_out(Work *work, double *start) {
    Form form = work->problem->form;
    size_t rows = work->rows, used = 0, targets = form.columns + 1;
    size_t widest = LANES * panels_for(form.size > (int64_t)targets ? form.size : (int64_t)targets);
#define PLACE(name, count) (work->name = reserve(start, &used, count))
    PLACE(matrix, rows * rows), PLACE(whitener, rows * rows);
    PLACE(columns, rows * widest), PLACE(square, widest * widest);
    PLACE(correlation, rows * LANES), PLACE(slope, rows * LANES);
    PLACE(own, form.inputs * LANES), PLACE(table, form.levels * form.levels);
    PLACE(x, form.inputs * rows), PLACE(tangent, form.inputs * rows), PLACE(z, (form.inputs + 2) * rows);
    PLACE(loading, rows), PLACE(by_rho, form.levels * rows), PLACE(noise, rows), PLACE(floored, rows);
    PLACE(whitened, targets * rows), PLACE(solved, targets * rows);
    PLACE(triangle, targets * targets), PLACE(beta, targets), PLACE(sums, form.size * rows);
#undef PLACE
    return used;
}

LOCAL void *open_work(const Problem *problem) {
    Work *work = malloc(sizeof(Work));
    if (!work) return NULL;
    work->problem = problem, work->panels = panels_for(problem->sites), work->rows = LANES * work->panels;
    if (!(work->memory = calloc(lay_out(work, NULL) + LINE, sizeof(double)))) {
        free(work);
        return NULL;
    }
    lay_out(work, aligned(work->memory));
    return work;
}

LOCAL void close_work(void *work) {
    free(((Work *)work)->memory);
    free(work);
}
