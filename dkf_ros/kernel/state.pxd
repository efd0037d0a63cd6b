# cython: language_level=3
cimport cython
from libc cimport math

cdef Py_ssize_t _VARIANCE, _DECAY, _AXES, _TURNS
cdef double _LEAST_PIVOT, _LEAST_FOLDED, _PI, _INFINITY


@cython.final
cdef class State:
    cdef Py_ssize_t visible, size, capacity
    cdef bint factored
    cdef double miss, spread
    cdef double[:, ::1] mean, P, A, Q, _product
    cdef const double[:, ::1] hidden
    cdef double[::1] h, correction, _gain, _other
    cdef Py_ssize_t[::1] support
    cdef Py_ssize_t[:, ::1] _vectors

    cpdef hold(self, mean, covariance, hidden)
    @cython.locals(
        i=Py_ssize_t, j=Py_ssize_t, k=Py_ssize_t, n=Py_ssize_t, size=Py_ssize_t, a=double,
        total=double
    )
    cdef void predict(self, double seconds) except *
    @cython.locals(i=Py_ssize_t, j=Py_ssize_t, n=Py_ssize_t, kept=double)
    cdef void _decay(self, double seconds) except *
    @cython.locals(i=Py_ssize_t)
    cdef void begin_update(self, bint stiff) except *
    @cython.locals(i=Py_ssize_t, k=Py_ssize_t, step=double)
    cdef void condition(self, Py_ssize_t count, double miss, double noise) except *
    @cython.locals(axis=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t)
    cdef void end_update(self) except *
    @cython.locals(
        first=Py_ssize_t, i=Py_ssize_t, j=Py_ssize_t, k=Py_ssize_t, n=Py_ssize_t, second=Py_ssize_t,
        size=Py_ssize_t, is_turning=bint, gained=double, own=double, variance=double
    )
    cdef void _keep_turn_unknown(self, Py_ssize_t axis) except *
    cdef void _turn_correction(self, Py_ssize_t i, Py_ssize_t j) except *
    @cython.locals(
        i=Py_ssize_t, j=Py_ssize_t, k=Py_ssize_t, size=Py_ssize_t, gain=double, share=double,
        spread=double, total=double
    )
    cdef void _condition_covariance(self, Py_ssize_t count, double noise) except *
    @cython.locals(
        i=Py_ssize_t, j=Py_ssize_t, k=Py_ssize_t, before=double, f=double, pull=double,
        spread=double, u=double, v=double
    )
    cdef void _condition_factors(self, Py_ssize_t count, double noise) except *
    @cython.locals(
        i=Py_ssize_t, j=Py_ssize_t, k=Py_ssize_t, least=double, pivot=double, total=double
    )
    cdef void _factor(self) except *
    @cython.locals(i=Py_ssize_t, j=Py_ssize_t, k=Py_ssize_t, total=double)
    cdef void _multiply_out(self) except *
    @cython.locals(
        i=Py_ssize_t, j=Py_ssize_t, n=Py_ssize_t, deviation=double, folded=double, height=double,
        ratio=double, shift=double, shrink=double, sign=double, variance=double
    )
    cdef void fold(self, const double[:, ::1] side) except *
