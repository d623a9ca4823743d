"""Cubic splines. `common/numerics/grids.py` has their equations, and gives these loops arrays of any shape."""

import numpy as np


cdef struct Terms:
    # The interval i of a point, and the weights of y_i, y_(i+1), M_i and M_(i+1).
    Py_ssize_t i
    double a, b, bend_a, bend_b


cdef inline Terms terms(const double* nodes, Py_ssize_t n, double x, Py_ssize_t i) noexcept nogil:
    """The search for the interval starts from `i`. The end cubics go on outside the `n` nodes."""
    while i > 0 and x < nodes[i]:
        i -= 1
    while i < n - 2 and x > nodes[i + 1]:
        i += 1
    cdef double width = nodes[i + 1] - nodes[i], b = (x - nodes[i]) / width, a = 1 - b
    cdef double sixth = width * width * (1.0 / 6)
    return Terms(i, a, b, (a * a - 1) * a * sixth, (b * b - 1) * b * sixth)


cdef inline Terms held_terms(const double* nodes, Py_ssize_t n, double x, Py_ssize_t i) noexcept nogil:
    """Outside the nodes, these hold the last value."""
    return terms(nodes, n, nodes[0] if x < nodes[0] else nodes[n - 1] if x > nodes[n - 1] else x, i)


cdef inline double value(Terms t, const double* y, const double* m) noexcept nogil:
    return t.a * y[t.i] + t.b * y[t.i + 1] + t.bend_a * m[t.i] + t.bend_b * m[t.i + 1]


def curvatures(const double[::1] nodes, const double[:, ::1] values):
    """The second derivatives [row, node] of not-a-knot splines through four or more nodes.

    The ends are eliminated, which leaves a tridiagonal system whose diagonal dominates, so it needs no pivots.
    """
    cdef Py_ssize_t n = nodes.shape[0], row, i
    if n < 4 or values.shape[1] != n:
        raise ValueError("curvatures needs a value at each of four or more nodes.")
    result = np.empty((values.shape[0], n))
    cdef double[:, ::1] out = result, work = np.zeros((4, n))
    cdef double* per_step = &work[0, 0]
    cdef double* below = &work[1, 0]
    cdef double* per_pivot = &work[2, 0]
    cdef double* above = &work[3, 0]
    cdef double first = (nodes[1] - nodes[0]) / (nodes[2] - nodes[1])
    cdef double last = (nodes[n - 1] - nodes[n - 2]) / (nodes[n - 2] - nodes[n - 3])
    cdef double left, right, diagonal, running
    cdef const double* y
    cdef double* m
    with nogil:
        per_step[0] = 1 / (nodes[1] - nodes[0])
        for i in range(1, n - 1):
            left, right = nodes[i] - nodes[i - 1], nodes[i + 1] - nodes[i]
            per_step[i], below[i], diagonal, above[i] = 1 / right, left, 2 * (left + right), right
            if i == 1:
                below[i], diagonal, above[i] = 0, diagonal + left * (1 + first), right - left * first
            if i == n - 2:
                below[i], diagonal, above[i] = left - right * last, diagonal + right * (1 + last), 0
            per_pivot[i] = 1 / (diagonal - below[i] * above[i - 1])
            below[i], above[i] = below[i] * per_pivot[i], above[i] * per_pivot[i]
        for row in range(values.shape[0]):
            y, m, running = &values[row, 0], &out[row, 0], 0
            for i in range(1, n - 1):
                left, right = (y[i] - y[i - 1]) * per_step[i - 1], (y[i + 1] - y[i]) * per_step[i]
                m[i] = running = 6 * (right - left) * per_pivot[i] - below[i] * running
            for i in range(n - 3, 0, -1):
                m[i] = running = m[i] - above[i] * running
            m[0], m[n - 1] = m[1] + first * (m[1] - m[2]), m[n - 2] + last * (m[n - 2] - m[n - 3])
    return result


