"""Work on tall matrices a block of rows at a time: the sizes, the threads, and long sums.

Leading axes are a stack. Every size here is tuning. None depends on the number of threads, and
so no result does.
"""

from __future__ import annotations

import _thread
import math
import os
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import product
from operator import add
from typing import Any, TypeVar

import numpy as np

from ..inputs.types import FloatArray, IntArray
from .norms import transposed

T = TypeVar("T")
S = TypeVar("S")

# Blocks are a multiple of this many rows, and long sums are taken in such runs. It is not a
# power of two, so that columns laid side by side do not collide in the cache.
RUN = 248
# The runs in a block, for widths below each limit.
_BLOCKS = (3, 256), (6, 128), (12, 64), (32, 32), (200, 16), (math.inf, 8)
_TEMPORARIES = 4  # doubled precision keeps about this many times the arrays, so its blocks shrink
_GROUP_ENTRIES = 2**16  # in a group of columns whose slices stay in cache
_LEAST_COLUMNS = 4  # in such a group, so that each call of NumPy has enough to do
_TALL = 4  # with this many rows to a column, NumPy's loops should run down the columns
_MANY_ROWS, _SHORT_ROW = 8000, 8  # so many rows, of no more entries, are faster column by column
# NumPy copies a broadcast operand into a buffer of 8192 entries, unless its loop is that long. A
# short buffer spares the copy. The setting belongs to the thread, and is put back.
_BUFFER = 64
_KERNEL = 4  # BLAS takes this many columns at a time, and is slow on three that are left over
# A block this narrow and this long takes runs of twice the length. They still fit the fastest
# cache, and as there are half as many, its sums lose little more to rounding.
_THIN, _THIN_ROWS = 10, 2**15
_LINE = 8  # the entries in a cache line

# BLAS may wake its threads for a product with more terms than this. For short products that costs
# more than it gains, above all on a busy machine. So narrow matrices are multiplied in runs below
# that size, on our threads. Wide ones are left to BLAS, in long runs.
_THREADED_PRODUCT = 2**18
_SHORTEST_RUN, _LONG_RUN = 64, 4 * RUN
# The cross-products of a fit are cut into narrow tiles up to this width. Tiles take half as long
# again as one wide product, but our threads can then share the cutting too.
MOST_TILED = 400
_MOST_TASKS = 16  # for our threads to share. Each holds a result until all are done.
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_MOST_THREADS = 8  # beyond this they mostly wait for the interpreter


