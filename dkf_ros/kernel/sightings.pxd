# cython: language_level=3
cimport cython

from dkf_ros.kernel.weighing cimport LinearReading


@cython.final
cdef class Sightings:
    cdef readonly object rows, values, normalized, weights
    cdef const Py_ssize_t[:, :] _columns
    cdef const double[:, :, :] _slopes
    cdef const double[:, :] _miss
    cdef double[:, ::1] _rows, _normalized, _spread
    cdef double[::1] _values, _weights
    cdef LinearReading _reading

    @cython.locals(
        count=Py_ssize_t, index=Py_ssize_t, k=Py_ssize_t, size=Py_ssize_t, u=Py_ssize_t,
        v=Py_ssize_t, reading=LinearReading, excess=double, noise=double
    )
    cpdef weigh(
        self, const double[:, ::1] P, const double[:] ahead, const double[:, :, :] R,
        const double[:, :, :] placing, const double[:] shares
    )
    cdef void _make_room(self, Py_ssize_t count, Py_ssize_t size, Py_ssize_t states) except *
    @cython.locals(k=Py_ssize_t, v=Py_ssize_t, width=Py_ssize_t, reading=LinearReading, miss=double)
    cdef void _take(self, Py_ssize_t index, const double[:] ahead) except *
    @cython.locals(v=Py_ssize_t, reading=LinearReading, excess=double, squared=double)
    cdef double _judge(self, Py_ssize_t index) except? -1


@cython.locals(
    i=Py_ssize_t, j=Py_ssize_t, size=Py_ssize_t, own=double, swung=double, result=object,
    view="double[:, ::1]"
)
cpdef sheared(const double[:, :] P, const Py_ssize_t[:] pivots, const double[:] gains)
