/* Multi-start L-BFGS within bounds. It takes the same steps as `Lbfgs` in `optim/optimizers.py`, and stops poor
 * restarts early by the rules of `optim/race.py`. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "problem.h"

#define MEMORY 40
#define LONGEST_MOVE 2.0
#define LAST_GAIN 20
#define NEXT_GAIN 0.1
#define SAME_BASIN 0.5
#define FIRST_PRUNING_STEP 6
#define STEPS_TO_CATCH_UP 20

typedef struct {
    const Engine *engine;
    void *work;
    const Problem *problem;
    int size;
    double tolerance;
    double *trial, *gradient, *spare, *square; /* scratch: (P,) each, and (P, P) */
} Shared;

typedef struct {
    double *theta, *gradient, *free, *uphill, *moves, *changes;
    const double *metric;
    double curvature[MEMORY]; /* 0 for an empty slot */
    double value, earlier[2], length, scale;
    int steps, done;
} Restart;

static double dot(const double *left, const double *right, int size) {
    double sum = 0;
    for (int p = 0; p < size; p++) sum += left[p] * right[p];
    return sum;
}

static void apply_metric(const Restart *restart, const double *values, double *out, int size) {
    for (int p = 0; p < size; p++) out[p] = restart->metric ? dot(restart->metric + p * size, values, size) : values[p];
}

/* Replace the information matrix with inverse(information + prior precision), over the parameters that are not fixed.
 * If that sum is not definite, replace it with the identity. */
static void invert_curvature(const Shared *shared, double *matrix) {
    const Problem *problem = shared->problem;
    int size = shared->size, definite = 1;
    double *root = shared->square;
    for (int p = 0; p < size; p++)
        for (int q = 0; q <= p; q++) {
            int both = problem->lower[p] < problem->upper[p] && problem->lower[q] < problem->upper[q];
            double entry = both ? matrix[p * size + q] + problem->precision[p * size + q] : p == q;
            entry -= dot(root + p * size, root + q * size, q);
            definite &= p != q || (entry > 0 && isfinite(entry));
            root[p * size + q] = p == q ? sqrt(entry) : entry / root[q * size + q];
        }
    for (double *row = matrix; row < matrix + size * size; row += size) {
        for (int p = 0; p < size; p++) row[p] = row == matrix + p * size;
        for (int p = 0; p < size && definite; p++) row[p] = (row[p] - dot(root + p * size, row, p)) / root[p * size + p];
        for (int p = size - 1; p >= 0 && definite; p--) {
            row[p] /= root[p * size + p];
            for (int q = 0; q < p; q++) row[q] -= root[p * size + q] * row[p];
        }
    }
}

static void mark_free(const Shared *shared, Restart *restart) {
    for (int p = 0; p < shared->size; p++)
        restart->free[p] = restart->theta[p] != (restart->gradient[p] > 0 ? shared->problem->lower : shared->problem->upper)[p];
}

/* Compute the search direction by L-BFGS's two-loop recursion. */
static void set_direction(const Shared *shared, Restart *restart) {
    int size = shared->size, oldest = restart->steps > MEMORY ? restart->steps - MEMORY : 0;
    double shares[MEMORY], *rest = shared->spare, *uphill = restart->uphill;
    for (int p = 0; p < size; p++) rest[p] = restart->gradient[p] * restart->free[p];
    for (int step = restart->steps - 1; step >= oldest; step--) {
        int slot = step % MEMORY;
        if (!restart->curvature[slot]) continue;
        shares[slot] = dot(restart->moves + slot * size, rest, size) / restart->curvature[slot];
        for (int p = 0; p < size; p++) rest[p] -= shares[slot] * restart->changes[slot * size + p];
    }
    apply_metric(restart, rest, uphill, size);
    for (int p = 0; p < size; p++) uphill[p] *= restart->scale;
    for (int step = oldest; step < restart->steps; step++) {
        int slot = step % MEMORY;
        if (!restart->curvature[slot]) continue;
        double share = shares[slot] - dot(restart->changes + slot * size, uphill, size) / restart->curvature[slot];
        for (int p = 0; p < size; p++) uphill[p] += share * restart->moves[slot * size + p];
    }
    for (int p = 0; p < size; p++) uphill[p] *= restart->free[p];
}

/* Evaluate a restart's starting point. Unless `guess` is NULL, the restart builds its own metric there. */
static void begin(const Shared *shared, Restart *restart, double *guess) {
    Wanted wanted = {.gradient = restart->gradient, .information = guess};
    restart->value = restart->earlier[0] = restart->earlier[1] = shared->engine->objective(shared->work, restart->theta, wanted);
    if ((restart->done = isinf(restart->value) != 0)) return;
    if (guess) invert_curvature(shared, guess), restart->metric = guess;
    mark_free(shared, restart);
    double steepest = 1;
    for (int p = 0; p < shared->size; p++) steepest = fmax(steepest, fabs(restart->gradient[p] * restart->free[p]));
    restart->length = 1, restart->scale = restart->metric ? 1 : 1 / steepest;
    set_direction(shared, restart);
}

