/* The Python module `_native`. It checks every argument, so that the engines need check none.
 *
 * A failed check sets a Python exception, and later checks then do nothing. So a function makes its checks in a row,
 * and asks PyErr_Occurred() before it relies on them.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>

#include "problem.h"

#define MOST_BUFFERS 24
/* The engines index with an int. These limits keep an index in range, padding included. */
#define LARGEST_SIDE (1 << 15)  /* for a size that is multiplied by another such size */
#define LARGEST_COUNT (1 << 30) /* for any other size */
#define PADDING 8               /* the lanes of the widest engine */

enum { FLOATS = 0, INTEGERS = 1, WRITABLE = 2, MAY_BE_NONE = 4 }; /* flags that describe an array argument */

typedef struct {
    Py_buffer views[MOST_BUFFERS];
    int count;
} Buffers;

/* The engines that this processor can run, slowest first. */
static const Engine *engines[3] = {&plain_engine};
static int engine_count = 1;

static void require(int condition, const char *message) {
    if (!condition && !PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, message);
}

static void check_range(const char *name, long long value, long long least, long long most) {
    if ((value < least || value > most) && !PyErr_Occurred())
        PyErr_Format(PyExc_ValueError, "%s must be from %lld to %lld, but is %lld.", name, least, most, value);
}

/* Check that the `count` entries from `first` on lie within `total` entries. */
static void check_span(const char *name, long long first, long long count, long long total) {
    if ((first < 0 || count < 0 || first > total || count > total - first) && !PyErr_Occurred())
        PyErr_Format(PyExc_ValueError, "%s is out of range: %lld entries from %lld on, of %lld.", name, count, first, total);
}

/* Multiply three sizes to give an array's number of entries. Raises OverflowError if its bytes cannot be counted. */
static Py_ssize_t entries(Py_ssize_t first, Py_ssize_t second, Py_ssize_t third) {
    Py_ssize_t product;
    if (!__builtin_mul_overflow(first, second, &product) && !__builtin_mul_overflow(product, third, &product) &&
        product <= PY_SSIZE_T_MAX / 8)
        return product;
    if (!PyErr_Occurred()) PyErr_Format(PyExc_OverflowError, "An array of %zd by %zd by %zd is too large.", first, second, third);
    return 0;
}

/* Check that an int can index a matrix, with both of its sides padded. */
static void check_indexable(long long rows, long long columns) {
    if ((rows + PADDING) * (columns + PADDING) > INT_MAX && !PyErr_Occurred())
        PyErr_Format(PyExc_OverflowError, "A matrix of %lld by %lld is too large.", rows, columns);
}

/* Say whether a buffer holds int64 or float64, whichever `flags` asks for, in this machine's byte order. */
static int has_dtype(const Py_buffer *view, int flags) {
    const char *format = view->format ? view->format : "B";
    if (*format == '@' || *format == '=' || *format == (PY_LITTLE_ENDIAN ? '<' : '>')) format++;
    return view->itemsize == 8 && (flags & INTEGERS ? !strcmp(format, "l") || !strcmp(format, "q") : !strcmp(format, "d"));
}

/* Check an array, and borrow its memory until `release`. Returns NULL on failure, and for a None that is allowed. */
static void *hold(Buffers *held, const char *name, PyObject *array, Py_ssize_t count, int flags) {
    if (PyErr_Occurred() || (array == Py_None && flags & MAY_BE_NONE)) return NULL;
    if (!PyObject_CheckBuffer(array))
        return PyErr_Format(PyExc_TypeError, "%s must be an array, not %s.", name, Py_TYPE(array)->tp_name);
    Py_buffer *view = held->views + held->count;
    if (PyObject_GetBuffer(array, view, PyBUF_RECORDS_RO)) return NULL;
    held->count++;
    if (!has_dtype(view, flags))
        return PyErr_Format(PyExc_TypeError, "%s must have the dtype %s.", name, flags & INTEGERS ? "int64" : "float64");
    if (view->len / 8 != count)
        return PyErr_Format(PyExc_ValueError, "%s must have %zd entries, but has %zd.", name, count, view->len / 8);
    if (!PyBuffer_IsContiguous(view, 'C') || (count && (uintptr_t)view->buf % _Alignof(double)))
        return PyErr_Format(PyExc_ValueError, "%s must be C-contiguous and aligned.", name);
    if (flags & WRITABLE && view->readonly) return PyErr_Format(PyExc_ValueError, "%s must be writable.", name);
    return view->buf;
}

