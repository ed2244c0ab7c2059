/* One complete row from a dict to its score: `Detector.measure` and `Calibration.scores` without
 * NumPy's cost per call, which is most of the time when rows come one at a time.
 *
 * The Python modules beside this file define the method and hold its constants. This is optional:
 * with no compiler at hand the package installs without it, and scores the same but more slowly.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <math.h>
#include <string.h>

/* The arrays of `lane.Lane`, in its order. Those from VALUES on get a row at each step. */
enum {
    NUMBERS, CENTER, SCALE, WHITENER, FACTOR, OFFSET, SHIFT_WHITENER, ROW_KERNEL, SIZE_KERNEL,
    PLACES, SCORES, RATES, SCRATCH,
    VALUES, FOUND, STATISTICS, TRAIL_ROWS, TRAIL_SIZES, READINGS, ARRAYS
};
enum { SIZE, DIRECTION, SHIFT, JUMP, CHANNELS };

typedef struct {
    double farthest, near, unit, knee, cushion, ordinary, share_of_average, witnesses, curve_width;
    double astray, jump_cushion;
} Numbers;

static float squares(const float *row, Py_ssize_t p) {
    float sum = 0;
    for (Py_ssize_t j = 0; j < p; j++) sum += row[j] * row[j];
    return sum;
}

/* The whitener is a lower triangle, stored by columns. */
static void whiten(const float *whitener, const float *row, float *restrict white, Py_ssize_t p) {
    memset(white, 0, p * sizeof(float));
    for (Py_ssize_t j = 0; j < p; j++)
        for (Py_ssize_t i = j; i < p; i++) white[i] += whitener[j * p + i] * row[j];
}

static float tempered(float cell, float knee) {
    float size = fabsf(cell);
    return size > knee ? copysignf(knee * (1 + logf(size / knee)), cell) : cell;
}

/* How large the latest rows show the stream to be. `last` is the newest of their log-sizes. */
static float borne_out(const float *last, int witnesses) {
    float first = -INFINITY, second = -INFINITY;
    for (int age = 0; age < witnesses; age++) {
        second = fmaxf(second, fminf(first, last[-age]));
        first = fmaxf(first, last[-age]);
    }
    return fminf(second, fmaxf(last[0], last[-1]));
}

/* Of the last of three rows of readings. The first two may hold NaN. */
static double jump(const float *readings, const float *rates, Py_ssize_t p, const Numbers *is) {
    const float *previous = readings + p, *row = previous + p;
    float most = 0;
    for (Py_ssize_t j = 0; j < p; j++) {
        float near = fabsf(row[j] - previous[j]), far = fabsf(row[j] - readings[j]);
        float from = fabsf(previous[j]), size = (near < far ? near : far) * rates[j];
        if (isnan(near + far) || (from > is->astray && from > 2 * fabsf(row[j]))) continue;
        if (size > most) most = size;
    }
    return 2 * log(most + is->jump_cushion);
}

static double interpolated(double place, const double *places, const double *scores, Py_ssize_t n) {
    Py_ssize_t after = 1;
    while (after < n - 1 && places[after] <= place) after++;
    double along = (place - places[after - 1]) / (places[after] - places[after - 1]);
    return scores[after - 1] + along * (scores[after] - scores[after - 1]);
}