def spline_points(const double[::1] nodes, const double[:, ::1] values, const double[:, ::1] curvature,
                  const double[::1] points):
    """[row, point] of the splines with `values` and second derivatives `curvature` [row, node]."""
    cdef Py_ssize_t n = nodes.shape[0], row, j
    if n < 2 or values.shape[1] != n or np.shape(curvature) != np.shape(values):
        raise ValueError("spline_points needs values and curvatures at each of two or more nodes.")
    result = np.empty((values.shape[0], points.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t[::1] intervals = np.searchsorted(nodes[1 : n - 1], points)
    cdef Terms t
    with nogil:
        for j in range(points.shape[0]):
            t = terms(&nodes[0], n, points[j], intervals[j])
            for row in range(values.shape[0]):
                out[row, j] = value(t, &values[row, 0], &curvature[row, 0])
    return result


def spline_matrix(const double[::1] nodes, const double[:, ::1] to_curvature, const double[::1] points):
    """[point, node] of the splines that are 1 at one node, given the matrix from values to second derivatives."""
    cdef Py_ssize_t n = nodes.shape[0], j, node
    if n < 2 or np.shape(to_curvature) != (n, n):
        raise ValueError("spline_matrix needs a square matrix on two or more nodes.")
    result = np.empty((points.shape[0], n))
    cdef double[:, ::1] out = result
    cdef Terms t = Terms(0, 0, 0, 0, 0)
    with nogil:
        for j in range(points.shape[0]):
            t = terms(&nodes[0], n, points[j], t.i)
            for node in range(n):
                out[j, node] = t.bend_a * to_curvature[t.i, node] + t.bend_b * to_curvature[t.i + 1, node]
            out[j, t.i] += t.a
            out[j, t.i + 1] += t.b
    return result


def spline_rows(const double[::1] nodes, const double[:, :, ::1] values, const double[:, :, ::1] curvature,
                const double[:, ::1] points):
    """[table, row, point] of the splines with `values` and second derivatives `curvature` [table, row, node].

    `points[row, point]` is fastest if it rises. Past the nodes, the last value is held.
    """
    cdef Py_ssize_t n = nodes.shape[0], table, row, j
    if n < 2 or not np.shape(values) == np.shape(curvature) == (values.shape[0], points.shape[0], n):
        raise ValueError("spline_rows needs values and curvatures at each of two or more nodes, in each row.")
    result = np.empty((values.shape[0], points.shape[0], points.shape[1]))
    cdef double[:, :, ::1] out = result
    cdef Terms t = Terms(0, 0, 0, 0, 0)
    with nogil:
        for row in range(points.shape[0]):
            for j in range(points.shape[1]):
                t = held_terms(&nodes[0], n, points[row, j], t.i)
                for table in range(values.shape[0]):
                    out[table, row, j] = value(t, &values[table, row, 0], &curvature[table, row, 0])
    return result


def bicubic_rows(const double[::1] row_nodes, const double[::1] nodes, const double[:, :, :, ::1] corners,
                 const double[::1] rows, const double[:, ::1] points):
    """[table, row, point] of bicubic splines, at `rows[row]` along their first axis and `points` along their second.

    `corners[table, row node, node, 4]` holds the value, its second derivative along each axis in turn, and the one
    along both. `points[row, point]` is fastest if it rises. Past the `nodes`, the last value is held.
    """
    cdef Py_ssize_t n = nodes.shape[0], count = points.shape[1], table, row, j, start = 0
    shape = (corners.shape[0], row_nodes.shape[0], n, 4)
    if min(n, row_nodes.shape[0]) < 2 or np.shape(corners) != shape or points.shape[0] != rows.shape[0]:
        raise ValueError("bicubic_rows needs four numbers at each node of a grid, and points for each row.")
    result = np.empty((corners.shape[0], rows.shape[0], count))
    cdef double[:, :, ::1] out = result
    cdef unsigned char[::1] space = np.empty((count + 1) * sizeof(Terms), np.uint8)
    cdef Terms* along = <Terms*>&space[0]
    cdef Terms r = Terms(0, 0, 0, 0, 0), t
    cdef const double* low
    cdef const double* high
    with nogil:
        for row in range(rows.shape[0]):
            r = terms(&row_nodes[0], row_nodes.shape[0], rows[row], r.i)
            for j in range(count):
                along[j] = held_terms(&nodes[0], n, points[row, j], along[j - 1].i if j else start)
                start = along[0].i
            for table in range(corners.shape[0]):
                for j in range(count):
                    t = along[j]
                    low, high = &corners[table, r.i, t.i, 0], &corners[table, r.i + 1, t.i, 0]
                    out[table, row, j] = (
                        r.a * across(t, low) + r.b * across(t, high)
                        + r.bend_a * across(t, low + 1) + r.bend_b * across(t, high + 1)
                    )
    return result


cdef inline double across(Terms t, const double* corner) noexcept nogil:
    """One cubic along the second axis of `bicubic_rows`, from the numbers of two neighbouring nodes."""
    return t.a * corner[0] + t.bend_a * corner[2] + t.b * corner[4] + t.bend_b * corner[6]
