"""Checks that replicate weights are of the kind that was declared.

Each kind leaves a pattern in a row's factors f_r, its replicate weights over its full weight:

- half-samples have f = `fay` in half of the replicates, and 2 − `fay` in the others;
- a stratified jackknife has f = 1, except in the replicates of the row's stratum;
- every kind has Σ_r c_r (f_r − 1)² = 1, where the c_r are its scales.

The factors are rows × replicates. `guards` says how the thresholds were set.
"""

import numpy as np

from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._variance.replicated.row_sample import RowSample
from skcalib.exceptions import VarianceWarning

#: A replicate leaves a row out if its factor is below this.
DROPPED = 0.05
OVERRIDE = "If the file's documentation confirms your settings, pass its factor as scales=."

# Half-samples with fay=0 drop half of the rows. With under this share dropped, they are Fay's.
_HARDLY_ANY = 0.02
# 1 − fay may differ by this share from what the weights show.
_FAY_TOLERANCE = 0.2

# A row shows a stratified jackknife exactly if a factor is 1, and its gains add up to 1, to within
# these rounding errors.
_EXACT_FACTOR, _EXACT_GAINS = 1e-9, 1e-6
# After recalibration its large gains add up to about this, give or take this much. They must also
# stand apart from its other changes, in one of two ways.
_BLURRED_GAINS, _BLURRED_TOLERANCE = 1.05, 0.4
# Either they come in under this share of the replicates, and are this multiple of the other
# changes, and exceed what rounding does by this much;
_RARE, _APART, _ABOVE_ROUNDING = 0.25, 4, 0.05
# or one is this large, as when the row's partner in a pair is dropped, and this multiple of them.
_PAIR_GAIN, _PAIR_APART = 0.8, 2.5
# The jackknife is stratified if this share of the rows shows it; this many at least, if blurred.
_SHOWING_SHARE, _SHOWING_ROWS = 0.3, 8
# Its strata are pairs if this share of those rows is in a pair.
_MOSTLY_PAIRS = 0.9

# With R replicates, chance can move a row's Σ c (f − 1)² by a factor of exp(this / √R).
_CHANCE = 3
# Recalibration raises that sum. The median row's is too large above both the first of these, and
# the second times the factor for chance.
_TOO_WIDE, _WIDE_BY_CHANCE = 2.5, 1.4
# A finite population correction lowers it. It is too small if this share of the rows lies below
# the next number over the factor for chance.
_MOST_ROWS, _NARROW_BY_CHANCE = 0.9, 0.8
# Only a bootstrap has a shape that reveals a large sampling fraction. Other kinds must also lie
# below this.
_TOO_NARROW = 0.4

# Factors are a plain bootstrap's if this share of them is dropped. If they were shrunk, then in
# standard units this quantile lies in this range, and their skewness exceeds the last number.
_OFTEN_DROPPED = 0.2
_LOW_QUANTILE, _LOW_RANGE, _SKEWED = 0.02, (-1.55, -0.5), 0.35


@record
class DeclaredScheme:
    """What the user says of the replicates. `kind` is None where `scales` were given."""

    kind: str | None
    fay: float = 0.0
    averaged: int = 1


def check_fay(factors: Floats, fay: float) -> None:
    """Compare `fay` with the factor on the half that is left out."""
    lowered = factors[factors < 1]
    shown = float(np.median(lowered)) if len(lowered) else 1.0
    if not fay and np.mean(factors < DROPPED) < _HARDLY_ANY:
        raise ValueError(
            "kind='brr' with fay=0 leaves half the sample out of each replicate, but hardly a "
            "weight is zero. Set fay= to the coefficient that the file's documentation gives; "
            f"the weights suggest {shown:.2f}. {OVERRIDE}"
        )
    low, middle, high = np.quantile(np.abs(factors - 1), [0.25, 0.5, 0.75])
    has_one_swing = high - low < middle / 2
    if fay and has_one_swing and abs((1 - shown) / (1 - fay) - 1) > _FAY_TOLERANCE:
        raise ValueError(
            f"fay={fay:g} is the factor on the half that a replicate leaves out, but the weights "
            f"suggest {shown:.2f}. Set fay= as the file's documentation gives it. {OVERRIDE}"
        )


