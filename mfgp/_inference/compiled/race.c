/* The restarts of one job, by the same steps and rules as `Lbfgs` in `optim/optimizers.py` and `optim/race.py`. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "problem.h"

#define MEMORY 40
#define LONGEST_MOVE 2.0
#define LAST_GAIN 20
#define NEXT_GAIN 0.1
#define SAME_BASIN 0.5
#define FIRST_JUDGEMENT 6
#define STEPS_TO_CATCH_UP 20

typedef struct {
    const Engine *engine;
    void *work;
    const Problem *problem;
    int size;
    double tolerance;
    double *trial, *gradient, *spare, *square; /* scratch: (P,) each, and (P, P) */
} Track;

typedef struct {
    double *theta, *gradient, *free, *uphill, *moves, *changes;
    const double *metric;
    double curvature[MEMORY]; /* 0 for an empty slot */
    double value, earlier[2], length, scale;
    int steps, done;
} Runner;

static double dot(const double *left, const double *right, int size) {
    double sum = 0;
    for (int p = 0; p < size; p++) sum += left[p] * right[p];
    return sum;
}

static void apply_metric(const Runner *runner, const double *values, double *out, int size) {
    for (int p = 0; p < size; p++) out[p] = runner->metric ? dot(runner->metric + p * size, values, size) : values[p];
}

