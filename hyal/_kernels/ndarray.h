/* The first fields of a NumPy array. Every extension that uses NumPy's macros has this layout compiled
   in, so it is the same in NumPy 1 and 2. Declaring it here spares the build NumPy's headers. */
#ifndef HYAL_NDARRAY_H
#define HYAL_NDARRAY_H
#include <Python.h>

typedef struct {
    PyObject_HEAD
    char *data;
    int ndim;
    Py_ssize_t *shape, *strides;
    PyObject *base, *dtype;
    int flags;
    PyObject *weak_references;
} ArrayFields;

enum { ARRAY_C_CONTIGUOUS = 0x0001 };
#endif
