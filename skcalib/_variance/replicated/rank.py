"""The rank of replicate weights on each domain's rows, from as few rows as will show it.

A domain's weights are a matrix of rows × replicates. Its rows are read a block at a time, and those
that lie outside the span of the earlier ones extend an orthonormal basis. The search ends when the
basis is full, or when it holds an arbitrary *mixture* of all the domain's rows, which it does only
if it holds each of them.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack, solve_triangular

from skcalib._statistics.outcomes import Domains
from skcalib._support.grouping import indicators, members
from skcalib._support.typing import Codes, Floats
from skcalib._variance.replicated.columns import WeightColumns

# Counting stops here, where Student's t is within 0.13% of the normal. See docs/limits.md.
MAX_RANK = 1_000
# A row adds nothing if the others explain all but this share of its length. R's is the same.
_TOLERANCE = 1e-5
# The rows in a block. A few more than the replicates usually settle the rank at once.
_SPARE_ROWS, _MOST_ROWS = 16, 256
# A large file is first searched in every k-th row, with k chosen to leave the average domain this
# many blocks. That spares sorting all the rows, and pays if k is above the second number.
_BLOCKS_IN_SLICE, _LEAST_STRIDE = 3, 4

#: Has a lazy frame's engine work out the mixtures, as domains × replicates; None if it cannot.
Mixer: TypeAlias = Callable[[Domains], Floats | None]


def ranks(columns: WeightColumns, domains: Domains, mixer: Mixer | None = None) -> Floats:
    """Return each domain's rank; one that reaches `MAX_RANK` is taken to be full."""
    n_replicates, n_rows = columns.shape
    size = min(n_replicates + _SPARE_ROWS, _MOST_ROWS)
    n_at_once = max(columns.numbers_at_once // (size * n_replicates), 1)
    found, codes = np.zeros(domains.size), domains.codes(n_rows)
    stride = n_rows // (_BLOCKS_IN_SLICE * size * domains.size)
    if stride > _LEAST_STRIDE:
        firsts = [stride * _block(rows, size, 0) for rows in members(codes[::stride], domains.size)]
        blocks = _read(columns, firsts, n_at_once)
        found[:] = [len(_independent(block, block)[0]) for block in blocks]
    levels = np.flatnonzero(found < n_replicates).tolist()
    rows = members(codes, domains.size) if levels else []
    mixtures = cache(lambda: _mixtures(columns, domains, mixer))
    for start in range(0, len(levels), n_at_once):
        group = levels[start : start + n_at_once]
        searches = [_Search(level, rows[level], size, n_replicates) for level in group]
        _finish(searches, columns, n_at_once, mixtures)
        found[group] = [search.rank for search in searches]
    return found


class _Search:
    """The basis of one domain's rows so far, as rank × replicates."""

    def __init__(self, level: int, rows: Codes, size: int, n_replicates: int) -> None:
        self.level, self.rows, self.size = level, rows, size
        self.n_blocks, self.n_read = max(len(rows) // size, 1), 0
        self.basis = np.empty((0, n_replicates))
        self.rank, self.is_done = 0, False

    def next_blocks(self, count: int) -> list[Codes]:
        """Return the rows of up to `count` blocks that have not been read."""
        numbers = range(self.n_read, min(self.n_read + count, self.n_blocks))
        return [_block(self.rows, self.size, number) for number in numbers]

    def add(self, block: Floats, mixtures: Callable[[], Floats]) -> None:
        """Extend the basis by the next block's weights, and see whether the search is over."""
        self.n_read += 1
        full = min(self.basis.shape[1], len(self.rows))
        rows, factor = _independent(_residuals(block, self.basis), block)
        self.rank = len(self.basis) + len(rows)
        if self.rank >= min(full, MAX_RANK):
            self.rank, self.is_done = full, True
        elif self.n_read == self.n_blocks:
            self.is_done = True
        elif len(rows):
            self.basis = np.vstack([self.basis, solve_triangular(factor, rows, lower=True)])
        else:
            self.is_done = _spans(self.basis, mixtures()[self.level])


def _finish(
    searches: list[_Search], columns: WeightColumns, n_at_once: int, mixtures: Callable[[], Floats]
) -> None:
    """Run the searches side by side. Each round reads twice as much, so that there are few."""
    count = 1
    while searches := [search for search in searches if not search.is_done]:
        count = min(count, max(n_at_once // len(searches), 1))
        wanted = [(search, rows) for search in searches for rows in search.next_blocks(count)]
        blocks = _read(columns, [rows for _, rows in wanted], n_at_once)
        for (search, _), block in zip(wanted, blocks, strict=True):
            if not search.is_done:
                search.add(block, mixtures)
        count *= 2


def _block(rows: Codes, size: int, number: int) -> Codes:
    """Return a block of about `size` rows that lie far apart, as neighbours share a cluster."""
    return rows[number :: max(len(rows) // size, 1)]


def _read(columns: WeightColumns, blocks: list[Codes], n_at_once: int) -> Iterator[Floats]:
    """Yield the weights of each block of rows."""
    for start in range(0, len(blocks), n_at_once):
        batch = blocks[start : start + n_at_once]
        ends = np.cumsum([len(rows) for rows in batch])
        yield from np.split(columns.take(np.concatenate(batch)), ends[:-1])


def _residuals(rows: Floats, basis: Floats) -> Floats:
    for _ in range(2 if len(basis) else 0):  # The second pass removes the first one's rounding.
        rows = rows - rows @ basis.T @ basis
    return rows


def _independent(residuals: Floats, block: Floats) -> tuple[Floats, Floats]:
    """Pick out independent `residuals`; return them and the Cholesky factor of their products."""
    least = _TOLERANCE**2 * np.einsum("ij,ij->", block, block) / max(len(block), 1)
    if not (np.einsum("ij,ij->i", residuals, residuals) > least).any():
        return residuals[:0], np.empty((0, 0))
    factor, pivots, rank, _ = lapack.dpstrf(residuals @ residuals.T, tol=least, lower=1)
    return residuals[pivots[:rank] - 1], factor[:rank, :rank]


def _mixtures(columns: WeightColumns, domains: Domains, mixer: Mixer | None) -> Floats:
    """Add up each domain's rows, with fixed arbitrary coefficients that are far from zero."""
    if mixer is not None and (found := mixer(domains)) is not None:
        return found
    coefficients = np.random.default_rng(0).uniform(-1, 1, columns.shape[1])
    coefficients += np.sign(coefficients)
    matrix = coefficients[None]
    if domains.groups is not None:
        matrix = indicators(domains.groups, domains.size + 1, coefficients).T
    return np.concatenate(list(columns.products(matrix))).T


def _spans(basis: Floats, row: Floats) -> bool:
    return bool(np.sum(_residuals(row, basis) ** 2) <= _TOLERANCE**2 * np.mean(row**2))
