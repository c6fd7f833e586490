# Delay compensation: the model carries a state forward under the commands that were sent.

from libc.math cimport ceil
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from slqrt.core.abi cimport Core, Measures

cdef struct History:
    Core* core
    void* tracker
    double longest_step  # s, of the integrator
    double* entries  # [capacity][1 + inputs] the task time at which a command takes effect, and the command
    int64_t capacity
    int64_t count  # ever remembered


cdef inline double* _entry(const History* self, int64_t index) noexcept nogil:
    return self.entries + index % self.capacity * (1 + self.core.inputs)


cdef inline void remember(History* self, double t, const double* u) noexcept nogil:
    cdef double* entry = _entry(self, self.count)
    entry[0] = t
    memcpy(entry + 1, u, self.core.inputs * sizeof(double))
    self.count += 1


cdef inline void predict(
    const History* self, const double* table, double* x, double start, double end, Measures* measures,
) noexcept nogil:
    """Advance x between two task times. Before the first command it stands still. `measures` may be NULL."""
    cdef int64_t oldest = max(0, self.count - self.capacity), first = self.count - 1, k
    cdef double since, until
    while first > oldest and _entry(self, first)[0] > start:
        first -= 1
    for k in range(max(first, 0), self.count):
        since = max(start, _entry(self, k)[0])
        until = min(end, _entry(self, k + 1)[0]) if k + 1 < self.count else end
        if until - since > 1e-9:
            self.core.simulate(
                self.tracker, table, since, x, _entry(self, k) + 1, until - since,
                max(1, <int>ceil((until - since) / self.longest_step - 1e-6)), measures,
            )
