"""Linear algebra on matrices of a few rows, where a call into LAPACK would cost more than the work."""

import math

from secure_tracking.arrays import Array
from secure_tracking.jit import helper


@helper
def factor(matrix: Array, size: int) -> bool:
    """Overwrite the leading block's lower triangle with its Cholesky factor. Return whether it has one."""
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if i > j:
                matrix[i, j] = total / matrix[j, j]
            elif total > 0:
                matrix[i, i] = math.sqrt(total)
            else:
                return False
    return True


@helper
def solve_lower(lower: Array, vector: Array, size: int) -> None:
    """Overwrite the vector's leading entries with lower⁻¹ · vector."""
    for i in range(size):
        for k in range(i):
            vector[i] -= lower[i, k] * vector[k]
        vector[i] /= lower[i, i]


@helper
def solve_upper(lower: Array, vector: Array, size: int) -> None:
    """The same with the transpose of `lower`. After `solve_lower`, that solves with the matrix that was factored."""
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= lower[k, i] * vector[k]
        vector[i] /= lower[i, i]


@helper
def add_scaled(total: Array, vector: Array, weight: float) -> None:
    for i in range(len(total)):
        total[i] += weight * vector[i]


@helper
def add_outer(matrix: Array, left: Array, right: Array, weight: float) -> None:
    for i in range(len(left)):
        scaled = weight * left[i]
        for j in range(len(right)):
            matrix[i, j] += scaled * right[j]


@helper
def dot(left: Array, right: Array, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total
