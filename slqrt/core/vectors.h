/* NumPy's C interface, which is several times quicker than its Python one. A bundle may meet a later NumPy whose
   binary interface differs, so it is optional. */
#pragma once
#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <numpy/ndarrayobject.h>

static inline int import_numpy(void) {
    int failed = _import_array();
    PyErr_Clear();
    return !failed;
}

static inline double *vector_data(PyObject *vector) { return PyArray_DATA((PyArrayObject *)vector); }

static inline PyObject *new_vector(npy_intp size) { return PyArray_SimpleNew(1, &size, NPY_DOUBLE); }

/* Of doubles, contiguous, aligned and in this computer's byte order. */
static inline int is_vector(PyObject *value, npy_intp size) {
    PyArrayObject *array = (PyArrayObject *)value;
    return PyArray_CheckExact(value) && PyArray_NDIM(array) == 1 && PyArray_DIM(array, 0) == size
        && PyArray_TYPE(array) == NPY_DOUBLE && PyArray_ISCARRAY_RO(array);
}
