"""Read `target_covariance`, and check that it can be the covariance of these targets.

The result is a root L, targets × errors, with L L′ the covariance. Each column is one
independent error with variance 1, and holds how far that error moves every target.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from skcalib._support.messages import did_you_mean, listing, show, warn
from skcalib._support.typing import Codes, Floats
from skcalib._weighting.targets import WEIGHT_SUM, Targets
from skcalib.exceptions import VarianceWarning

# A matrix that was stored to four digits or so can be off by this much, as a correlation.
PRINTED = 1e-3
# Published standard errors, with their two digits, can be off by this share.
_PUBLISHED = 0.05
# A direction with less variance than this, on the scale of correlations, is rounding.
_NEGLIGIBLE = 1e-10
# Standard errors of counts, as shares of the population, that are too large to be rounding and
# too small to come from a survey.
_TOO_PRECISE = (1e-13, 1e-5)


def errors_of_total(source: Any, name: str) -> Floats:
    """Return the root for a step with one target."""
    labels, covariance = _read(source)
    _refuse_unknown(labels, [name], [name])
    return _root(labels, covariance)


def errors_of_targets(
    source: Any, targets: Targets, *, are_shares: bool, has_weight_sum: bool, lenient: bool
) -> Floats:
    """Return the root on the scale of totals: the sum of weights, each level, then each number.

    With `are_shares`, `source` is on the scale of shares and means. `lenient` admits totals whose
    margins disagree.
    """
    labels, covariance = _read(source)
    # A last label, with no variance, stands for every target that is exact.
    places = _match(labels, covariance.diagonal(), targets, has_weight_sum)
    covariance = np.pad(covariance, (0, 1))
    _check_scale(covariance.diagonal()[places[1:]], targets, are_shares)
    parts = [(title, rows + 1) for title, rows in targets.classifications()]
    is_exact = [not covariance.diagonal()[places[rows]].any() for _, rows in parts]
    is_size_known = are_shares or has_weight_sum or any(is_exact)
    if not isinstance(source, pd.DataFrame) and is_size_known:
        for title, rows in parts:
            block = np.ix_(places[rows], places[rows])
            covariance[block] = _with_fixed_sum(covariance[block].diagonal(), title)
    root = _root([*labels, ""], covariance)[places]
    if parts and not is_size_known:  # The margins estimate it.
        root[0] = np.mean([root[rows].sum(axis=0) for _, rows in parts], axis=0)
    if are_shares or not lenient:
        _balance(root, parts, are_shares)
    if are_shares:
        # A total is its share times the size of its group, which grows with the sum of weights.
        growth = np.outer(targets.totals() / targets.group_sizes.sum(), root[0])
        root[1:] = root[1:] * targets.group_sizes[targets.groups(), None] + growth
    return root


def _read(source: Any) -> tuple[list[str], Floats]:
    """Return the labels and a square matrix, which for variances alone is diagonal."""
    if isinstance(source, Mapping):
        source = pd.Series(list(source.values()), pd.Index(list(source), tupleize_cols=False))
    if not isinstance(source, pd.Series | pd.DataFrame) or source.empty:
        raise ValueError(
            "target_covariance must be a pandas frame whose rows and columns are labelled as the "
            "rows of weighting_report(), as estimate_targets gives, or a Series of variances; "
            f"got {'an empty' if hasattr(source, 'empty') else 'a'} {type(source).__name__}."
        )
    axes = [pd.Index([str(label) for label in axis]) for axis in source.axes]
    for axis in axes:
        if axis.has_duplicates:
            raise ValueError(f"target_covariance has {show(axis[axis.duplicated()][0])} twice.")
    if len(unpaired := axes[0].symmetric_difference(axes[-1])):
        raise ValueError(
            "target_covariance must have the same labels on its rows and its columns, but only "
            f"one side has {listing(list(unpaired))}. For variances alone, pass a Series."
        )
    try:
        values = source.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError("target_covariance must hold numbers.") from None
    matrix = np.diag(values) if values.ndim == 1 else values[:, axes[1].get_indexer(axes[0])]
    labels = list(axes[0])
    faults = {
        "is missing or infinite": ~np.isfinite(matrix).all(axis=1),
        "has a negative variance": matrix.diagonal() < 0,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise ValueError(f"target_covariance {fault} for {listing(list(axes[0][rows]))}.")
    return labels, matrix


def _match(labels: list[str], variances: Floats, targets: Targets, has_weight_sum: bool) -> Codes:
    """Return each target's position among the labels, or their number if it is exact."""
    position = {label: i for i, label in enumerate(labels)}
    names = [(WEIGHT_SUM, WEIGHT_SUM), *targets.names()]
    if WEIGHT_SUM in position and variances[position[WEIGHT_SUM]] and not has_weight_sum:
        raise ValueError("target_covariance has a variance for weight_sum, but none was given.")
    found = [reported if reported in position else given for reported, given in names]
    # With within=, the groups' own sums come first, and are no targets of the user's.
    kept = slice(1, 1 + (len(targets.group_sizes) if targets.is_within else 0))
    exact = [name for name in found[kept] if name in position and not variances[position[name]]]
    found[kept] = [""] * len(found[kept])
    given = list(dict.fromkeys(given for _, given in names[kept.stop :]))
    _refuse_unknown(labels, [*found, *exact], given or [WEIGHT_SUM])
    reported = pd.Index([reported for reported, _ in names])
    if clashes := [name for name in reported[reported.duplicated()] if name in position]:
        raise ValueError(
            f"Two targets are both labelled {show(clashes[0])}, so target_covariance cannot tell "
            "them apart. Rename a column."
        )
    return np.array([position.get(name, len(labels)) for name in found])


