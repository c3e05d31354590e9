"""Products of small matrices, with one in each lane."""

from riemiss._kernels.compiler import inner
from riemiss._kernels.simd import Block, Vector, constant

# A block, and the steps between its rows and between its columns.
Strided = tuple[Block, int, int]


@inner
def clear(block: Block, size: int) -> None:
    for place in range(size):
        block[place] = 0.0


@inner
def copy(source: Block, target: Block, size: int) -> None:
    for place in range(size):
        target[place] = source[place]


@inner
def dot(left: Block, right: Block, size: int) -> Vector:
    total = constant(left, 0.0)
    for place in range(size):
        total += left[place] * right[place]
    return total


@inner
def rows_of(block: Block, n_columns: int) -> Strided:
    return block, n_columns, 1


@inner
def columns_of(block: Block, n_columns: int) -> Strided:
    return block, 1, n_columns


@inner
def add_product(
    total: Block, left: Strided, right: Strided, shape: tuple[int, int, int], lower: bool
) -> None:
    """``total += left @ right'``; if `lower`, only about its lower triangle.

    `shape` has the rows of `left`, those of `right`, and their length. Tiles of two by five are
    held in registers; at an edge they repeat the last row or column.
    """
    (n_rows, n_columns, depth), left_step, right_step = shape, left[2], right[2]
    for i in range(0, n_rows, 2):
        i1 = min(i + 1, n_rows - 1)
        upper, under = total + i * n_columns, total + i1 * n_columns
        first, second = left[0] + i * left[1], left[0] + i1 * left[1]
        last = i1 if lower else n_columns - 1
        for j in range(0, last + 1, 5):
            j1, j2, j3, j4 = min(j + 1, last), min(j + 2, last), min(j + 3, last), min(j + 4, last)
            a0, a1, a2, a3, a4 = upper[j], upper[j1], upper[j2], upper[j3], upper[j4]
            b0, b1, b2, b3, b4 = under[j], under[j1], under[j2], under[j3], under[j4]
            for place in range(depth):
                a, b = first[place * left_step], second[place * left_step]
                column, step = right[0] + place * right_step, right[1]
                c0, c1, c2 = column[j * step], column[j1 * step], column[j2 * step]
                c3, c4 = column[j3 * step], column[j4 * step]
                a0, a1, a2, a3, a4 = a0 + a * c0, a1 + a * c1, a2 + a * c2, a3 + a * c3, a4 + a * c4
                b0, b1, b2, b3, b4 = b0 + b * c0, b1 + b * c1, b2 + b * c2, b3 + b * c3, b4 + b * c4
            upper[j], upper[j1], upper[j2], upper[j3], upper[j4] = a0, a1, a2, a3, a4
            under[j], under[j1], under[j2], under[j3], under[j4] = b0, b1, b2, b3, b4