/* NaN if a reading is not finite or is too far out, or if a constant (scale 0) has moved. */
static double score_of_row(const Py_buffer *lane, Py_ssize_t step, Py_ssize_t width) {
    const Numbers *is = lane[NUMBERS].buf;
    const double *center = lane[CENTER].buf, *scale = lane[SCALE].buf;
    const double *values = (double *)lane[VALUES].buf + step * width;
    const float *factor = lane[FACTOR].buf, *offset = lane[OFFSET].buf;
    const float *row_kernel = lane[ROW_KERNEL].buf, *size_kernel = lane[SIZE_KERNEL].buf;
    Py_ssize_t span = lane[ROW_KERNEL].len / sizeof(float), p = 0;
    float *row = lane[SCRATCH].buf;
    for (Py_ssize_t j = 0; j < width; j++) {
        if (scale[j] == 0 && values[j] == center[j]) continue;
        double cell = (values[j] - center[j]) / scale[j];
        if (!(fabs(cell) < is->farthest)) return NAN;
        row[p++] = cell;
    }

    float *rows = (float *)lane[TRAIL_ROWS].buf + step * p, *white = rows + (span - 1) * p;
    float *sizes = (float *)lane[TRAIL_SIZES].buf + step;
    double *statistics = (double *)lane[STATISTICS].buf + step * CHANNELS, near = is->near * p;
    float *readings = (float *)lane[READINGS].buf + step * p;
    memcpy(readings + 2 * p, row, p * sizeof(float));
    statistics[JUMP] = jump(readings, lane[RATES].buf, p, is);
    whiten(lane[WHITENER].buf, row, white, p);
    statistics[SIZE] = log(squares(white, p) + near);
    statistics[DIRECTION] = statistics[SIZE] - log(is->unit * squares(row, p) + near);
    for (Py_ssize_t j = 0; j < p; j++) row[j] = tempered(row[j] * factor[j] + offset[j], is->knee);
    whiten(lane[SHIFT_WHITENER].buf, row, white, p);
    sizes[span - 1] = log(squares(white, p) + is->cushion);

    float most = fmaxf(borne_out(sizes + span - 1, is->witnesses), is->ordinary), level = 0;
    float *average = memset(row, 0, p * sizeof(float));
    for (Py_ssize_t t = 0; t < span; t++) {
        float weight = row_kernel[t] * (sizes[t] > most ? expf(most - sizes[t]) : 1);
        level += size_kernel[t] * fminf(sizes[t], most);
        for (Py_ssize_t j = 0; j < p; j++) average[j] += weight * rows[t * p + j];
    }
    statistics[SHIFT] = level + is->share_of_average * (log(squares(average, p) + near) - level);

    double score = 0;
    for (int channel = 0; channel < CHANNELS; channel++)
        score = fmax(score, interpolated(statistics[channel] + channel * is->curve_width,
                                         lane[PLACES].buf, lane[SCORES].buf,
                                         lane[PLACES].len / sizeof(double)));
    return score;
}

/* NaN, with no error set, for anything but a float or an int. */
static double reading(PyObject *x, PyObject *feature) {
    PyObject *value = PyDict_GetItem(x, feature);
    if (!value || !(PyFloat_Check(value) || PyLong_Check(value))) return NAN;
    double number = PyFloat_AsDouble(value);
    return number == -1 && PyErr_Occurred() ? (PyErr_Clear(), NAN) : number;
}

/* A row is usually scored and then learnt, so the step keeps the score of the values it holds. */
static double score_of_dict(const Py_buffer *lane, Py_ssize_t step, PyObject *x, PyObject *keys) {
    Py_ssize_t width = PyTuple_Size(keys);
    double *values = (double *)lane[VALUES].buf + step * width;
    double *found = (double *)lane[FOUND].buf + step;
    for (Py_ssize_t j = 0; j < width; j++) {
        double value = reading(x, PyTuple_GetItem(keys, j));
        if (value != values[j]) *found = NAN;
        values[j] = value;
    }
    return isnan(*found) ? (*found = score_of_row(lane, step, width)) : *found;
}

static PyObject *score(PyObject *module, PyObject *arguments) {
    PyObject *x, *features, *arrays;
    Py_ssize_t step, held = 0;
    Py_buffer lane[ARRAYS];
    if (!PyArg_ParseTuple(arguments, "OO!O!n", &x, &PyTuple_Type, &features, &PyTuple_Type,
                          &arrays, &step))
        return NULL;
    for (PyObject *array; held < ARRAYS && (array = PyTuple_GetItem(arrays, held)); held++)
        if (PyObject_GetBuffer(array, &lane[held], PyBUF_ANY_CONTIGUOUS) < 0) break;

    double found = NAN;
    Py_ssize_t row_bytes = PyTuple_Size(features) * sizeof(double);
    if (held == ARRAYS && lane[CENTER].len == row_bytes && step >= 0 &&
        (step + 1) * row_bytes <= lane[VALUES].len && PyDict_Check(x))
        found = score_of_dict(lane, step, x, features);
    while (held) PyBuffer_Release(&lane[--held]);
    return PyErr_Occurred() ? NULL : PyFloat_FromDouble(found);
}

static PyMethodDef methods[] = {{"score", score, METH_VARARGS, NULL}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernel", NULL, 0, methods};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModule_Create(&definition); }