def _refuse_unknown(labels: list[str], known: Sequence[str], shown: list[str]) -> None:
    known_set = set(known)
    if unknown := [label for label in labels if label not in known_set]:
        raise ValueError(
            f"target_covariance has {listing(unknown)}, but the targets are {listing(shown)}. "
            "Label it as the rows of weighting_report(), and leave out what is not a target."
            + did_you_mean(unknown[0], shown)
        )


def _check_scale(variances: Floats, targets: Targets, are_shares: bool) -> None:
    """Catch the covariance of totals given for shares, and that of shares given for totals."""
    n_levels = sum(len(margin.levels) for margin in targets.margins)
    if not n_levels or targets.size is None:
        return
    variances, counts = variances[:n_levels], targets.totals()[:n_levels]
    shares = counts / targets.group_sizes[targets.groups()[:n_levels]]
    # A share cannot vary more than one row's indicator, and a count stays mostly above zero.
    too_large = variances > (shares * (1 - shares) + _NEGLIGIBLE if are_shares else 2 * counts**2)
    if too_large.any():
        row = int(too_large.argmax())
        target = f"share of {shares[row]:.4g}" if are_shares else f"count of {counts[row]:.6g}"
        raise ValueError(
            f"target_covariance gives {show(targets.names()[row][1])} a variance of "
            f"{variances[row]:.4g}, which a {target} cannot have. It must be on the scale of the "
            "targets: give estimate_targets the same target_scale."
        )
    largest = np.sqrt(variances.max())
    is_of_shares = largest < 0.5 and _TOO_PRECISE[0] < largest / targets.size < _TOO_PRECISE[1]
    if is_of_shares and not are_shares:
        warn(
            f"The targets are counts that add up to {targets.size:.6g}, yet none has a standard "
            f"error above {largest:.2g}. If target_covariance is that of shares, the intervals are "
            "too short: pass the shares too, with target_scale='mean'.",
            VarianceWarning,
        )


