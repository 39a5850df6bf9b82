/* The Python module `_native`. Its callers pass contiguous arrays of float64 and int64. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>

#include "problem.h"

#define MOST_BUFFERS 24

typedef struct {
    Py_buffer views[MOST_BUFFERS];
    int count;
} Buffers;

/* The ones that this processor can run, slowest first. */
static const Engine *engines[3] = {&plain_engine};
static int engine_count = 1;

/* An array's memory, if it has `items` entries. NULL for None, and with an exception set for a wrong size. */
static void *hold(Buffers *held, PyObject *array, Py_ssize_t items, int flags) {
    Py_buffer *view = held->views + held->count;
    if (array == Py_None || PyErr_Occurred() || PyObject_GetBuffer(array, view, flags | PyBUF_C_CONTIGUOUS)) return NULL;
    held->count++;
    if (view->itemsize == 8 && view->len == 8 * items) return view->buf;
    PyErr_Format(PyExc_ValueError, "An array has %zd bytes, where %zd were expected.", view->len, 8 * items);
    return NULL;
}

static PyObject *release(Buffers *held, double value) {
    while (held->count) PyBuffer_Release(held->views + --held->count);
    return PyErr_Occurred() ? NULL : PyFloat_FromDouble(value);
}

/* From the tuple that `_problem` in optim/compiled_jobs.py makes. Gives the engine that it names, or NULL with an exception set. */
static const Engine *read_problem(Buffers *held, PyObject *given, Problem *problem) {
    PyObject *form, *processes, *column_level, *level, *x, *basis, *y, *noise, *weight, *cov, *centre, *precision, *lower, *upper;
    int engine;
    if (!PyArg_ParseTuple(given, "i(OOO)i(OOOOOOO)(OOOO)dpp", &engine, &form, &processes, &column_level, &problem->sites,
                          &x, &level, &basis, &y, &noise, &weight, &cov, &centre, &precision, &lower, &upper,
                          &problem->jitter, &problem->restricted, &problem->penalised))
        return NULL;
    const Form *sizes = hold(held, form, sizeof(Form) / 8, 0);
    if (!sizes) return NULL;
    Py_ssize_t n = problem->sites, size = sizes->size;
    problem->form = *sizes;
    problem->process = hold(held, processes, sizes->processes * sizeof(Process) / 8, 0);
    problem->column_level = hold(held, column_level, sizes->columns, 0);
    problem->x = hold(held, x, n * sizes->inputs, 0), problem->level = hold(held, level, n, 0);
    problem->basis = hold(held, basis, n * sizes->columns, 0), problem->y = hold(held, y, n, 0);
    problem->noise = hold(held, noise, n, 0), problem->noise_weight = hold(held, weight, n * sizes->noises, 0);
    problem->noise_cov = hold(held, cov, n * n, 0);
    problem->centre = hold(held, centre, size, 0), problem->precision = hold(held, precision, size * size, 0);
    problem->lower = hold(held, lower, size, 0), problem->upper = hold(held, upper, size, 0);
    for (int i = 0; i < n && !PyErr_Occurred(); i++)
        if (problem->level[i] < 0 || problem->level[i] >= sizes->levels) PyErr_SetString(PyExc_ValueError, "No such level.");
    if (engine < 0 || engine >= engine_count) PyErr_SetString(PyExc_ValueError, "No such engine.");
    return PyErr_Occurred() ? NULL : engines[engine];
}

static PyObject *evaluate(PyObject *self, PyObject *arguments) {
    PyObject *given, *point, *gradient, *information, *beta, *by_site, *figures;
    Buffers held = {.count = 0};
    Problem problem;
    if (!PyArg_ParseTuple(arguments, "OOOOOOO", &given, &point, &gradient, &information, &beta, &by_site, &figures))
        return NULL;
    const Engine *engine = read_problem(&held, given, &problem);
    if (!engine) return release(&held, 0);
    Py_ssize_t size = problem.form.size;
    const double *theta = hold(&held, point, size, 0);
    Wanted wanted;
    wanted.gradient = hold(&held, gradient, size, PyBUF_WRITABLE);
    wanted.information = hold(&held, information, size * size, PyBUF_WRITABLE);
    wanted.beta = hold(&held, beta, problem.form.columns, PyBUF_WRITABLE);
    wanted.by_site = hold(&held, by_site, 3 * problem.sites, PyBUF_WRITABLE);
    wanted.figures = hold(&held, figures, 2, PyBUF_WRITABLE);
    void *work = PyErr_Occurred() ? NULL : engine->open(&problem);
    double value = 0;
    if (work) {
        Py_BEGIN_ALLOW_THREADS
        value = engine->objective(work, theta, wanted);
        engine->close(work);
        Py_END_ALLOW_THREADS
    } else if (!PyErr_Occurred()) PyErr_NoMemory();
    return release(&held, value);
}

static PyObject *minimise(PyObject *self, PyObject *arguments) {
    PyObject *given, *metric, *points, *ends;
    Buffers held = {.count = 0};
    Problem problem;
    Rules rules;
    if (!PyArg_ParseTuple(arguments, "OiidOOO", &given, &rules.starts, &rules.most_steps, &rules.tolerance, &metric, &points, &ends))
        return NULL;
    const Engine *engine = read_problem(&held, given, &problem);
    if (!engine) return release(&held, 0);
    rules.metric = hold(&held, metric, problem.form.size * problem.form.size, 0);
    double *thetas = hold(&held, points, rules.starts * problem.form.size, PyBUF_WRITABLE);
    double *values = hold(&held, ends, 2 * rules.starts, PyBUF_WRITABLE);
    void *work = PyErr_Occurred() ? NULL : engine->open(&problem);
    int had_memory = 0;
    if (work) {
        Py_BEGIN_ALLOW_THREADS
        had_memory = race(engine, work, &problem, rules, thetas, values, values + rules.starts);
        engine->close(work);
        Py_END_ALLOW_THREADS
    }
    if (!had_memory && !PyErr_Occurred()) PyErr_NoMemory();
    return release(&held, 0);
}