def row_slices(n: int, width: int, *, doubled: bool = False) -> list[slice]:
    """Blocks that stay in cache, yet are tall enough for BLAS and NumPy to be efficient."""
    if 0 < n <= _LONG_RUN:
        return [slice(0, n)]
    runs = next(runs for below, runs in _BLOCKS if width < below)
    count = math.ceil(n / RUN / (runs // _TEMPORARIES if doubled else runs))
    count += count % 2 if count > 1 else 0  # of equal size, so that two threads end together
    step = RUN * math.ceil(n / RUN / count) if n else RUN
    return [slice(start, min(start + step, n)) for start in range(0, n, step)]


def column_groups(A: FloatArray, least: int = 0) -> list[slice]:
    """Groups of about equal size, each of which stays in cache."""
    k = A.shape[-1]
    most = max(_GROUP_ENTRIES * k // max(A.size, 1), _LEAST_COLUMNS, least)
    size = math.ceil(k / max(k // most, 1)) or 1
    return [slice(start, min(start + size, k)) for start in range(0, k, size)]


def as_slice(positions: IntArray) -> slice | IntArray:
    """Increasing positions as a slice if they have no gap, which spares a copy."""
    first, last = positions[0], positions[-1]
    return slice(first, last + 1) if last - first < len(positions) else positions


def work_arrays(count: int, parts: list[FloatArray]) -> FloatArray:
    """Allocate `count` empty matrices, each to hold the parts side by side.

    Their columns lie along memory, so that NumPy's loops are long, unless the rows are longer
    or nearly so. One allocation holds them all, as the system then reuses it from block to block.
    They may have one more column, of zeros.
    """
    first, k = parts[0], sum([part.shape[-1] for part in parts])
    *stack, n, _ = first.shape
    by_rows = n < _TALL * k and first.strides[-1] == first.itemsize
    padding = int(k % _KERNEL == _KERNEL - 1 and n > _LONG_RUN and not by_rows)
    k += padding
    arrays = np.empty((count, *stack, n, k) if by_rows else (count, *stack, k, n))
    if padding:
        arrays[..., -1, :] = 0
    return arrays if by_rows else transposed(arrays)


def empty_rows(n: int, k: int) -> FloatArray:
    """(n, k), with its columns along memory if it has many short rows, where NumPy is slow."""
    return np.empty((n, k), order="F" if n >= _MANY_ROWS and k <= _SHORT_ROW else "C")


def has_long_columns(A: FloatArray) -> bool:
    """Whether A is best taken a column at a time."""
    return len(A) >= _MANY_ROWS and A.flags.f_contiguous and 0 < A.shape[1] <= _SHORT_ROW


def empty_runs(n: int, k: int, tiled: bool) -> FloatArray:
    """(runs, rows, k), to hold n rows of an A whose A′A is wanted. It may have a column more, of 0.

    Each run is in one piece of memory, with its columns along it. Rows then turn into columns
    within the fastest cache.
    """
    width = k + (k % _KERNEL == _KERNEL - 1)
    is_thin = width <= _THIN and n >= _THIN_ROWS
    run = min(2 * RUN if is_thin else square_run(width, tiled), n)
    # The C library keeps twice its largest allocation for reuse. With a spare half that is never
    # touched, that covers a whole fit, and the next need not be given new pages one by one.
    runs = np.empty((2, math.ceil(n / run), width, run))[0]
    runs[:, k:] = 0
    return transposed(runs)


def copy_into_runs(A: FloatArray, runs: FloatArray) -> FloatArray:
    """Copy A into the runs. Any rows of the last run that A does not reach are left as they are."""
    full, left = divmod(len(A), runs.shape[1])
    runs[:full] = A[: len(A) - left].reshape(full, *runs.shape[1:])
    if left:
        runs[full, :left] = A[-left:]
    return runs


def run_length(left: int, right: int) -> int:
    """The rows in a run of A′B, for matrices with this many columns."""
    run = min(_THREADED_PRODUCT // max(left * right, 1) // _LINE * _LINE, RUN)
    return run if run >= _SHORTEST_RUN else _LONG_RUN


def square_run(k: int, tiled: bool) -> int:
    """The rows in a run of A′A. With a short run, `sum_of_runs` takes a wide A by tiles."""
    side = min(k, _tile_side(k, _SHORTEST_RUN)) if tiled else k
    return run_length(side, side)


def _tile_side(k: int, run: int) -> int:
    """The columns of a tile, where k of them are shared about equally."""
    tiles = math.ceil(k / (math.isqrt(_THREADED_PRODUCT // run) // _KERNEL * _KERNEL))
    return math.ceil(k / tiles / _KERNEL) * _KERNEL


def widest_product(run: int, left: int) -> int:
    """The most columns that B can have before BLAS uses its threads for a run of A′B."""
    return _THREADED_PRODUCT // (run * left)


def is_narrow_product(left: int, right: int) -> bool:
    """Whether A′B is narrow enough to be shared among our threads, and not those of BLAS."""
    return run_length(left, right) != _LONG_RUN


def in_runs(A: FloatArray, B: FloatArray, run: int, *, is_exact: bool = False) -> FloatArray:
    """A′B by runs of rows, as the error of a sum grows with its length."""
    n = A.shape[-2]
    if n <= run or (is_exact and run == _LONG_RUN):
        return transposed(A) @ B
    runs, left = divmod(n, run)

    def total(rows: slice, *shape: int) -> FloatArray:
        a = A[..., rows, :].reshape(*A.shape[:-2], *shape, A.shape[-1])
        b = a if B is A else B[..., rows, :].reshape(*B.shape[:-2], *shape, B.shape[-1])
        return sum_of_runs(a, b)

    whole_runs = total(slice(left, n), runs, run)
    return whole_runs + total(slice(left), 1, left) if left else whole_runs


def sum_of_runs(a: FloatArray, b: FloatArray) -> FloatArray:
    """A′B from their runs, (runs, rows, columns). Tiles keep BLAS from using its threads."""
    (run, left), right = a.shape[-2:], b.shape[-1]
    if run > RUN or run * left * right <= _THREADED_PRODUCT:
        return np.add.reduce(transposed(a) @ b, axis=-3)
    side, total = _tile_side(max(left, right), run), np.empty((*a.shape[:-3], left, right))
    for top, start in product(range(0, left, side), range(0, right, side)):
        i, j = slice(top, top + side), slice(start, start + side)
        if b is a and start < top:
            total[..., i, j] = transposed(total[..., j, i])
        else:
            total[..., i, j] = np.add.reduce(transposed(a[..., i]) @ b[..., j], axis=-3)
    return total


def long_product(A: FloatArray, B: FloatArray) -> FloatArray:
    """AB, in runs if only one of its dimensions is long, so that BLAS does not use its threads."""
    if B.shape[1] > max(len(A), _LONG_RUN):
        return long_product(B.T, A.T).T
    run = run_length(*B.shape)
    if run == _LONG_RUN or len(A) <= _LONG_RUN:
        return A @ B
    AB, left = np.empty((len(A), B.shape[1])), len(A) % run
    shape = len(A) // run, run
    np.matmul(A[:left], B, out=AB[:left])
    np.matmul(A[left:].reshape(*shape, len(B)), B, out=AB[left:].reshape(*shape, B.shape[1]))
    return AB


def column_products(A: FloatArray, B: FloatArray, run: int = RUN) -> FloatArray:
    """The inner product of each column of A with that of B, as a row. Leading axes are a stack."""
    if A.shape[-2] < _LONG_RUN or A.strides[-2] != A.itemsize:
        return np.einsum("...ij,...ij->...j", A, B)[..., None, :]
    return in_runs(transposed(A)[..., None], transposed(B)[..., None], run)[..., None, :, 0, 0]


def merge_as_tree(parts: Iterable[T], merge: Callable[[T, T], T]) -> T:
    """Merge parts of equal depth first, so that rounding grows with the log of their number."""
    stack: list[T] = []
    for count, part in enumerate(parts, start=1):
        while count % 2 == 0:
            part, count = merge(stack.pop(), part), count // 2
        stack.append(part)
    return reduce(merge, reversed(stack))


def sum_over(work: Callable[[S], Any], blocks: Sequence[S], *, threads: bool) -> Any:
    """The sum of work(block), in an order that is the same for any number of threads."""

    size = math.ceil(len(blocks) / (_MOST_TASKS if threads else 1))
    tasks = [blocks[start : start + size] for start in range(0, len(blocks), size)]
    totals = map_over(lambda task: merge_as_tree(map(work, task), add), tasks, threads=threads)
    return merge_as_tree(totals, add)


def map_over(work: Callable[[S], T], tasks: Sequence[S], *, threads: bool) -> list[T]:
    """Run work(task) for each task, on as many threads as are allowed. They end with the call."""
    count = min(len(tasks), _allowed_threads()) if threads and len(tasks) > 1 else 1
    results: dict[int, T] = {}
    errors: dict[int, BaseException] = {}
    waiting = iter(range(len(tasks)))

    def take_tasks() -> None:
        usual_buffer = np.setbufsize(_BUFFER)
        while not errors and (i := next(waiting, None)) is not None:
            try:
                with np.errstate(all="ignore"):
                    results[i] = work(tasks[i])
            except BaseException as error:  # raised again on the caller's thread
                errors[i] = error
        np.setbufsize(usual_buffer)

    def assist(is_busy: _thread.LockType) -> None:
        try:
            take_tasks()
        finally:
            is_busy.release()

    helpers = []
    try:
        for _ in range(count - 1):
            (is_busy := _thread.allocate_lock()).acquire()
            # A `threading.Thread` would keep the caller waiting until it has started.
            _thread.start_new_thread(assist, (is_busy,))
            helpers.append(is_busy)
    except RuntimeError:  # the platform has no thread to give, and the caller's does the rest
        pass
    take_tasks()
    for is_busy in helpers:
        is_busy.acquire()
    if errors:
        raise errors[min(errors)]
    return [results[i] for i in range(len(tasks))]


def _allowed_threads() -> int:
    """The processors that this process may use, or fewer if the environment says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    settings = [os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_LIMITS]
    limits = [int(text) for text in settings if text.isdecimal() and int(text) > 0]
    return min(cores or 1, _MOST_THREADS, *limits)
