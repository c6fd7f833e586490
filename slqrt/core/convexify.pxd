# Makes a Hessian positive semidefinite, by a modified Cholesky factorisation of each block that may not be.
# It adds to the diagonal only, does not depend on the variables' units, and leaves a convex block as it is.
# Inputs come first in a block, so R stays positive definite and Q − PᵀR⁻¹P positive semidefinite.

from slqrt.core.lanes cimport if_less, lanes, splat, vabs, vmax
from slqrt.core.model cimport MAX_BLOCK, NU, NZ, Terms


cdef inline void convexify(const Terms* terms, int block, lanes* hessian) noexcept nogil:
    cdef const int* members = terms.blocks.index + terms.blocks.start[block]
    cdef int n = terms.blocks.start[block + 1] - terms.blocks.start[block]
    cdef lanes M[MAX_BLOCK][MAX_BLOCK]  # the upper triangle
    cdef lanes allowance[MAX_BLOCK]  # 1 / the most that one elimination may take from a diagonal entry
    cdef lanes tiny = splat(1e-150), scale, entry, pivot, weight
    cdef int i, j, k, slot
    for i in range(n):
        for j in range(i, n):
            slot = terms.slot[members[i] * NZ + members[j]]
            M[i][j] = hessian[slot] if slot >= 0 else splat(0)
    for i in range(n):
        scale = vmax(tiny, vabs(M[i][i]))
        for j in range(i):
            if terms.slot[members[i] * NZ + members[j]] >= 0:
                entry = M[j][i]
                scale = vmax(scale, entry * entry / if_less(tiny, vabs(M[j][j]), vabs(M[j][j]), vabs(entry) + tiny))
        allowance[i] = splat(1) / scale
    for i in range(n):
        pivot = vabs(M[i][i]) if members[i] < NU else vmax(splat(0), M[i][i])
        for j in range(i + 1, n):
            pivot = vmax(M[i][j] * M[i][j] * allowance[j], pivot)
        hessian[terms.slot[members[i] * (NZ + 1)]] += pivot - M[i][i]
        pivot = splat(1) / vmax(tiny, pivot)
        for j in range(i + 1, n):
            weight = M[i][j] * pivot
            for k in range(j, n):
                M[j][k] -= weight * M[i][k]
