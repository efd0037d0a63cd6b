# cython: language_level=3
cimport cython
from libc cimport math

cdef double _TAIL_DEGREES, _GROSS, _NEGLIGIBLE, _INFINITY
cdef Py_ssize_t _MOST_SWEEPS


@cython.final
cdef class LinearReading:
    cdef Py_ssize_t size, width
    cdef double squared, excess, units
    cdef Py_ssize_t[::1] support
    cdef double[:, ::1] H, R, spread
    cdef double[::1] variances

    @cython.locals(v=Py_ssize_t, squared=double)
    cdef void weigh(self, const double[:, ::1] P, double bound) except *
    cdef double excess_of(self, double squared) except? -1
    @cython.locals(i=Py_ssize_t, j=Py_ssize_t, u=Py_ssize_t, v=Py_ssize_t, shared=double)
    cdef void predict_spread(self, const double[:, ::1] P) except *
    @cython.locals(
        i=Py_ssize_t, k=Py_ssize_t, u=Py_ssize_t, v=Py_ssize_t, rest=double, scale=double
    )
    cdef void whiten(self) except *
    @cython.locals(_sweep=Py_ssize_t, u=Py_ssize_t, v=Py_ssize_t, done=bint, scale=double)
    cdef void _diagonalize(self) except *
    @cython.locals(
        i=Py_ssize_t, k=Py_ssize_t, cos=double, off=double, one=double, other=double, ratio=double,
        sin=double, tan=double
    )
    cdef void _rotate(self, Py_ssize_t u, Py_ssize_t v) except *
