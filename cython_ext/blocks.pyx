"""Passes over a large symmetric matrix, without temporaries. All of them release Python's lock.

The matrix does not fit in the cache, so each loop runs along its rows, or over tiles that do fit.
"""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

cdef enum:
    TILE = 64

ctypedef fused real:
    float
    double

ctypedef void (*Cholesky)(const char* triangle, int* size, void* matrix, int* stride, int* status) noexcept nogil


cdef bint all_within(const Py_ssize_t[::1] indices, Py_ssize_t low, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(indices.shape[0]):
        if not low <= indices[i] < stop:
            return False
    return True


def add_blocks(double[:, ::1] matrix, const Py_ssize_t[:, ::1] rows, const Py_ssize_t[:, ::1] columns,
               const Py_ssize_t[::1] p, const Py_ssize_t[::1] q, const double[:, :, ::1] values, bint on_diagonal):
    """matrix[rows[p[n], f], columns[q[n], g]] += values[n, f, g], but for indices of -1, which are cut.

    It is fastest if equal p follow one another. `on_diagonal` says that the rows and the columns are the same. Then a
    block with q = p is added by half, so that `add_transpose` completes it.
    """
    cdef Py_ssize_t count = p.shape[0], width = columns.shape[1], start = 0, stop, n, f, g
    if (q.shape[0], *np.shape(values)) != (count, count, rows.shape[1], width):
        raise ValueError("add_blocks needs values[n, f, g] for rows[p[n], f] and columns[q[n], g].")
    if not (
        all_within(p, 0, rows.shape[0]) and all_within(q, 0, columns.shape[0])
        and all_within(np.ravel(rows), -1, matrix.shape[0]) and all_within(np.ravel(columns), -1, matrix.shape[1])
    ):
        raise ValueError("add_blocks was given an index outside the matrix.")
    cdef double share
    cdef double* target
    cdef const double* source
    cdef const Py_ssize_t* places
    with nogil:
        while start < count:
            stop = start + 1
            while stop < count and p[stop] == p[start]:
                stop += 1
            for f in range(rows.shape[1]):
                if rows[p[start], f] < 0:
                    continue
                target = &matrix[rows[p[start], f], 0]
                for n in range(start, stop):
                    share = 0.5 if on_diagonal and q[n] == p[n] else 1
                    source, places = &values[n, f, 0], &columns[q[n], 0]
                    for g in range(width):
                        if places[g] >= 0:
                            target[places[g]] += share * source[g]
            start = stop


def add_transpose(double[:, ::1] matrix, Py_ssize_t part=0, Py_ssize_t parts=1):
    """matrix += matrix.T, in place. Threads can share the work, if each does one `part` of some `parts`."""
    cdef Py_ssize_t n = matrix.shape[0], top = part * TILE, left, i, j, height, width
    cdef double tile[TILE][TILE + 1]
    cdef double* row
    if matrix.shape[1] != n or not 0 <= part < parts:
        raise ValueError("add_transpose needs a square matrix, and one of its parts.")
    with nogil:
        while top < n:
            left, height = top, min(TILE, n - top)
            while left < n:
                width = min(TILE, n - left)
                for j in range(width):
                    row = &matrix[left + j, top]
                    for i in range(height):
                        tile[j][i] = row[i]
                for i in range(height):
                    row = &matrix[top + i, left]
                    for j in range(width):
                        tile[j][i] += row[j]
                        row[j] = tile[j][i]
                for j in range(width):
                    row = &matrix[left + j, top]
                    for i in range(height):
                        row[i] = tile[j][i]
                left += TILE
            top += parts * TILE


def add_wick_products(double[:, ::1] total, const double[:, :, :] x, const double[:, :, :] y,
                      const Py_ssize_t[:, ::1] tracers):
    """total[row, l] += x[i, m, l] y[j, n, l], where `tracers[row]` is (i, j, m, n)."""
    cdef Py_ssize_t count = x.shape[0], row, i, j, m, n, l
    if not np.shape(x) == np.shape(y) == (count, count, total.shape[1]):
        raise ValueError("add_wick_products needs two spectra [tracer, tracer, l].")
    if np.shape(tracers) != (total.shape[0], 4) or not all_within(np.ravel(tracers), 0, count):
        raise ValueError("add_wick_products needs four of the spectra's tracers for each row.")
    with nogil:
        for row in range(total.shape[0]):
            i, j, m, n = tracers[row, 0], tracers[row, 1], tracers[row, 2], tracers[row, 3]
            for l in range(total.shape[1]):
                total[row, l] += x[i, m, l] * y[j, n, l]


cdef void* lapack(name) except NULL:
    """One of the routines that SciPy offers to Cython. Its wrappers for Python would keep the lock."""
    from scipy.linalg import cython_lapack

    capsule = cython_lapack.__pyx_capi__[name]
    if not PyCapsule_GetName(capsule).startswith(b"void (char *, int *,"):
        raise ImportError(f"covsis needs a SciPy whose cython_lapack.{name} counts with C's int.")
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


def factorise_scaled(const double[:, ::1] matrix, const double[::1] scale, double diagonal, real[::1, :] factor):
    """Factorise scale_i matrix_ij scale_j, with `diagonal` in place of its own, in the precision of `factor`.

    The lower triangle of `factor` receives Cholesky's L, and the rest is left alone. The result is the number of the
    row, from 1, at which the method fails or meets a number that is not finite, or else 0.
    """
    cdef int n = matrix.shape[0], status = 0
    cdef Py_ssize_t i, j
    if {*np.shape(matrix), *np.shape(factor), scale.shape[0]} != {n} or n == 0:
        raise ValueError("factorise_scaled needs two square matrices and a vector of one size.")
    cdef Cholesky cholesky = <Cholesky>lapack("spotrf" if sizeof(real) == sizeof(float) else "dpotrf")
    with nogil:
        for i in range(n):
            factor[i, i] = <real>diagonal
            for j in range(i + 1, n):
                factor[j, i] = <real>(matrix[i, j] * scale[j] * scale[i])
        cholesky("L", &n, &factor[0, 0], &n, &status)
    finite = np.isfinite(np.diagonal(factor))  # Some builds of LAPACK pass over a NaN.
    return status or (0 if finite.all() else int(finite.argmin()) + 1)
