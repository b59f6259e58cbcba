"""Checks that supplied columns are replicate weights, and of the kind that was declared.

They judge *factors*, a replicate's weight over the full weight, by quantiles over a fixed
selection of rows, so that rounding, recalibration and a few odd rows neither set them off nor
defeat them. What has only one reading is refused; what might be honest gives a warning.
"""

import numpy as np

from skcalib._inputs.table import Table
from skcalib._support.limits import BLOCK
from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._variance.replicated.columns import WeightColumns
from skcalib.exceptions import VarianceWarning

# A replicate leaves a row out if its factor is below this.
_DROPPED = 0.05
_OVERRIDE = "If the file's documentation confirms your settings, pass its factor as scales=."


@record
class DeclaredScheme:
    """What the user says of the replicates. `kind` is None where `scales` were given."""

    kind: str | None
    fay: float = 0.0
    averaged: int = 1


def check_replicates(
    columns: WeightColumns, weights: Floats, totals: Floats, scales: Floats, claim: DeclaredScheme
) -> None:
    """Run every check; `totals` holds each column's sum, or NaN to have it read in full."""
    totals = totals.copy()
    for number in np.flatnonzero(~np.isfinite(totals)).tolist():
        totals[number] = Table(None).complete(columns.sources[number]).sum()
    _check_odd_rows(columns, weights)
    ratios = totals / weights.sum()
    sample = _Rows.select(columns, weights)
    _check_strays(columns, weights, ratios, sample.factors, claim)
    _check_scale(ratios)
    heavy = sample.heavier_half()
    if claim.kind == "brr":
        _check_fay(heavy.factors, claim.fay)
    if claim.kind == "jackknife":
        _check_unstratified(heavy)
    if _are_centred(sample.factors) and claim.kind is not None:
        _check_spread(heavy, scales, claim)