/* Turn the information into the inverse of that plus the prior's precision, over what is free; or else the identity. */
static void invert_curvature(const Track *track, double *matrix) {
    const Problem *problem = track->problem;
    int size = track->size, definite = 1;
    double *root = track->square;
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

static void mark_free(const Track *track, Runner *runner) {
    for (int p = 0; p < track->size; p++)
        runner->free[p] = runner->theta[p] != (runner->gradient[p] > 0 ? track->problem->lower : track->problem->upper)[p];
}

static void aim(const Track *track, Runner *runner) {
    int size = track->size, oldest = runner->steps > MEMORY ? runner->steps - MEMORY : 0;
    double shares[MEMORY], *rest = track->spare, *uphill = runner->uphill;
    for (int p = 0; p < size; p++) rest[p] = runner->gradient[p] * runner->free[p];
    for (int step = runner->steps - 1; step >= oldest; step--) {
        int slot = step % MEMORY;
        if (!runner->curvature[slot]) continue;
        shares[slot] = dot(runner->moves + slot * size, rest, size) / runner->curvature[slot];
        for (int p = 0; p < size; p++) rest[p] -= shares[slot] * runner->changes[slot * size + p];
    }
    apply_metric(runner, rest, uphill, size);
    for (int p = 0; p < size; p++) uphill[p] *= runner->scale;
    for (int step = oldest; step < runner->steps; step++) {
        int slot = step % MEMORY;
        if (!runner->curvature[slot]) continue;
        double share = shares[slot] - dot(runner->changes + slot * size, uphill, size) / runner->curvature[slot];
        for (int p = 0; p < size; p++) uphill[p] += share * runner->moves[slot * size + p];
    }
    for (int p = 0; p < size; p++) uphill[p] *= runner->free[p];
}

/* `guess` has room for a metric, if the runner is to make its own. */
static void begin(const Track *track, Runner *runner, double *guess) {
    Wanted wanted = {.gradient = runner->gradient, .information = guess};
    runner->value = runner->earlier[0] = runner->earlier[1] = track->engine->objective(track->work, runner->theta, wanted);
    if ((runner->done = isinf(runner->value) != 0)) return;
    if (guess) invert_curvature(track, guess), runner->metric = guess;
    mark_free(track, runner);
    double steepest = 1;
    for (int p = 0; p < track->size; p++) steepest = fmax(steepest, fabs(runner->gradient[p] * runner->free[p]));
    runner->length = 1, runner->scale = runner->metric ? 1 : 1 / steepest;
    aim(track, runner);
}

static void take_step(const Track *track, Runner *runner) {
    const Problem *problem = track->problem;
    int size = track->size, slot = runner->steps++ % MEMORY;
    double *move = runner->moves + slot * size, *change = runner->changes + slot * size, longest = 0;
    for (int p = 0; p < size; p++) longest = fmax(longest, fabs(runner->uphill[p]));
    double promised = dot(runner->uphill, runner->gradient, size), length = runner->length * fmin(LONGEST_MOVE / longest, 1);
    for (int p = 0; p < size; p++) {
        track->trial[p] = fmin(fmax(runner->theta[p] - length * runner->uphill[p], problem->lower[p]), problem->upper[p]);
        move[p] = track->trial[p] - runner->theta[p];
    }
    double value = track->engine->objective(track->work, track->trial, (Wanted){.gradient = track->gradient});
    double gain = runner->value - value, expected = -dot(move, runner->gradient, size);
    int accepted = gain > 1e-4 * fabs(expected);
    runner->done = (accepted ? fmax(gain, promised) : length * promised * 100) < track->tolerance;
    runner->curvature[slot] = 0;
    if (!accepted) {
        runner->length *= fmin(fmax(0.5 * expected / (expected - gain), 0.1), 0.5);
        aim(track, runner);
        return;
    }
    for (int p = 0; p < size; p++) {
        change[p] = track->gradient[p] - runner->gradient[p];
        runner->theta[p] = track->trial[p], runner->gradient[p] = track->gradient[p];
    }
    runner->value = value, runner->length = 1;
    mark_free(track, runner);
    for (int p = 0; p < size; p++) change[p] *= runner->free[p];
    apply_metric(runner, change, track->spare, size);
    double curvature = dot(move, change, size), extent = dot(change, track->spare, size);
    if (curvature > 1e-8 * extent) runner->curvature[slot] = curvature, runner->scale = curvature / extent;
    else runner->scale *= 3;
    aim(track, runner);
    double next = dot(runner->uphill, runner->gradient, size);
    runner->done |= runner->metric && fmax(next / NEXT_GAIN, gain / LAST_GAIN) < track->tolerance;
}

/* Stop those that follow the leader into its basin, or that will not catch it up. */
static void judge(const Track *track, Runner *runners, int count, int step) {
    Runner *leader = runners;
    for (Runner *runner = runners; runner < runners + count; runner++)
        if (runner->value < leader->value) leader = runner;
    for (Runner *runner = runners; runner < runners + count; runner++) {
        if (runner->done || runner == leader) continue;
        double pace = (runner->earlier[1] - runner->value) / 2, apart = 0;
        for (int p = 0; p < track->size; p++) apart = fmax(apart, fabs(runner->theta[p] - leader->theta[p]));
        int hopeless = runner->value - leader->value > 1 + STEPS_TO_CATCH_UP * pace && pace > 0 && step >= FIRST_JUDGEMENT;
        runner->done = apart < SAME_BASIN || hopeless;
    }
}

int race(const Engine *engine, void *work, const Problem *problem, Rules rules, double *thetas, double *values,
         double *finished) {
    size_t size = problem->form.size, each = (3 + 2 * MEMORY + size) * size;
    Runner *runners = calloc(rules.starts, sizeof(Runner));
    double *memory = calloc((rules.starts + 1) * each, sizeof(double));
    if (!runners || !memory) return free(runners), free(memory), 0;
    Track track = {engine, work, problem, size, rules.tolerance, memory, memory + size, memory + 2 * size, memory + 3 * size};
    for (int start = 0; start < rules.starts; start++) {
        double *own = memory + (start + 1) * each;
        runners[start] = (Runner){.theta = thetas + start * size, .gradient = own, .free = own + size,
                                  .uphill = own + 2 * size, .moves = own + 3 * size,
                                  .changes = own + (3 + MEMORY) * size, .metric = rules.metric};
        begin(&track, runners + start, problem->penalised && !rules.metric ? own + (3 + 2 * MEMORY) * size : NULL);
    }
    for (int step = 1, running = 1; step <= rules.most_steps && running; step++) {
        running = 0;
        for (Runner *runner = runners; runner < runners + rules.starts; runner++) {
            if (runner->done) continue;
            runner->earlier[1] = runner->earlier[0], runner->earlier[0] = runner->value, running = 1;
            take_step(&track, runner);
        }
        if (problem->penalised) judge(&track, runners, rules.starts, step);
    }
    for (int start = 0; start < rules.starts; start++)
        values[start] = runners[start].value, finished[start] = runners[start].done;
    return free(runners), free(memory), 1;
}