def _with_fixed_sum(variances: Floats, title: str) -> Floats:
    """Return a covariance with this diagonal, for estimates whose sum does not vary.

    All but the most variable have the covariance diag(r) − t r r′, which is the multinomial's
    form, with r − t r² their variances. The one t is chosen to give the last its variance.
    """
    if not variances.any():
        return np.diag(variances)
    last = int(variances.argmax())
    others = np.delete(variances, last) / variances[last]
    if np.sqrt(others).sum() < 1 - _PUBLISHED:
        raise ValueError(
            f"The levels of {title} have a fixed sum, so no level's standard error can exceed the "
            "sum of the others', as it does in target_covariance. Give every level its variance."
        )

    def diagonal(t: float) -> Floats:
        return np.asarray(2 * others / (1 + np.sqrt(np.maximum(1 - 4 * t * others, 0))))

    def excess(t: float) -> float:
        total = diagonal(t).sum()
        return float(total - t * total**2 - 1)

    # At the lower end the others are perfectly correlated, and above the upper r is not real.
    low, high = -1 / _NEGLIGIBLE**2, 1 / (4 * others.max())
    if excess(low) <= 0 or excess(high) >= 0:
        t = low if excess(low) <= 0 else high
    else:
        t = scipy.optimize.brentq(excess, low, high, maxiter=500)
    r = diagonal(t)
    to_all = np.insert(np.eye(len(r)), last, -1, axis=0)
    return np.asarray(variances[last] * to_all @ (np.diag(r) - t * np.outer(r, r)) @ to_all.T)


def _root(labels: list[str], covariance: Floats) -> Floats:
    """Factorise a matrix, or refuse one that is not a covariance."""
    errors = np.sqrt(covariance.diagonal())
    products = np.outer(errors, errors)
    faults = {
        "is not symmetric": np.abs(covariance - covariance.T) > PRINTED * products,
        "implies a correlation outside −1 to 1": np.abs(covariance) > (1 + PRINTED) * products,
    }
    for fault, entries in faults.items():
        if entries.any():
            first, second = (labels[i] for i in np.argwhere(entries)[0])
            raise ValueError(f"target_covariance {fault} for {show(first)} and {show(second)}.")
    varies = np.ix_(errors > 0, errors > 0)
    variances, axes = np.linalg.eigh((covariance + covariance.T)[varies] / 2 / products[varies])
    if variances.min(initial=0) < -PRINTED * variances.max(initial=0):
        raise ValueError(
            "target_covariance is not a covariance matrix: it is not positive semi-definite, so "
            "some combination of the targets would have a negative variance."
        )
    is_kept = variances > _NEGLIGIBLE
    root = np.zeros((len(errors), is_kept.sum()))
    root[errors > 0] = errors[errors > 0, None] * axes[:, is_kept] * np.sqrt(variances[is_kept])
    return root


def _balance(root: Floats, parts: list[tuple[str, Codes]], are_shares: bool) -> None:
    """Make each classification's errors add up to the population size's, or for shares to zero.

    That removes rounding only: a larger gap is refused.
    """
    variances = (root**2).sum(axis=1)
    allowed = PRINTED * max((variances[rows].sum() for _, rows in parts), default=0)
    for title, rows in parts:
        gaps = root[rows].sum(axis=0) - (0 if are_shares else root[0])
        if gaps @ gaps <= allowed:
            root[rows] -= np.outer(variances[rows] / (variances[rows].sum() or 1), gaps)
        elif are_shares:
            raise ValueError(
                f"The shares of {title} add up to 1, but target_covariance gives their sum a "
                "variance. Pass the covariance of all the shares, or their variances as a Series."
            )
        else:
            raise ValueError(
                f"target_covariance lets the counts of {title} add up to another population size "
                "than the other targets do. Pass the covariance of all the estimated targets "
                "together. If the size is known exactly, pass it as weight_sum=, with the counts' "
                "variances as a Series, or with shares, their covariance and target_scale='mean'."
            )
