/* The engines' tasks: an optimisation job of `optim/jobs.py`, a sweep over covariances, Vecchia's regressions, or
 * some linear algebra. Arrays are row-major, and belong to the caller.
 * module.c checks every size and index before an engine sees it. */
#pragma once
#include <stdint.h>

enum { GAUSSIAN, EXPONENTIAL, MATERN32, MATERN52, PROFILE_COUNT }; /* in the order of `PROFILES` in __init__.py */

/* One independent process, over `inputs` columns of x from `first_input` on. */
typedef struct {
    int64_t profile, level, first_input, inputs;
    int64_t column;                /* the trend column that it multiplies, or -1 */
    int64_t variance, lengthscale; /* offsets in theta */
} Process;

/* A model's sizes. `bend`, `rho` and `noise` are the offsets in theta of the input warps, rho and the noise variances. */
typedef struct {
    int64_t size, inputs, levels, columns, processes, bend, bends, rho, noise, noises;
} Form;

typedef struct {
    Form form;
    const Process *process;
    const int64_t *column_level;
    int sites; /* sorted by level */
    const int64_t *level;
    const double *x, *basis, *y, *noise, *noise_weight, *noise_cov; /* the last may be NULL */
    const double *centre, *precision, *lower, *upper;
    double jitter;
    int restricted, penalised; /* neither for ML, the first for REML, and both for MAP */
} Problem;

/* The optional outputs of an evaluation. Each is filled in unless it is NULL. */
typedef struct {
    double *gradient;    /* (P,) of the objective */
    double *information; /* (P, P) */
    double *beta;        /* (p,) */
    double *by_site;     /* (3, n): alpha, the diagonal of the matrix that takes y to it, and the noise variance */
    double *figures;     /* the log likelihood, and whether the jitter carries most of some pivot */
} Wanted;

/* One pass over the correlations of a term between m left and n right points, as `covariance/fused.py` describes it. */
typedef struct {
    int profile, members, groups, inputs, left, right, upper;
    int first_member, last_member, first_row, last_row;           /* the part to do */
    const double *variance;                                       /* (B, G) */
    const double *left_z, *right_z, *left_loading, *right_loading; /* (B, G, m or n, k), and (B, m or n) */
    int out_rows, out_columns, value_columns, slope_columns;
    double *out;                       /* (B, out_rows, out_columns), whose last rows and columns are these points */
    const double *by_value, *by_slope; /* (B, n, value_columns) and (B, G, n, slope_columns) */
    double *values, *moments;          /* (B, G, m, .): their products with the correlations and with the slopes */
} Sweep;

/* The regressions of m points on k neighbours each, as `regress_on_neighbours` in `solvers/blocks.py` describes them. */
typedef struct {
    int points, neighbours, anchors, features, table_rows, table_columns, first, last;
    const double *among, *cross, *table; /* `among` is read on and above its diagonal */
    double *own;                         /* each point's features; on return, less the weighted sum of its neighbours' */
    const int64_t *place;
    double *weights, *explained; /* the second is NaN where a matrix is not definite */
} Regressions;

/* Rows `first` to `last` of a matrix, each to be replaced by inverse(U') @ row, as `solvers/whitener.py` describes it. */
typedef struct {
    int size, first, last;
    const double *factor; /* U in panels, as dense.h holds it, with the identity as padding */
    double *rows;         /* (., size) */
} Whitening;

/* Members `first` to `last` of a batch of matrices K, each to be replaced by the U of K = U'U. */
typedef struct {
    int size, first, last;
    double *matrices; /* (., size, size), read on and above the diagonal */
    int64_t *failed;  /* whether each is not definite */
} Factorisations;

/* The code for one set of processor instructions. `objective` is infinite where K is not definite. */
typedef struct {
    int lanes;
    void *(*open)(const Problem *);
    double (*objective)(void *work, const double *theta, Wanted);
    void (*close)(void *work);
    int (*sweep)(const Sweep *); /* these four return 0 if memory ran out */
    int (*regress)(const Regressions *);
    int (*whiten)(const Whitening *);
    int (*factorise)(const Factorisations *);
} Engine;

extern const Engine plain_engine, avx2_engine, avx512_engine;

/* The optimiser's settings. */
typedef struct {
    int starts, most_steps;
    double tolerance;
    const double *metric; /* (P, P), or NULL */
} Rules;

/* Minimise the objective from each of the (starts, P) `thetas`, in place. Returns 0 if memory ran out. */
int race(const Engine *, void *work, const Problem *, Rules, double *thetas, double *values, double *finished);