static PyObject *sweep(PyObject *self, PyObject *arguments) {
    PyObject *variance, *left_z, *right_z, *left_loading, *right_loading, *out, *by_value, *values, *by_slope, *moments;
    Buffers held = {.count = 0};
    Sweep task;
    int engine, had_memory = 0;
    if (!PyArg_ParseTuple(arguments, "i(iiiiiip)(OOOOO)(Oii)(OOi)(OOi)(iiii)", &engine, &task.profile, &task.members,
                          &task.groups, &task.inputs, &task.left, &task.right, &task.upper, &variance, &left_z, &right_z,
                          &left_loading, &right_loading, &out, &task.out_rows, &task.out_columns, &by_value, &values,
                          &task.value_columns, &by_slope, &moments, &task.slope_columns, &task.first_member,
                          &task.last_member, &task.first_row, &task.last_row))
        return NULL;
    Py_ssize_t members = task.members, groups = members * task.groups;
    task.variance = hold(&held, variance, groups, 0);
    task.left_z = hold(&held, left_z, groups * task.left * task.inputs, 0);
    task.right_z = hold(&held, right_z, groups * task.right * task.inputs, 0);
    task.left_loading = hold(&held, left_loading, members * task.left, 0);
    task.right_loading = hold(&held, right_loading, members * task.right, 0);
    task.out = hold(&held, out, members * task.out_rows * task.out_columns, PyBUF_WRITABLE);
    task.by_value = hold(&held, by_value, members * task.right * task.value_columns, 0);
    task.values = hold(&held, values, groups * task.left * task.value_columns, PyBUF_WRITABLE);
    task.by_slope = hold(&held, by_slope, groups * task.right * task.slope_columns, 0);
    task.moments = hold(&held, moments, groups * task.left * task.slope_columns, PyBUF_WRITABLE);
    if (engine < 0 || engine >= engine_count || task.last_member > members || task.last_row > task.left ||
        (task.out && (task.out_rows < task.left || task.out_columns < task.right)))
        PyErr_SetString(PyExc_ValueError, "The sweep is out of range.");
    if (PyErr_Occurred()) return release(&held, 0);
    Py_BEGIN_ALLOW_THREADS
    had_memory = engines[engine]->sweep(&task);
    Py_END_ALLOW_THREADS
    if (!had_memory) PyErr_NoMemory();
    return release(&held, 0);
}

static PyObject *regress(PyObject *self, PyObject *arguments) {
    PyObject *among, *cross, *table, *place, *own, *weights, *explained;
    Buffers held = {.count = 0};
    Regressions task;
    int engine, had_memory = 0;
    if (!PyArg_ParseTuple(arguments, "i(iiiii)(OOOOO)OOii", &engine, &task.points, &task.neighbours, &task.anchors,
                          &task.table_rows, &task.table_columns, &among, &cross, &table, &place, &own, &weights,
                          &explained, &task.first, &task.last))
        return NULL;
    Py_ssize_t points = task.points, k = task.neighbours;
    task.among = hold(&held, among, points * k * k, 0), task.cross = hold(&held, cross, points * k, 0);
    task.table = hold(&held, table, (Py_ssize_t)task.table_rows * task.table_columns, 0);
    task.place = hold(&held, place, points * k, 0);
    task.own = hold(&held, own, points * task.table_columns, PyBUF_WRITABLE);
    task.weights = hold(&held, weights, points * k, PyBUF_WRITABLE);
    task.explained = hold(&held, explained, points, PyBUF_WRITABLE);
    if (PyErr_Occurred()) return release(&held, 0);
    int sound = engine >= 0 && engine < engine_count && task.last <= points && task.anchors <= task.table_columns;
    for (Py_ssize_t i = task.first * k; sound && i < task.last * k; i++)
        sound = task.place[i] >= 0 && task.place[i] < task.table_rows;
    if (!sound) return PyErr_SetString(PyExc_ValueError, "The regressions are out of range."), release(&held, 0);
    Py_BEGIN_ALLOW_THREADS
    had_memory = engines[engine]->regress(&task);
    Py_END_ALLOW_THREADS
    if (!had_memory) PyErr_NoMemory();
    return release(&held, 0);
}

static PyMethodDef methods[] = {
    {"regress", regress, METH_VARARGS, "regress(engine, *Regressions), in place."},
    {"sweep", sweep, METH_VARARGS, "sweep(engine, *Sweep), in place."},
    {"evaluate", evaluate, METH_VARARGS, "evaluate(problem, theta, *Wanted): the objective."},
    {"minimise", minimise, METH_VARARGS, "minimise(problem, *Rules, thetas, [values, finished]), in place."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, methods};

PyMODINIT_FUNC PyInit__native(void) {
#ifdef __x86_64__
    engine_count = 1;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) engines[engine_count++] = &avx2_engine;
    if (__builtin_cpu_supports("avx512dq") && engine_count == 2) engines[engine_count++] = &avx512_engine;
#endif
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "engines", engine_count)) Py_CLEAR(module);
    return module;
}
