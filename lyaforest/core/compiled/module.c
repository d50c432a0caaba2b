/* The way in from Python: each loop takes a tuple of sizes, and then its arrays. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "loops.h"

#define MOST 16

static PyObject *call(loop *work, PyObject *const *args, Py_ssize_t given) {
    count sizes[MOST], held = 0;
    Py_buffer buffers[MOST];
    void *arrays[MOST];
    if (given < 1 || given > MOST || !PyTuple_Check(args[0]) || PyTuple_Size(args[0]) > MOST)
        return PyErr_Format(PyExc_TypeError, "expected a tuple of sizes, and arrays");
    EACH(i, PyTuple_Size(args[0])) sizes[i] = PyLong_AsSsize_t(PyTuple_GetItem(args[0], i));
    while (!PyErr_Occurred() && held < given - 1)
        if (PyObject_GetBuffer(args[held + 1], &buffers[held], PyBUF_SIMPLE) == 0)
            arrays[held] = buffers[held].buf, held++;
    int done = 1;
    if (!PyErr_Occurred()) {
        Py_BEGIN_ALLOW_THREADS
        done = work(sizes, arrays);
        Py_END_ALLOW_THREADS
    }
    EACH(i, held) PyBuffer_Release(&buffers[i]);
    return PyErr_Occurred() ? NULL : done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

#define LOOPS(DO) DO(expected) DO(place_pixels) DO(chain_likelihood) DO(boxcar) \
    DO(stencil_weights) DO(stencil_noise) DO(stencil_passed)
#define DEFINE(name) \
    static PyObject *call_##name(PyObject *module, PyObject *const *args, Py_ssize_t given) { \
        return call(name, args, given); \
    }
#define LIST(name) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL},

LOOPS(DEFINE)
static PyMethodDef methods[] = {LOOPS(LIST){NULL}};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_loops", NULL, -1, methods};

PyMODINIT_FUNC PyInit__loops(void) { return PyModule_Create(&module); }
