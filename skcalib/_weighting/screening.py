"""Infer how a second phase was drawn, from the columns that a step takes from the first.

Without `phase2_strata`, the second phase is declared simple random within strata. If it was really
drawn within other classes, calibrating to them mends the estimate, but the variance needs their
sampling rates as well. A chi-squared test of equal rates decides whether to take a column's
levels as the classes, or only to warn.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri, xlogy

from skcalib._design.two_phase import SecondPhase, check_classes, enclosing, find_second_phase
from skcalib._inputs.labels import Labels
from skcalib._inputs.sample import Sample
from skcalib._support.grouping import compress, cross, has_two_values, representatives, sums
from skcalib._support.messages import listing, show, warn
from skcalib._support.typing import Codes, Floats
from skcalib._weighting.chain import Chain
from skcalib._weighting.targets import Targets, column_source
from skcalib.exceptions import VarianceWarning

# A margin's levels are taken as the classes if their rates differ at this p-value.
_ADOPT = 1e-3
# Any other column warns at this one, which is stricter because many columns may be tested.
_WARN = 1e-5
_QUARTILES = (0.25, 0.5, 0.75)


def condition_on_classes(chain: Chain, sample: Sample, targets: Targets) -> Chain:
    """Give the design the second phase's classes that first-phase `targets` reveal."""
    if sample.phase2_strata is not None:
        return chain
    labels = {m.column: _read_classes(chain, sample, m.column) for m in targets.margins}
    numbers = {quantity.column: quantity.values for quantity in targets.quantities}
    for classes in labels.values():
        chain = _condition(chain, classes, is_alone=len(labels) + len(numbers) == 1)
    margins = {name: classes.codes for name, classes in labels.items()}
    margins |= {name: _bands(values) for name, values in numbers.items() if has_two_values(values)}
    if not chain.weighters:
        chain = _adopt(chain, margins)
    _warn_if_uneven(chain, {name: _bands(values) for name, values in numbers.items()} | margins)
    return chain


def check_covariates(chain: Chain, sample: Sample, sources: Iterable[Any]) -> None:
    """Warn if the second phase's rate depends on a covariate that is known in the first."""
    if sample.phase2 is None or sample.phase2_strata is not None:
        return
    groups = {}
    for source in sources:
        column = sample.table.column(source, "covariates")
        is_numeric = column.is_numeric()
        groups[column.name] = _bands(column.numbers()) if is_numeric else column.labels().codes + 1
    _warn_if_uneven(chain, groups)


def _phase(chain: Chain) -> SecondPhase:
    assert chain.design.second_phase is not None
    return chain.design.second_phase


def _read_classes(chain: Chain, sample: Sample, column: Any) -> Labels:
    """Read a margin over the first phase; a row with no weight and no label joins another's."""
    labels = sample.table.labels(column_source(column), "targets", np.zeros(sample.n_rows, bool))
    known, stratum = labels.codes >= 0, _phase(chain).row_class
    donors = labels.codes[known][representatives(stratum[known], int(stratum.max()) + 1)]
    return replace(labels, codes=np.where(known, labels.codes, donors[stratum]))


def _bands(values: Floats) -> Codes:
    """Group numbers by quartile; a value on which a quartile falls is a group of its own."""
    ordered = np.sort(values)
    cuts = ordered[(np.array(_QUARTILES) * len(values)).astype(np.intp)]
    bands: Codes = cuts.searchsorted(values, "left") + cuts.searchsorted(values, "right")
    return bands


def _within(phase: SecondPhase, codes: Codes) -> Codes:
    """Cross the present classes with `codes`."""
    return cross(phase.row_class, len(phase.sizes), codes, int(codes.max()) + 1)[0]


def _with_classes(phase: SecondPhase, codes: Codes) -> SecondPhase | None:
    """Return the phase by these classes; None if they split its units or one has none kept."""
    if phase.of_units(codes) is None:
        return None
    found = find_second_phase(phase.rows, phase.draw, compress(codes, int(codes.max()) + 1)[0])
    return found if found.sizes.all() else None


