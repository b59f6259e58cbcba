"""The rank of replicate weights on each domain's rows, from as few rows as will show it."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from scipy.linalg import lapack, solve_triangular

from skcalib._statistics.outcomes import Domains
from skcalib._support.grouping import indicators, members
from skcalib._support.limits import BLOCK
from skcalib._support.typing import Codes, Floats
from skcalib._variance.replicated.columns import WeightColumns

# Counting stops here, where Student's t is within 0.13% of the normal. See docs/limits.md.
MAX_RANK = 1_000
# A row adds nothing if the others explain all but this share of its length. R's is the same.
_TOLERANCE = 1e-5
# The rows examined at a time. A few more than the replicates usually settle it at once.
_SPARE_ROWS, _MOST_ROWS = 16, 256


def ranks(columns: WeightColumns, domains: Domains) -> Floats:
    """Return each domain's rank; one that reaches `MAX_RANK` is taken to be full."""
    n_replicates, n_rows = columns.shape
    step = min(n_replicates + _SPARE_ROWS, _MOST_ROWS)
    found, codes = np.zeros(domains.size), domains.codes(n_rows)
    # In a large file, a thin slice spares sorting all the rows of domains whose rank is full.
    stride = n_rows // (3 * step * domains.size)
    if stride > 4:
        firsts = [stride * _Deal(rows, step)[0] for rows in members(codes[::stride], domains.size)]
        found[:] = [len(_independent(block, block)[0]) for block in _read(columns, firsts, step)]
    levels = np.flatnonzero(found < n_replicates).tolist()
    rows = members(codes, domains.size) if levels else []
    deals = [_Deal(rows[level], step) for level in levels]
    mixtures = cache(lambda: _mixtures(columns, domains))
    blocks = _read(columns, [deal[0] for deal in deals], step)
    for level, deal, first in zip(levels, deals, blocks, strict=True):
        found[level] = _rank(columns, deal, first, partial(lambda k: mixtures()[k], level))
    return found


class _Deal:
    """A domain's rows dealt into blocks like cards, since neighbours often share a cluster."""

    def __init__(self, rows: Codes, step: int) -> None:
        self.rows, self.count = rows, max(len(rows) // step, 1)

    def __getitem__(self, number: int) -> Codes:
        return self.rows[number :: self.count]


def _read(columns: WeightColumns, blocks: list[Codes], step: int) -> Iterator[Floats]:
    """Yield the weights of each block of rows, reading many blocks at a time."""
    batch = max(BLOCK // 4 // (step * columns.shape[0]), 1)
    for start in range(0, len(blocks), batch):
        rows = blocks[start : start + batch]
        ends = np.cumsum([len(own) for own in rows])
        yield from np.split(columns.take(np.concatenate(rows)), ends[:-1])


def _rank(columns: WeightColumns, deal: _Deal, first: Floats, mixture: Callable[[], Floats]) -> int:
    """Grow a basis of a domain's rows, block by block, until no row is outside it."""
    full = min(columns.shape[0], len(deal.rows))
    basis, block = np.empty((0, columns.shape[0])), first
    for number in range(1, deal.count + 1):
        rows, factor = _independent(_residuals(block, basis), block)
        rank = len(basis) + len(rows)
        if rank >= min(full, MAX_RANK):
            return full
        if number == deal.count:
            break
        if len(rows):
            basis = np.vstack([basis, solve_triangular(factor, rows, lower=True)])
        elif _spans(basis, mixture()):
            break
        block = columns.take(deal[number])
    return rank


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


def _mixtures(columns: WeightColumns, domains: Domains) -> Floats:
    """Add up each domain's rows, with fixed arbitrary coefficients that are far from zero.

    A basis holds such a sum only if it holds every row in it.
    """
    coefficients = np.random.default_rng(0).uniform(-1, 1, columns.shape[1])
    coefficients += np.sign(coefficients)
    matrix = coefficients[None]
    if domains.groups is not None:
        matrix = indicators(domains.groups, domains.size + 1, coefficients).T
    return np.array(list(columns.products(matrix))).T


def _spans(basis: Floats, row: Floats) -> bool:
    return bool(np.sum(_residuals(row, basis) ** 2) <= _TOLERANCE**2 * np.mean(row**2))
