"""A second thread for sums over the replicates of large files, and no more for small matrices."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401 (it loads a BLAS of its own, which `_BLAS` must find)
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Below this many rows, a replicate is done before a second thread would gain anything.
_LEAST_ROWS = 50_000
_BLAS = ThreadpoolController().select(user_api="blas")


def map_replicates(
    function: Callable[[_Item], _Result], items: Iterable[_Item], n_rows: int
) -> Iterator[_Result]:
    """Yield what `map` does, in the same order."""
    if n_rows < _LEAST_ROWS or not _has_second_thread():
        yield from map(function, items)
        return
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(function, items)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to the calling thread: on many small matrices its own only wait for each other."""
    return _BLAS.limit(limits=1)  # type: ignore[no-any-return]


def _has_second_thread() -> bool:
    """Follow the variable by which joblib and users keep a process to one thread."""
    return os.environ.get("OMP_NUM_THREADS") != "1" and joblib.cpu_count() > 1