def _condition(chain: Chain, classes: Labels, *, is_alone: bool) -> Chain:
    """Take as classes the cells of a post-stratification within strata, or within clusters.

    Given their counts, a simple random subsample is one within each cell too, so this holds
    however the subsample was drawn. The weights stay: the calibration makes them the cells'.
    """
    phase = _phase(chain)
    found, draw = _with_classes(phase, classes.codes), phase.draw
    if found is None or enclosing(found.classes, len(found.sizes), phase.classes) is None:
        return chain
    in_clusters = (
        draw.unit is not None
        and enclosing(found.row_class, len(found.sizes), draw.unit) is not None
    )
    if not (is_alone or in_clusters):
        return chain
    check_classes(found, classes.levels[np.unique(classes.codes)])
    return replace(chain, design=replace(chain.design, second_phase=found))


def _adopt(chain: Chain, margins: dict[Any, Codes]) -> Chain:
    """Take as classes, clearest first, the margins by which the rates differ beyond chance."""
    phase = _phase(chain)
    adopted: list[Any] = []
    named = np.zeros(len(phase.rows), dtype=np.intp)
    for _ in margins:
        evidence = {name: _evidence(phase, codes, _ADOPT) for name, codes in margins.items()}
        name = max(evidence, key=evidence.__getitem__)
        if evidence[name] <= 1:
            break
        codes = margins[name]
        named = cross(named, int(named.max()) + 1, codes, int(codes.max()) + 1)[0]
        found = _with_classes(phase, _within(phase, codes))
        if found is None or found.lonely.any():
            # The strata are too small to cross, which is harmless if they did not matter.
            pooled = _with_classes(phase, named)
            if pooled is not None and _evidence(pooled, phase.draw.row_stratum, _ADOPT) <= 1:
                found = pooled
        if found is None:
            break
        phase, adopted = found, [*adopted, name]
    if not adopted:
        return chain
    warn(
        f"The share of rows in phase2 differs by {listing(adopted)} far beyond chance, so the "
        "second phase is taken to have been drawn within those classes. Pass phase2_strata= "
        "to say how it was drawn.",
        VarianceWarning,
    )
    return Chain.begin(chain.design.subsampled(phase))


def _warn_if_uneven(chain: Chain, groups: dict[Any, Codes]) -> None:
    for name, codes in groups.items():
        if _evidence(_phase(chain), codes, _WARN) > 1:
            warn(
                f"The share of rows in phase2 differs by {show(name)} far beyond chance, but the "
                "second phase is treated as if it did not, so the estimate and its variance "
                "may be wrong. Pass the classes within which it was drawn as phase2_strata=.",
                VarianceWarning,
            )
            return


def _evidence(phase: SecondPhase, codes: Codes, level: float) -> float:
    """Test that rates within classes do not differ by `codes`; above 1, it rejects at `level`."""
    if phase.unit is not None:
        codes = codes[representatives(phase.unit, len(phase.classes))]
    cell, cell_class, _ = cross(phase.classes, len(phase.sizes), codes, int(codes.max()) + 1)
    sampled = phase.fractions < 1
    df = sampled[cell_class].sum() - sampled.sum()
    if df < 1:
        return 0.0
    sizes, kept = (
        np.bincount(cell)[sampled[cell_class]],
        sums(cell, phase.kept, 0)[sampled[cell_class]],
    )
    rates = phase.fractions[cell_class[sampled[cell_class]]]
    seen, expected = np.array([kept, sizes - kept]), sizes * np.array([rates, 1 - rates])
    # In small cells each of the two statistics is too large in its own way.
    pearson, deviance = (seen - expected) ** 2 / expected, 2 * xlogy(seen, seen / expected)
    return float(min(pearson.sum(), deviance.sum()) / chdtri(df, level))
