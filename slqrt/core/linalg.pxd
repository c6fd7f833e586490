# Dense kernels on matrices whose rows are whole vectors. Strides count elements of the pointer's type.

from slqrt.core.lanes cimport LANES, gather, kernel, lanes, scalars, splat

cdef enum:
    ACCUMULATORS = 8  # vectors held in registers: enough to hide a multiply-add's latency


cdef inline kernel _combine(
    lanes* out, const double* weights, int weight_stride, const int* index, int count,
    const lanes* rows, int stride, int width,
) noexcept nogil:
    cdef lanes total[ACCUMULATORS]
    cdef int k, v
    for v in range(width):
        total[v] = splat(0)
    for k in range(count):
        for v in range(width):
            total[v] += weights[k * weight_stride] * rows[(index[k] if index != NULL else k) * stride + v]
    for v in range(width):
        out[v] = total[v]


cdef inline kernel combine(
    lanes* out, const double* weights, int weight_stride, const int* index, int count, const lanes* rows, int width,
) noexcept nogil:
    """out = Σ weights[k] rows[index[k]], or rows[k] with no index."""
    cdef int whole = width - width % ACCUMULATORS
    cdef int v = 0
    while v < whole:
        _combine(out + v, weights, weight_stride, index, count, rows + v, width, ACCUMULATORS)
        v += ACCUMULATORS
    if whole < width:
        _combine(out + whole, weights, weight_stride, index, count, rows + whole, width, width - whole)


cdef inline kernel _subtract_tile(
    lanes* C, const double* A, int a_step, int a_stride, const lanes* B, int depth, int stride, int width,
) noexcept nogil:
    cdef lanes tile[LANES][4]
    cdef int i, k, v
    for i in range(LANES):
        for v in range(width):
            tile[i][v] = C[i * stride + v]
    for k in range(depth):
        for i in range(LANES):
            for v in range(width):
                tile[i][v] -= A[k * a_step + i * a_stride] * B[k * stride + v]
    for i in range(LANES):
        for v in range(width):
            C[i * stride + v] = tile[i][v]


cdef inline kernel subtract_product(
    lanes* C, const double* A, int a_step, int a_stride, const lanes* B, int depth, int stride, int first, int last,
) noexcept nogil:
    """C[i] −= Σ A[k·a_step + i·a_stride] B[k], for LANES rows i, in the vectors from first to last."""
    cdef int width = 4 if LANES == 2 else 2
    cdef int v = first
    while v + width <= last:
        _subtract_tile(C + v, A, a_step, a_stride, B + v, depth, stride, width)
        v += width
    while v < last:
        _subtract_tile(C + v, A, a_step, a_stride, B + v, depth, stride, 1)
        v += 1


cdef inline kernel transpose(lanes* out, int rows, int width, const lanes* source, int source_width) noexcept nogil:
    """out, of `rows` rows and `width` vectors, from a source of width · LANES rows."""
    cdef int i, v
    for v in range(width):
        for i in range(rows):
            out[i * width + v] = gather(scalars(source + v * LANES * source_width) + i, source_width * LANES)


cdef inline kernel mirror(lanes* square, int size, int width) noexcept nogil:
    """Copy the upper triangle onto the lower."""
    cdef int i, j
    for i in range(size):
        for j in range(i):
            scalars(square + i * width)[j] = scalars(square + j * width)[i]


cdef inline kernel copy(lanes* out, const lanes* source, int count) noexcept nogil:
    cdef int v
    for v in range(count):
        out[v] = source[v]


cdef inline kernel clear(lanes* out, int count) noexcept nogil:
    cdef int v
    for v in range(count):
        out[v] = splat(0)
