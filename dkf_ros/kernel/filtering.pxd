# cython: language_level=3
cimport cython
from libc cimport math

from dkf_ros.kernel.state cimport State
from dkf_ros.kernel.tangents cimport Sight
from dkf_ros.kernel.weighing cimport LinearReading

cdef Py_ssize_t _LINEAR, _RANGE, _BEARING, _RANGE_BEARING, _END_OF_STEP
cdef Py_ssize_t _LENGTH, _KIND, _SIZE, _TIME, _BOUND, _DRIFT, _PLACE, _PLACE_SIZE, _VALUES
cdef Py_ssize_t _SQUARED, _WEIGHT, _VAGUENESS, _GIVEN_SQUARED, _GIVEN_LOG_VARIANCE, _NORMALIZED
cdef double _MOST_GAINED, _MOST_SINGLE_STEPS, _NEAREST_SQUARED


@cython.final
cdef class RowFilter:
    cdef double _period
    cdef Py_ssize_t _dimensions, _noted
    cdef const double[:, :, ::1] _step
    cdef const double[:, :, :, ::1] _series
    cdef const double[:, ::1] _side
    cdef const double[::1] _rows
    cdef double[:, ::1] _trace, _history, _effects
    cdef Py_ssize_t[::1] _positions
    cdef Py_ssize_t[:, ::1] _terms
    cdef object _transition
    cdef list _readings
    cdef State _state
    cdef Sight _sight

    @cython.locals(at=Py_ssize_t, count=Py_ssize_t, done=Py_ssize_t, time=double)
    cpdef run(self, mean, covariance, hidden, rows, trace, double start, double end)
    @cython.locals(at=Py_ssize_t, count=Py_ssize_t, size=Py_ssize_t)
    cpdef empty_trace(self, rows)
    cdef inline Py_ssize_t _field(self, Py_ssize_t at, Py_ssize_t field) except? -2
    cdef bint _is_reading(self, Py_ssize_t at, double time) except -1
    @cython.locals(reading=LinearReading)
    cdef LinearReading _reading(self, Py_ssize_t index, Py_ssize_t size)
    @cython.locals(into=double, span=double, steps=double)
    cdef void _move(self, double start, double end) except *
    @cython.locals(
        i=Py_ssize_t, j=Py_ssize_t, power=Py_ssize_t, state=State, a=double, q=double,
        share=double
    )
    cdef void _set_transition(self, double into, double span) except *
    @cython.locals(i=Py_ssize_t, j=Py_ssize_t, A=object, Q=object)
    cdef void _ask_transition(self, double into, double span) except *
    @cython.locals(size=Py_ssize_t, u=Py_ssize_t, v=Py_ssize_t, deviation=double)
    cdef void _judge(self, Py_ssize_t at, LinearReading reading, Py_ssize_t index) except *
    @cython.locals(
        C=Py_ssize_t, axis=Py_ssize_t, column=Py_ssize_t, k=Py_ssize_t, n=Py_ssize_t,
        places=Py_ssize_t, size=Py_ssize_t, v=Py_ssize_t, miss=double
    )
    cdef void _take_linear(self, Py_ssize_t at, LinearReading reading) except *
    @cython.locals(v=Py_ssize_t, matters=bint)
    cdef void _add_column(
        self, LinearReading reading, Py_ssize_t column, Py_ssize_t at, Py_ssize_t stride
    ) except *
    @cython.locals(place=Py_ssize_t, places=Py_ssize_t, sight=Sight)
    cdef void _look(self, Py_ssize_t at) except *
    @cython.locals(size=Py_ssize_t, mean=double)
    cdef double _sight_mean(self, Py_ssize_t at, Py_ssize_t axis) except? -1
    @cython.locals(state=State, covariance=double)
    cdef double _sight_covariance(
        self, Py_ssize_t place, Py_ssize_t places, Py_ssize_t i, Py_ssize_t j
    ) except? -1
    @cython.locals(axis=Py_ssize_t, sight=Sight, squared=double, variance=double)
    cdef double _vagueness(self, Py_ssize_t at) except? -1
    @cython.locals(
        axis=Py_ssize_t, kind=Py_ssize_t, places=Py_ssize_t, pose=Py_ssize_t, size=Py_ssize_t,
        v=Py_ssize_t, sight=Sight, is_bearing=bint, expected=double, first=double, last=double,
        x=double, y=double, z=double
    )
    cdef void _take_polar(self, Py_ssize_t at, LinearReading reading) except *
    @cython.locals(i=Py_ssize_t, j=Py_ssize_t, u=Py_ssize_t, v=Py_ssize_t, effect=double)
    cdef void _add_pose_noise(self, Py_ssize_t at, LinearReading reading) except *
    @cython.locals(k=Py_ssize_t, size=Py_ssize_t, v=Py_ssize_t, width=Py_ssize_t)
    cdef void _add_drift(self, Py_ssize_t drift, LinearReading reading) except *
    @cython.locals(
        index=Py_ssize_t, k=Py_ssize_t, v=Py_ssize_t, reading=LinearReading, state=State,
        log_variance=double, noise=double, squared=double
    )
    cdef void _update(self, Py_ssize_t count, Py_ssize_t first) except *
    @cython.locals(
        index=Py_ssize_t, k=Py_ssize_t, v=Py_ssize_t, reading=LinearReading, variance=double
    )
    cdef bint _is_stiff(self, Py_ssize_t count) except -1
    @cython.locals(i=Py_ssize_t, j=Py_ssize_t, n=Py_ssize_t, state=State)
    cdef void _end_step(self) except *
