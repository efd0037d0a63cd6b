# cython: language_level=3
cimport cython
from libc cimport math

cdef double _NEAREST_SQUARED, _WIDE, _REPEATS, _STEEPEST, _PI


@cython.final
cdef class Sight:
    cdef double x, y, z, xx, xy, xz, yy, yz, zz
    cdef double row_x, row_y, row_z, value, curvature

    cdef void _tangent(self, double x, double y, double z, double value, double curvature) except *
    cdef double _level(self, double ax, double ay, double bx, double by) except? -1
    @cython.locals(
        across=double, along=double, curvature=double, distance=double, excess=double,
        squared=double, x=double, y=double, z=double
    )
    cdef void take_range(self, double value) except *
    @cython.locals(
        across=double, along=double, both=double, cos=double, curvature=double, distance=double,
        limit=double, miss=double, sin=double, squared=double
    )
    cdef void take_bearing(self, double value) except *
    @cython.locals(
        across=double, along=double, cos=double, ground_squared=double, highest=double, sin=double
    )
    cdef void prefer_measured(
        self, double slant, double angle, double slant_variance, double angle_variance
    ) except *