def check_unstratified(rows: RowSample) -> None:
    """Refuse a jackknife that hands a unit's weight to its stratum, and not to all the others.

    There a row gains 1/(n − 1) in each of the n − 1 replicates that drop another of its stratum.
    """
    factors = rows.factors
    is_exact = (np.abs(factors - 1) < _EXACT_FACTOR).any(axis=1)
    is_exact &= np.abs(np.maximum(factors - 1, 0).sum(axis=1) - 1) < _EXACT_GAINS
    changes = _relative_changes(factors)
    largest = changes.max(axis=1)
    gains = np.where(changes > largest[:, None] / 2, changes, 0.0)
    noise = np.abs(changes - gains).max(axis=1)
    # Raking a small sample also moves weight to like rows, but by degrees and in many replicates.
    is_rare = np.mean(changes > largest[:, None] / 4, axis=1) < _RARE
    rounding = 2 * _step(rows) / rows.weights
    is_apart = is_rare & (largest > np.maximum(_APART * noise, rounding + _ABOVE_ROUNDING))
    is_paired = (largest > _PAIR_GAIN) & (largest > _PAIR_APART * noise)
    gains_one = np.abs(gains.sum(axis=1) - _BLURRED_GAINS) < _BLURRED_TOLERANCE
    is_shown = is_exact | (gains_one & (is_apart | is_paired))
    needed = max(_SHOWING_SHARE * len(factors), _SHOWING_ROWS)
    if is_exact.mean() < _SHOWING_SHARE and is_shown.sum() < needed:
        return
    hint = "(n − 1)/n for each replicate of a stratum with n units"
    if is_paired[is_shown].mean() > _MOSTLY_PAIRS:
        # With one replicate a pair, half of the rows are never dropped.
        is_twice = (factors[is_shown] < DROPPED).any(axis=1).mean() > 0.5
        hint = "0.5, as each pair has two replicates" if is_twice else "1, as each pair has one"
    raise ValueError(
        "Each replicate gives the weight that it drops to a few rows, so this jackknife is "
        "stratified and (R − 1)/R is not its factor. Pass scales= as the file's documentation "
        f"gives it; the weights suggest {hint}."
    )


def _step(rows: RowSample) -> float:
    """Return the rounding to allow for. Weights that are all tens may be so by design."""
    return min(rows.step, 1)


def _relative_changes(factors: Floats) -> Floats:
    """Compare each factor with its column's usual one; 0 for a row that is dropped.

    The usual factor is two fifths of the way up, below the rows that gain even if half of them do.
    """
    is_kept = factors > DROPPED
    ordered = np.sort(np.where(is_kept, factors, np.inf), axis=0)
    usual = np.take_along_axis(ordered, is_kept.sum(axis=0, keepdims=True) * 2 // 5, axis=0)
    return np.where(is_kept, factors / usual - 1, 0.0)


def check_variation(rows: RowSample, scales: Floats, declared: DeclaredScheme) -> None:
    """Warn unless Σ c (f − 1)² is near 1 in a row.

    That sum is the variance given to the total of a variable that is 1/w in the row and 0 in
    the others.
    """
    factors, chance = rows.factors, np.exp(_CHANCE / np.sqrt(len(scales)))
    variances = (factors - factors.mean(axis=1, keepdims=True)) ** 2 @ scales
    rounding = scales.sum() * (_step(rows) / 2 / rows.weights) ** 2
    typical = float(np.median(variances))
    is_wide = np.median(variances - rounding) > max(_TOO_WIDE, _WIDE_BY_CHANCE * chance)
    is_bootstrap, least = declared.kind == "bootstrap", _NARROW_BY_CHANCE / chance
    least = least if is_bootstrap else min(least, _TOO_NARROW)
    is_narrow = np.quantile(variances, _MOST_ROWS) < least
    if is_narrow and is_bootstrap and declared.averaged == 1:
        is_narrow = not _is_rescaled_bootstrap(factors)
    if not (is_wide or is_narrow):
        return
    hint = "Check kind="
    if is_bootstrap and typical > 0:
        hint += f", and averaged=: a mean of {declared.averaged / typical:.0f} bootstraps would fit"
    warn(
        f"The replicate_weights vary {'more' if is_wide else 'less'} than those of "
        f"kind={declared.kind!r}, so standard errors may be {np.sqrt(typical):.2g} times the right "
        f"ones. {hint}. {OVERRIDE}",
        VarianceWarning,
    )


def _is_rescaled_bootstrap(factors: Floats) -> bool:
    """Recognise a plain bootstrap, even one shrunk for a large sampling fraction.

    Its units that were not drawn lie together, one standard deviation below 1, and the others
    trail off above. A mean of bootstraps has a tail on both sides.
    """
    if np.mean(factors < DROPPED) > _OFTEN_DROPPED:
        return True
    changes = factors - 1
    sizes = np.sqrt(np.mean(changes**2, axis=1))
    if not sizes.any():
        return False
    standard, (least, most) = changes[sizes > 0] / sizes[sizes > 0, None], _LOW_RANGE
    has_floor = least < np.quantile(standard, _LOW_QUANTILE) < most
    return bool(has_floor and np.mean(standard**3) > _SKEWED)