/* Release every borrowed array. Returns `value` as a Python float, or NULL if an exception is set. */
static PyObject *release(Buffers *held, double value) {
    while (held->count) PyBuffer_Release(held->views + --held->count);
    return PyErr_Occurred() ? NULL : PyFloat_FromDouble(value);
}

static void check_form(Form form) {
    check_range("form.size", form.size, 1, LARGEST_SIDE);
    check_range("form.inputs", form.inputs, 0, LARGEST_SIDE);
    check_range("form.levels", form.levels, 1, LARGEST_SIDE);
    check_range("form.columns", form.columns, 0, LARGEST_SIDE);
    check_range("form.processes", form.processes, 0, LARGEST_SIDE);
    check_range("form.bends", form.bends, 0, form.inputs);
    if (PyErr_Occurred()) return;
    check_span("form.bend", form.bend, form.bends, form.size);
    check_span("form.rho", form.rho, form.levels - 1, form.size);
    check_span("form.noise", form.noise, form.noises, form.size);
}

/* Check every index that the problem's integer arrays hold. */
static void check_indices(const Problem *problem) {
    Form form = problem->form;
    for (const Process *process = problem->process; process < problem->process + form.processes; process++) {
        check_range("process.profile", process->profile, 0, PROFILE_COUNT - 1);
        check_range("process.level", process->level, 0, form.levels - 1);
        check_span("process.first_input", process->first_input, process->inputs, form.inputs);
        check_range("process.column", process->column, -1, form.columns - 1);
        check_range("process.variance", process->variance, 0, form.size - 1);
        check_span("process.lengthscale", process->lengthscale, process->inputs, form.size);
    }
    for (int c = 0; c < form.columns; c++) check_range("column_level", problem->column_level[c], 0, form.levels - 1);
    for (int i = 0; i < problem->sites; i++) {
        check_range("level", problem->level[i], 0, form.levels - 1);
        require(i == 0 || problem->level[i - 1] <= problem->level[i], "The sites must be sorted by level.");
    }
}

/* Read the tuple that optim/compiled_jobs.py makes. Returns the engine that it names, or NULL with an exception set. */
static const Engine *read_problem(Buffers *held, PyObject *given, Problem *problem) {
    PyObject *form, *processes, *column_level, *level, *x, *basis, *y, *noise, *weight, *cov, *centre, *precision, *lower, *upper;
    int engine;
    if (!PyArg_ParseTuple(given, "i(OOO)i(OOOOOOO)(OOOO)dpp", &engine, &form, &processes, &column_level, &problem->sites,
                          &x, &level, &basis, &y, &noise, &weight, &cov, &centre, &precision, &lower, &upper,
                          &problem->jitter, &problem->restricted, &problem->penalised))
        return NULL;
    check_range("engine", engine, 0, engine_count - 1);
    check_range("sites", problem->sites, 0, LARGEST_SIDE);
    const Form *sizes = hold(held, "form", form, sizeof(Form) / 8, INTEGERS);
    if (sizes) check_form(*sizes);
    if (PyErr_Occurred()) return NULL;
    Py_ssize_t n = problem->sites, size = sizes->size;
    problem->form = *sizes;
    problem->process = hold(held, "processes", processes, sizes->processes * sizeof(Process) / 8, INTEGERS);
    problem->column_level = hold(held, "column_level", column_level, sizes->columns, INTEGERS);
    problem->x = hold(held, "x", x, n * sizes->inputs, FLOATS);
    problem->level = hold(held, "level", level, n, INTEGERS);
    problem->basis = hold(held, "basis", basis, n * sizes->columns, FLOATS);
    problem->y = hold(held, "y", y, n, FLOATS);
    problem->noise = hold(held, "noise", noise, n, FLOATS);
    problem->noise_weight = hold(held, "noise_weight", weight, n * sizes->noises, FLOATS);
    problem->noise_cov = hold(held, "noise_cov", cov, n * n, MAY_BE_NONE);
    problem->centre = hold(held, "centre", centre, size, FLOATS);
    problem->precision = hold(held, "precision", precision, size * size, FLOATS);
    problem->lower = hold(held, "lower", lower, size, FLOATS);
    problem->upper = hold(held, "upper", upper, size, FLOATS);
    if (!PyErr_Occurred()) check_indices(problem);
    return PyErr_Occurred() ? NULL : engines[engine];
}

