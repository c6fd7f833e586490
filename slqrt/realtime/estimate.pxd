# Where a measurement becomes a state estimate. Nothing else in the loop interprets measured values.

from libc.math cimport M_PI, rint

from slqrt.realtime.prediction cimport History

cdef struct Estimator:
    const double* periodic  # [states] nonzero for an angle
    bint valid
    double t  # the task time at which x held; negative before the first command took effect
    double* x  # [states]


cdef inline void observe(
    Estimator* self, const History* history, const double* table, double t, const double* measured,
) noexcept nogil:
    """Take in the finite values that were sampled at task time t. `history` has the commands since self.t.

    The device measures the whole state, so this only keeps each angle on the turn nearest to its last value.
    """
    cdef double turns
    cdef int i
    for i in range(history.core.states):
        turns = rint((self.x[i] - measured[i]) / (2 * M_PI)) if self.valid and self.periodic[i] else 0
        self.x[i] = measured[i] + 2 * M_PI * turns
    self.t, self.valid = t, True
