"""Integer codes and grouped sums, on which every hot path is built."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skcalib._support.typing import Codes, Floats, Mask, Numbers, Sparse

# Up to this size, setting a reduction up takes NumPy longer than running it.
_FEW = 1000


def some(mask: Mask) -> bool:
    """Say whether any entry is true; on small arrays, several times quicker than `any`."""
    return True in mask.tobytes()  # A true entry is the byte 1.


def least(values: Numbers) -> Any:
    """Return what `min` does; on small arrays, several times quicker."""
    return values.item(values.argmin()) if values.size <= _FEW else values.min().item()


def greatest(values: Numbers) -> Any:
    """Return what `max` does; on small arrays, several times quicker."""
    return values.item(values.argmax()) if values.size <= _FEW else values.max().item()


def has_two_values(values: Floats) -> bool:
    """Say whether every value is the least or the greatest, as a flag's are."""
    return bool(((values == values.min()) | (values == values.max())).all())


def is_dense(span: int, n_keys: int) -> bool:
    """Say whether a table of `span` slots is cheaper than hashing the keys."""
    return span <= 4 * n_keys + 1024


def compress(keys: Codes, span: int) -> tuple[Codes, Codes]:
    """Renumber keys in [0, span) without gaps; return codes and the sorted keys."""
    if not is_dense(span, len(keys)):
        # Hashing is quicker while keys repeat, and sorting once they mostly differ.
        glance = keys[:_FEW]
        if len(pd.unique(glance)) > 0.95 * len(glance) and int(span) * len(keys) < 2**62:
            return _compress_by_sorting(keys)
        codes, distinct = pd.factorize(keys, sort=True)
        return codes, distinct
    seen = np.zeros(span, dtype=bool)
    seen[keys] = True
    kept = seen.nonzero()[0]
    if len(kept) == span:
        return keys, kept
    rank = np.empty(span, dtype=np.intp)
    rank[kept] = np.arange(len(kept))
    return rank.take(keys), kept


def _compress_by_sorting(keys: Codes) -> tuple[Codes, Codes]:
    """Sort the keys with their positions in the low bits, which is quicker than `argsort`."""
    n_bits = len(keys).bit_length()
    packed = np.sort(keys.astype(np.int64) << n_bits | np.arange(len(keys)))
    ordered, positions = packed >> n_bits, packed & (2**n_bits - 1)
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    codes = np.empty(len(keys), dtype=np.intp)
    codes[positions] = is_new.cumsum() - 1
    return codes, ordered[is_new]


def cross(outer: Codes, n_outer: int, inner: Codes, n_inner: int) -> tuple[Codes, Codes, Codes]:
    """Code the pairs that occur; return the codes and each pair's two halves."""
    keys = outer * n_inner
    keys += inner
    codes, pairs = compress(keys, n_outer * n_inner)
    pair_outer = pairs // n_inner
    pairs -= pair_outer * n_inner
    return codes, pair_outer, pairs


def sums(codes: Codes, values: Numbers, n_groups: int) -> Floats:
    """Add up `values` by group."""
    return np.bincount(codes, values, n_groups)  # type: ignore[return-value]


def representatives(codes: Codes, n_groups: int) -> Codes:
    """Return the position of one member of each group."""
    members = np.zeros(n_groups, dtype=np.intp)
    members[codes] = np.arange(len(codes))
    return members


def members(codes: Codes, n_groups: int) -> list[Codes]:
    """Return the positions in each group; the code `n_groups` is for those in none."""
    # NumPy sorts narrow integers in linear time.
    order = codes.astype(np.min_scalar_type(n_groups)).argsort(kind="stable")
    return np.split(order, np.bincount(codes, minlength=n_groups).cumsum())[:n_groups]


def indicators(codes: Codes, n_groups: int, values: Floats | None = None) -> Sparse:
    """Return the sparse rows × groups matrix with each row's value, or 1."""
    data = np.ones(len(codes)) if values is None else values
    starts = np.arange(len(codes) + 1)
    return sparse.csr_array((data, codes, starts), shape=(len(codes), n_groups))


def scale_rows(matrix: Sparse, factors: Floats) -> Sparse:
    """Multiply each row of a sparse matrix by its factor."""
    matrix = matrix.tocsr()
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def to_dense(matrix: Any) -> Floats:
    """Return a dense or sparse matrix as an array."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