static PyObject *evaluate(PyObject *self, PyObject *arguments) {
    PyObject *given, *point, *gradient, *information, *beta, *by_site, *figures;
    Buffers held = {.count = 0};
    Problem problem;
    if (!PyArg_ParseTuple(arguments, "O!OOOOOO", &PyTuple_Type, &given, &point, &gradient, &information, &beta, &by_site,
                          &figures))
        return NULL;
    const Engine *engine = read_problem(&held, given, &problem);
    if (!engine) return release(&held, 0);
    Py_ssize_t size = problem.form.size;
    const double *theta = hold(&held, "theta", point, size, FLOATS);
    Wanted wanted;
    wanted.gradient = hold(&held, "gradient", gradient, size, WRITABLE | MAY_BE_NONE);
    wanted.information = hold(&held, "information", information, size * size, WRITABLE | MAY_BE_NONE);
    wanted.beta = hold(&held, "beta", beta, problem.form.columns, WRITABLE | MAY_BE_NONE);
    wanted.by_site = hold(&held, "by_site", by_site, 3 * problem.sites, WRITABLE | MAY_BE_NONE);
    wanted.figures = hold(&held, "figures", figures, 2, WRITABLE | MAY_BE_NONE);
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
    if (!PyArg_ParseTuple(arguments, "O!iidOOO", &PyTuple_Type, &given, &rules.starts, &rules.most_steps, &rules.tolerance,
                          &metric, &points, &ends))
        return NULL;
    const Engine *engine = read_problem(&held, given, &problem);
    check_range("starts", rules.starts, 1, LARGEST_SIDE);
    check_range("most_steps", rules.most_steps, 0, INT_MAX);
    if (PyErr_Occurred()) return release(&held, 0);
    rules.metric = hold(&held, "metric", metric, problem.form.size * problem.form.size, MAY_BE_NONE);
    double *thetas = hold(&held, "thetas", points, rules.starts * problem.form.size, WRITABLE);
    double *values = hold(&held, "ends", ends, 2 * rules.starts, WRITABLE);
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

static void check_sweep(Sweep task, int has_out) {
    check_range("profile", task.profile, 0, PROFILE_COUNT - 1);
    check_range("members", task.members, 0, LARGEST_COUNT);
    check_range("groups", task.groups, 1, LARGEST_COUNT);
    check_range("inputs", task.inputs, 0, LARGEST_COUNT);
    check_range("left", task.left, 0, LARGEST_COUNT);
    check_range("right", task.right, task.upper ? task.left : 0, LARGEST_COUNT);
    check_range("out_rows", task.out_rows, has_out ? task.left : 0, LARGEST_COUNT);
    check_range("out_columns", task.out_columns, has_out ? task.right : 0, LARGEST_COUNT);
    check_range("value_columns", task.value_columns, 0, LARGEST_COUNT);
    check_range("slope_columns", task.slope_columns, 0, LARGEST_COUNT);
    check_range("last_member", task.last_member, 0, task.members);
    check_range("first_member", task.first_member, 0, task.last_member);
    check_range("last_row", task.last_row, 0, task.left);
    check_range("first_row", task.first_row, 0, task.last_row);
    if (PyErr_Occurred()) return;
    check_indexable(task.right, task.inputs);
    check_indexable(task.right, task.value_columns);
    check_indexable(task.right, task.slope_columns);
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
    check_range("engine", engine, 0, engine_count - 1);
    check_sweep(task, out != Py_None);
    Py_ssize_t members = task.members, groups = entries(members, task.groups, 1);
    Py_ssize_t left_count = entries(groups, task.left, task.inputs), right_count = entries(groups, task.right, task.inputs);
    /* Columns and their product are given together, or not at all. */
    int value_flags = by_value == Py_None && values == Py_None ? MAY_BE_NONE : FLOATS;
    int slope_flags = by_slope == Py_None && moments == Py_None ? MAY_BE_NONE : FLOATS;
    task.variance = hold(&held, "variance", variance, groups, FLOATS);
    task.left_z = hold(&held, "left_z", left_z, left_count, FLOATS);
    task.right_z = hold(&held, "right_z", right_z, right_count, FLOATS);
    task.left_loading = hold(&held, "left_loading", left_loading, entries(members, task.left, 1), FLOATS);
    task.right_loading = hold(&held, "right_loading", right_loading, entries(members, task.right, 1), FLOATS);
    task.out = hold(&held, "out", out, entries(members, task.out_rows, task.out_columns), WRITABLE | MAY_BE_NONE);
    task.by_value = hold(&held, "by_value", by_value, entries(members, task.right, task.value_columns), value_flags);
    task.values = hold(&held, "values", values, entries(groups, task.left, task.value_columns), WRITABLE | value_flags);
    task.by_slope = hold(&held, "by_slope", by_slope, entries(groups, task.right, task.slope_columns), slope_flags);
    task.moments = hold(&held, "moments", moments, entries(groups, task.left, task.slope_columns), WRITABLE | slope_flags);
    require(!task.upper || !(task.values || task.moments), "Products need whole rows, so they cannot be had with upper.");
    if (PyErr_Occurred()) return release(&held, 0);
    Py_BEGIN_ALLOW_THREADS
    had_memory = engines[engine]->sweep(&task);
    Py_END_ALLOW_THREADS
    if (!had_memory) PyErr_NoMemory();
    return release(&held, 0);
}

static void check_regressions(Regressions task) {
    check_range("points", task.points, 0, LARGEST_COUNT);
    check_range("neighbours", task.neighbours, 0, LARGEST_SIDE);
    check_range("table_rows", task.table_rows, 0, LARGEST_COUNT);
    check_range("table_columns", task.table_columns, 0, LARGEST_COUNT);
    check_range("features", task.features, 0, task.table_columns);
    check_range("anchors", task.anchors, 0, task.features);
    check_range("last", task.last, 0, task.points);
    check_range("first", task.first, 0, task.last);
    if (!PyErr_Occurred()) check_indexable(task.neighbours, task.anchors);
}

static PyObject *regress(PyObject *self, PyObject *arguments) {
    PyObject *among, *cross, *table, *place, *own, *weights, *explained;
    Buffers held = {.count = 0};
    Regressions task;
    int engine, had_memory = 0;
    if (!PyArg_ParseTuple(arguments, "i(iiiiii)(OOOOO)OOii", &engine, &task.points, &task.neighbours, &task.anchors,
                          &task.features, &task.table_rows, &task.table_columns, &among, &cross, &table, &place, &own,
                          &weights, &explained, &task.first, &task.last))
        return NULL;
    check_range("engine", engine, 0, engine_count - 1);
    check_regressions(task);
    Py_ssize_t points = task.points, k = task.neighbours, pairs = entries(points, k, 1);
    task.among = hold(&held, "among", among, entries(points, k, k), FLOATS);
    task.cross = hold(&held, "cross", cross, pairs, FLOATS);
    task.table = hold(&held, "table", table, entries(task.table_rows, task.table_columns, 1), FLOATS);
    task.place = hold(&held, "place", place, pairs, INTEGERS);
    task.own = hold(&held, "own", own, entries(points, task.features, 1), WRITABLE);
    task.weights = hold(&held, "weights", weights, pairs, WRITABLE);
    task.explained = hold(&held, "explained", explained, points, WRITABLE);
    if (PyErr_Occurred()) return release(&held, 0);
    for (Py_ssize_t i = task.first * k; i < task.last * k; i++) check_range("place", task.place[i], 0, task.table_rows - 1);
    if (PyErr_Occurred()) return release(&held, 0);
    Py_BEGIN_ALLOW_THREADS
    had_memory = engines[engine]->regress(&task);
    Py_END_ALLOW_THREADS
    if (!had_memory) PyErr_NoMemory();
    return release(&held, 0);
}

static void check_batch(int engine, int count, int size, int first, int last) {
    check_range("engine", engine, 0, engine_count - 1);
    check_range("size", size, 0, LARGEST_SIDE);
    check_range("count", count, 0, LARGEST_COUNT);
    check_range("last", last, 0, count);
    check_range("first", first, 0, last);
}

static PyObject *whiten(PyObject *self, PyObject *arguments) {
    PyObject *factor, *rows;
    Buffers held = {.count = 0};
    Whitening task;
    int engine, count, had_memory = 0;
    if (!PyArg_ParseTuple(arguments, "i(ii)OOii", &engine, &count, &task.size, &factor, &rows, &task.first, &task.last))
        return NULL;
    check_batch(engine, count, task.size, task.first, task.last);
    if (PyErr_Occurred()) return NULL;
    Py_ssize_t lanes = engines[engine]->lanes, padded = (task.size + lanes - 1) / lanes * lanes;
    task.factor = hold(&held, "factor", factor, padded * padded, FLOATS);
    task.rows = hold(&held, "rows", rows, entries(count, task.size, 1), WRITABLE);
    if (PyErr_Occurred()) return release(&held, 0);
    Py_BEGIN_ALLOW_THREADS
    had_memory = engines[engine]->whiten(&task);
    Py_END_ALLOW_THREADS
    if (!had_memory) PyErr_NoMemory();
    return release(&held, 0);
}

static PyObject *factorise(PyObject *self, PyObject *arguments) {
    PyObject *matrices, *failed;
    Buffers held = {.count = 0};
    Factorisations task;
    int engine, count, had_memory = 0;
    if (!PyArg_ParseTuple(arguments, "i(ii)OOii", &engine, &count, &task.size, &matrices, &failed, &task.first, &task.last))
        return NULL;
    check_batch(engine, count, task.size, task.first, task.last);
    task.matrices = hold(&held, "matrices", matrices, entries(count, task.size, task.size), WRITABLE);
    task.failed = hold(&held, "failed", failed, count, INTEGERS | WRITABLE);
    if (PyErr_Occurred()) return release(&held, 0);
    Py_BEGIN_ALLOW_THREADS
    had_memory = engines[engine]->factorise(&task);
    Py_END_ALLOW_THREADS
    if (!had_memory) PyErr_NoMemory();
    return release(&held, 0);
}

static PyObject *lanes(PyObject *self, PyObject *arguments) {
    int engine;
    if (!PyArg_ParseTuple(arguments, "i", &engine)) return NULL;
    check_range("engine", engine, 0, engine_count - 1);
    return PyErr_Occurred() ? NULL : PyLong_FromLong(engines[engine]->lanes);
}

static PyMethodDef methods[] = {
    {"lanes", lanes, METH_VARARGS, "lanes(engine): the columns in one of its panels."},
    {"factorise", factorise, METH_VARARGS, "factorise(engine, (count, size), matrices, failed, first, last), in place."},
    {"whiten", whiten, METH_VARARGS, "whiten(engine, (count, size), factor, rows, first, last), in place."},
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
