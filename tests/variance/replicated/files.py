"""Replicate factors of each kind, written from their definitions, and what agencies do to them."""

import numpy as np
from scipy.linalg import hadamard


def successive_differences(n_units, count=80):
    signs = hadamard(128)[1:, :count] if count == 80 else hadamard(count)[1:]
    rows = np.arange(n_units + 1) % len(signs)
    return 1 + (signs[rows[:-1]] - signs[rows[1:]]) / 2**1.5


def half_samples(n_units, fay=0.0):
    signs = hadamard(2 ** (n_units // 2).bit_length())[1 + np.arange(n_units) // 2]
    return 1 + (1 - fay) * signs * (-1) ** np.arange(n_units)[:, None]


def jackknife(n_units, per_stratum=None):
    size = per_stratum or n_units
    stratum = np.arange(n_units) // size
    return np.where(stratum == stratum[:, None], size / (size - 1), 1.0) * (1 - np.eye(n_units))


def bootstrap(n_units, rng, count=100, averaged=1, fraction=0.0):
    draws = rng.multinomial(averaged * (n_units - 1), np.full(n_units, 1 / n_units), count).T
    return 1 + np.sqrt(1 - fraction) * (draws * n_units / (n_units - 1) / averaged - 1)


def published(factors, rng, *, rows=5, raked=False, rounded=False, weights=(5, 200), uneven=0.0):
    """Give each unit about `rows` rows; return their full weights and their replicate weights."""
    sizes = np.maximum(np.rint(rows * rng.lognormal(0, uneven, len(factors))), 1).astype(int)
    factors = np.repeat(factors, sizes, axis=0)
    full = rng.uniform(*weights, len(factors))
    table = full[:, None] * np.column_stack([np.ones(len(full)), factors])
    margins = [rng.permutation(len(full)) % size for size in (2, 3)]
    for codes in margins * 10 * raked:
        totals = np.eye(codes.max() + 1)[codes].T @ table
        table *= (full.sum() / len(totals) / np.where(totals > 0, totals, 1))[codes]
    table = np.rint(table) if rounded else table
    return table[:, 0], table[:, 1:]