static void take_step(const Shared *shared, Restart *restart) {
    const Problem *problem = shared->problem;
    int size = shared->size, slot = restart->steps++ % MEMORY;
    double *move = restart->moves + slot * size, *change = restart->changes + slot * size, longest = 0;
    for (int p = 0; p < size; p++) longest = fmax(longest, fabs(restart->uphill[p]));
    double promised = dot(restart->uphill, restart->gradient, size), length = restart->length * fmin(LONGEST_MOVE / longest, 1);
    for (int p = 0; p < size; p++) {
        shared->trial[p] = fmin(fmax(restart->theta[p] - length * restart->uphill[p], problem->lower[p]), problem->upper[p]);
        move[p] = shared->trial[p] - restart->theta[p];
    }
    double value = shared->engine->objective(shared->work, shared->trial, (Wanted){.gradient = shared->gradient});
    double gain = restart->value - value, expected = -dot(move, restart->gradient, size);
    int accepted = gain > 1e-4 * fabs(expected);
    restart->done = (accepted ? fmax(gain, promised) : length * promised * 100) < shared->tolerance;
    restart->curvature[slot] = 0;
    if (!accepted) {
        restart->length *= fmin(fmax(0.5 * expected / (expected - gain), 0.1), 0.5);
        set_direction(shared, restart);
        return;
    }
    for (int p = 0; p < size; p++) {
        change[p] = shared->gradient[p] - restart->gradient[p];
        restart->theta[p] = shared->trial[p], restart->gradient[p] = shared->gradient[p];
    }
    restart->value = value, restart->length = 1;
    mark_free(shared, restart);
    for (int p = 0; p < size; p++) change[p] *= restart->free[p];
    apply_metric(restart, change, shared->spare, size);
    double curvature = dot(move, change, size), extent = dot(change, shared->spare, size);
    if (curvature > 1e-8 * extent) restart->curvature[slot] = curvature, restart->scale = curvature / extent;
    else restart->scale *= 3;
    set_direction(shared, restart);
    double next = dot(restart->uphill, restart->gradient, size);
    restart->done |= restart->metric && fmax(next / NEXT_GAIN, gain / LAST_GAIN) < shared->tolerance;
}

/* Stop the restarts that are in the same basin as the best one, or that improve too slowly to overtake it. */
static void prune(const Shared *shared, Restart *restarts, int count, int step) {
    Restart *best = restarts;
    for (Restart *restart = restarts; restart < restarts + count; restart++)
        if (restart->value < best->value) best = restart;
    for (Restart *restart = restarts; restart < restarts + count; restart++) {
        if (restart->done || restart == best) continue;
        double pace = (restart->earlier[1] - restart->value) / 2, apart = 0;
        for (int p = 0; p < shared->size; p++) apart = fmax(apart, fabs(restart->theta[p] - best->theta[p]));
        int hopeless = restart->value - best->value > 1 + STEPS_TO_CATCH_UP * pace && pace > 0 && step >= FIRST_PRUNING_STEP;
        restart->done = apart < SAME_BASIN || hopeless;
    }
}

int race(const Engine *engine, void *work, const Problem *problem, Rules rules, double *thetas, double *values,
         double *finished) {
    size_t size = problem->form.size, each = (3 + 2 * MEMORY + size) * size;
    Restart *restarts = calloc(rules.starts, sizeof(Restart));
    double *memory = calloc((rules.starts + 1) * each, sizeof(double));
    if (!restarts || !memory) return free(restarts), free(memory), 0;
    Shared shared = {engine, work, problem, size, rules.tolerance, memory, memory + size, memory + 2 * size, memory + 3 * size};
    for (int start = 0; start < rules.starts; start++) {
        double *own = memory + (start + 1) * each;
        restarts[start] = (Restart){.theta = thetas + start * size, .gradient = own, .free = own + size,
                                  .uphill = own + 2 * size, .moves = own + 3 * size,
                                  .changes = own + (3 + MEMORY) * size, .metric = rules.metric};
        begin(&shared, restarts + start, problem->penalised && !rules.metric ? own + (3 + 2 * MEMORY) * size : NULL);
    }
    for (int step = 0, running = 1; step < rules.most_steps && running; step++) {
        running = 0;
        for (Restart *restart = restarts; restart < restarts + rules.starts; restart++) {
            if (restart->done) continue;
            restart->earlier[1] = restart->earlier[0], restart->earlier[0] = restart->value, running = 1;
            take_step(&shared, restart);
        }
        if (problem->penalised) prune(&shared, restarts, rules.starts, step + 1);
    }
    for (int start = 0; start < rules.starts; start++)
        values[start] = restarts[start].value, finished[start] = restarts[start].done;
    return free(restarts), free(memory), 1;
}
