"""Cubic splines that are read at different points in each row, as Limber's k = (l + 1/2) / f_K needs."""

import numpy as np


def spline_rows(const double[::1] nodes, const double[:, :, ::1] values, const double[:, :, ::1] curvature,
                const double[:, ::1] points):
    """[table, row, point] of the splines with `values` and second derivatives `curvature` [table, row, node].

    `points[row, point]` is fastest if it rises. Past the nodes, the last value is held.
    """
    cdef Py_ssize_t n = nodes.shape[0], table, row, j, i
    shape = (values.shape[0], points.shape[0], n)
    if n < 2 or np.asarray(values).shape != shape or np.asarray(curvature).shape != shape:
        raise ValueError("spline_rows needs values and curvatures at each of two or more nodes, in each row.")
    result = np.empty((values.shape[0], points.shape[0], points.shape[1]))
    cdef double[:, :, ::1] out = result
    cdef double x, width, a, b, c, d
    with nogil:
        for row in range(points.shape[0]):
            i = 0
            for j in range(points.shape[1]):
                x = points[row, j]
                while i > 0 and x < nodes[i]:
                    i -= 1
                while i < n - 2 and x > nodes[i + 1]:
                    i += 1
                width = nodes[i + 1] - nodes[i]
                b = min(max((x - nodes[i]) / width, 0), 1)
                a = 1 - b
                c, d = (a * a - 1) * a * width * width / 6, (b * b - 1) * b * width * width / 6
                for table in range(values.shape[0]):
                    out[table, row, j] = (
                        a * values[table, row, i] + b * values[table, row, i + 1]
                        + c * curvature[table, row, i] + d * curvature[table, row, i + 1]
                    )
    return result
