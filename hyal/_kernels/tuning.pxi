cdef double[32] T
def tune(int k, double v):
    T[k] = v

cdef double FIRST_RADIUS = 2
cdef double FIRST_PRICE = 1e4
cdef double LAST_PRICE = 1e10
cdef double PROGRESS = 0.1
cdef double NO_PROGRESS = 1e-4
cdef double FLAT = 1e-3