@record
class _Rows:
    """Some rows' full weights and factors, and the step to which the replicates were rounded."""

    weights: Floats
    factors: Floats
    step: float

    @classmethod
    def select(cls, columns: WeightColumns, weights: Floats) -> "_Rows":
        rows = np.flatnonzero(weights > 0) if weights.min() <= 0 else None
        count = len(weights if rows is None else rows)
        size = min(count, int(np.clip(BLOCK // 8 // columns.shape[0], 100, 1000)))
        # Not every k-th row, which could keep step with the order of the file.
        chosen = np.sort(np.random.default_rng(0).choice(count, size, replace=False))
        chosen = chosen if rows is None else rows[chosen]
        values = columns.take(chosen)
        steps = (s for s in (1, 0.1, 0.01) if np.abs(values / s - np.rint(values / s)).max() < 1e-3)
        return cls(weights[chosen], values / weights[chosen, None], next(steps, 0.0))

    def heavier_half(self) -> "_Rows":
        """Keep the rows that rounding disturbs least, and that are not taken with certainty.

        A small sample has none to spare.
        """
        rows = self.weights >= np.sort(self.weights)[-max(len(self.weights) // 2, 50) :][0]
        return _Rows(self.weights[rows], self.factors[rows], self.step)


def _check_odd_rows(columns: WeightColumns, weights: Floats) -> None:
    """Check the rows whose full weight is zero or negative against their replicates."""
    rows = np.flatnonzero(weights <= 0)
    if not len(rows):
        return
    weightless, negative = rows[weights[rows] == 0], rows[weights[rows] < 0]
    least, most = np.full(len(negative), np.inf), np.full(len(negative), -np.inf)
    for source, array in zip(columns.sources, columns.arrays, strict=True):
        if array[weightless].any():
            raise ValueError(
                f"{source.title} gives weight to a row whose sample_weight is 0. Check that "
                "the two belong together."
            )
        least, most = np.minimum(least, array[negative]), np.maximum(most, array[negative])
    # Calibration can take a weight just below zero and leave its replicates just above.
    own = weights[negative]
    is_marginal = (own != np.rint(own)) & (own > -weights.mean() / 4)
    is_code = ((least == most) & (own == np.rint(own))) | ((least >= 0) & ~is_marginal)
    if is_code.any():
        row = negative[is_code.argmax()]
        raise ValueError(
            f"sample_weight is negative in row {row} (counting from 0), but its replicates do "
            f"not vary about {weights[row]:g}, as they would after a linear calibration. "
            "Check for missing-value codes."
        )


def _check_strays(
    columns: WeightColumns, weights: Floats, ratios: Floats, factors: Floats, claim: DeclaredScheme
) -> None:
    """Find a column that is unlike the others, unless a large cluster explains that."""
    quantiles = np.sort(factors, axis=0)[np.arange(1, 20) * len(factors) // 20]
    distances = np.abs(quantiles - np.median(quantiles, axis=1, keepdims=True)).mean(axis=0)
    distances += np.abs(ratios - np.median(ratios))
    is_unlike = distances > 0.1 + 6 * np.median(distances)
    discord = _discord(factors[:: max(len(factors) // 200, 1)])
    is_unlike |= discord > 0.15 + 4 * np.median(discord)
    for number in np.flatnonzero(is_unlike).tolist():
        if _moves_whole_units(columns[number], weights):
            continue
        message = (
            f"{columns.sources[number].title} is unlike the other replicates, and does not "
            f"follow sample_weight; it adds up to {ratios[number]:.3g} times as much. Leave it "
            "out if it is no replicate weight, or check it for missing-value codes."
        )
        if claim.kind is not None:
            raise ValueError(f"{message} {_OVERRIDE}")
        warn(message, VarianceWarning)


def _discord(factors: Floats) -> Floats:
    """Return how far each column sets apart rows that the others treat alike, as one cluster.

    Each row's likest row is found in one half of the columns, and compared in the other.
    """
    factors, discord = np.clip(factors, -1, 5), np.zeros(factors.shape[1])
    half = np.random.default_rng(0).permutation(len(discord)) % 2 == 0
    for judged in (half, ~half):
        products = factors[:, ~judged] @ factors[:, ~judged].T
        distances = products.diagonal() - 2 * products
        np.fill_diagonal(distances, np.inf)
        discord[judged] = np.abs(factors - factors[distances.argmin(axis=1)]).mean(axis=0)[judged]
    return discord


def _moves_whole_units(values: Floats, weights: Floats) -> bool:
    """Say whether a column is the weights times a few moderate factors, as any replicate is."""
    if np.abs(values).max() > 20 * weights.max():
        return False
    values, weights = values[weights > 0], weights[weights > 0]
    kept = values > _DROPPED * weights
    if not kept.any():
        return False
    if kept.mean() < 0.8 and abs(values.sum() / weights.sum() - 1) < 0.02:
        return True  # Little was left to recalibrate, so the factors can be anything.
    factors = values[kept] / weights[kept]
    roughness = _roughness(factors)
    if roughness > _roughness(values[kept]) + 0.1:
        return False
    if kept.all():
        return bool(roughness < 0.02 and factors.min() < 1.05 and factors.max() > 0.95)
    # Recalibration makes up for a large unit that was left out, and blurs the factors.
    return bool(roughness < 0.15 and 0.5 < np.median(factors) < 10)


def _roughness(values: Floats) -> float:
    """Return the median distance, in logarithms, to the nearest of three typical values."""
    logs = np.log(values)
    levels = np.quantile(logs, [1 / 6, 1 / 2, 5 / 6], method="nearest")
    return float(np.median(np.abs(logs - levels[:, None]).min(axis=0)))


def _check_scale(ratios: Floats) -> None:
    ratio, error = ratios.mean(), ratios.std(ddof=1) / np.sqrt(len(ratios))
    if not 0.8 - 3 * error < ratio < 1.25 + 3 * min(error, 1):
        raise ValueError(
            f"replicate_weights add up to {ratio:.3g} times the sum of sample_weight. They "
            "must be whole weights: if the file holds multipliers, multiply them by "
            "sample_weight."
        )


def _are_centred(factors: Floats) -> bool:
    """Warn, and say no, unless most rows' replicates scatter about the row's own weight."""
    errors = factors.std(axis=1, ddof=1) / np.sqrt(factors.shape[1])
    if np.median(np.abs(factors.mean(axis=1) - 1) - 3 * errors) < 0.1:
        return True
    warn(
        "In most rows the replicate_weights do not scatter about sample_weight, so the "
        "standard errors may be far out. Check that they are whole weights and not multipliers, "
        "that they belong to this weight, and that a merge kept the rows in order.",
        VarianceWarning,
    )
    return False


def _check_fay(factors: Floats, fay: float) -> None:
    """Compare `fay` with the factor on the half that is left out."""
    lowered = factors[factors < 1]
    shown = float(np.median(lowered)) if len(lowered) else 1.0
    if not fay and np.mean(factors < _DROPPED) < 0.02:
        raise ValueError(
            "kind='brr' with fay=0 leaves half the sample out of each replicate, but hardly a "
            "weight is zero. Set fay= to the coefficient that the file's documentation gives; "
            f"the weights suggest {shown:.2f}. {_OVERRIDE}"
        )
    low, middle, high = np.quantile(np.abs(factors - 1), [0.25, 0.5, 0.75])
    if fay and high - low < middle / 2 and abs((1 - shown) / (1 - fay) - 1) > 0.2:
        raise ValueError(
            f"fay={fay:g} is the factor on the half that a replicate leaves out, but the weights "
            f"suggest {shown:.2f}. Set fay= as the file's documentation gives it. {_OVERRIDE}"
        )


def _check_unstratified(rows: _Rows) -> None:
    """Refuse a jackknife that hands a unit's weight to its stratum, and not to all the others.

    There a row gains 1/(n − 1) in each of the n − 1 replicates that drop another of its stratum.
    """
    factors = rows.factors
    gained = np.maximum(factors - 1, 0).sum(axis=1)
    is_exact = (np.abs(factors - 1) < 1e-9).any(axis=1) & (np.abs(gained - 1) < 1e-6)
    changes = _relative_changes(factors)
    largest = changes.max(axis=1)
    gains = np.where(changes > largest[:, None] / 2, changes, 0.0)
    noise = np.abs(changes - gains).max(axis=1)
    # Raking a small sample also moves weight to like rows, but by degrees and in many replicates.
    is_rare = np.mean(changes > largest[:, None] / 4, axis=1) < 0.25
    is_apart = is_rare & (largest > np.maximum(4 * noise, 2 * rows.step / rows.weights + 0.05))
    is_paired = (largest > 0.8) & (largest > 2.5 * noise)
    is_shown = is_exact | ((np.abs(gains.sum(axis=1) - 1.05) < 0.4) & (is_apart | is_paired))
    if is_exact.mean() < 0.3 and is_shown.sum() < max(0.3 * len(factors), 8):
        return
    hint = "(n − 1)/n for each replicate of a stratum with n units"
    if is_paired[is_shown].mean() > 0.9:
        is_twice = (factors[is_shown] < _DROPPED).any(axis=1).mean() > 0.5
        hint = "0.5, as each pair has two replicates" if is_twice else "1, as each pair has one"
    raise ValueError(
        "Each replicate gives the weight that it drops to a few rows, so this jackknife is "
        "stratified and (R − 1)/R is not its factor. Pass scales= as the file's documentation "
        f"gives it; the weights suggest {hint}."
    )


def _relative_changes(factors: Floats) -> Floats:
    """Compare each factor with its column's usual one; 0 for a row that is dropped."""
    is_kept = factors > _DROPPED
    ordered = np.sort(np.where(is_kept, factors, np.inf), axis=0)
    usual = np.take_along_axis(ordered, is_kept.sum(axis=0, keepdims=True) * 2 // 5, axis=0)
    return np.where(is_kept, factors / usual - 1, 0.0)


def _check_spread(rows: _Rows, scales: Floats, claim: DeclaredScheme) -> None:
    """Warn unless Σ scale × (factor − 1)² is near 1 in a row, as it is for every kind.

    That sum is the variance given to the total of a variable that is 1/w in the row and 0 in
    the others. A finite population correction lowers it, and recalibration raises it.
    """
    factors, doubt = rows.factors, np.exp(3 / np.sqrt(len(scales)))
    spreads = (factors - factors.mean(axis=1, keepdims=True)) ** 2 @ scales
    rounding = scales.sum() * (rows.step / rows.weights) ** 2 / 4
    typical = float(np.median(spreads))
    is_wide = np.median(spreads - rounding) > max(2.5, 1.4 * doubt)
    # Other kinds have no shape by which to tell a large sampling fraction, so they get more room.
    is_bootstrap = claim.kind == "bootstrap"
    is_narrow = np.quantile(spreads, 0.9) < min(0.8 / doubt, 1 if is_bootstrap else 0.4)
    if is_narrow and is_bootstrap and claim.averaged == 1:
        is_narrow = not _is_rescaled_bootstrap(factors)
    if not (is_wide or is_narrow):
        return
    hint = "Check kind="
    if is_bootstrap and typical > 0:
        hint += f", and averaged=: a mean of {claim.averaged / typical:.0f} bootstraps would fit"
    warn(
        f"The replicate_weights vary {'more' if is_wide else 'less'} than those of "
        f"kind={claim.kind!r}, so standard errors may be {np.sqrt(typical):.2g} times the right "
        f"ones. {hint}. {_OVERRIDE}",
        VarianceWarning,
    )


def _is_rescaled_bootstrap(factors: Floats) -> bool:
    """Recognise a plain bootstrap, even one shrunk for a large sampling fraction.

    Its units that were not drawn lie together, one standard deviation below 1, and the others
    trail off above. A mean of bootstraps has a tail on both sides.
    """
    if np.mean(factors < _DROPPED) > 0.2:
        return True
    changes = factors - 1
    sizes = np.sqrt(np.mean(changes**2, axis=1))
    if not sizes.any():
        return False
    standard = changes[sizes > 0] / sizes[sizes > 0, None]
    return bool(-1.55 < np.quantile(standard, 0.02) < -0.5 and np.mean(standard**3) > 0.35)
