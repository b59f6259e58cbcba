"""The general notes under a table, which say what it covers and how it was made."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import skcalib
from skcalib._estimators.weighting import Weighting
from skcalib._inputs.table import is_name
from skcalib._statistics.standardized import Standardized
from skcalib._support.messages import count
from skcalib._tables.fitting import Fitter
from skcalib._tables.publication.content import OVERALL, Content
from skcalib._tables.publication.labels import Wording, as_text, set_options
from skcalib._variance.replicated.supplied import SuppliedReplicates

# What the keywords of a design say about it, beyond its strata and clusters.
_FEATURES = {
    "population_size": "finite population correction",
    "inclusion_probability": "unequal inclusion probabilities",
    "phase2": "two phases",
    "subsamples": "interpenetrating subsamples",
}
# The options of an interval that the rows or the other sentences already give.
_STATED_ELSEWHERE = ("statistic", "q", "missing", "lonely", "variance")


def general_notes(
    content: Content, fitter: Fitter, standard: Standardized | None, wording: Wording, alpha: float
) -> list[str]:
    """Write the notes on coverage, standardisation and tests, then the one on method."""
    notes = [
        " ".join(_coverage(content, fitter, wording)),
        "" if standard is None else " ".join(_standardisation(content, standard, wording)),
        " ".join(_tests(content)),
        " ".join(_method(content, fitter, alpha)),
    ]
    return [note for note in notes if note]


def _coverage(content: Content, fitter: Fitter, wording: Wording) -> Iterator[str]:
    domain = fitter.keywords[0].get("domain")
    if is_name(domain):
        yield f"The table covers the subpopulation “{wording.variable(domain)}”."
    elif domain is not None:
        yield "The table covers a subpopulation."
    overall = content.counts[None]
    if any(missing[None] for missing in overall.missing.values()):
        yield "Each item's estimates leave out its missing answers."
    for breakdown, counts in content.counts.items():
        lacking = overall.sizes[None] - sum(counts.sizes.values())
        # Mean counts over imputed files may differ by their rounding alone.
        if lacking > (len(counts.sizes) / 2 if len(fitter.files) > 1 else 0):
            name = wording.variable(breakdown)
            yield f"The columns of {name} leave out {count(lacking, 'row')} without a value."


def _standardisation(content: Content, standard: Standardized, wording: Wording) -> Iterator[str]:
    over: Any = standard.over
    names = tuple(over) if isinstance(over, list | tuple) else (over,)
    classes = wording.variable(names) if all(map(is_name, names)) else "the classes given"
    yield f"Means and percentages are directly standardised by {classes}; the sizes are not."
    for breakdown in content.crude:
        yield f"The columns of {wording.variable(breakdown)} each hold one class, and are crude."
    overall = content.counts[None]
    n_outside = max(
        overall.sizes[None] - overall.missing[item][None] - row[OVERALL].n
        for item, blocks in content.blocks.items()
        for row in blocks[0].rows.values()
    )
    if n_outside > 0:
        yield f"They leave out up to {count(n_outside, 'row')} in no class of the standard."


def _tests(content: Content) -> Iterator[str]:
    methods = [
        found.method.value for block in content.item_blocks for found in block.comparisons.values()
    ]
    if methods:
        yield f"The p-values are from {_joined(list(dict.fromkeys(methods)))}."
        if any(len(counts.sizes) == 2 for counts in content.counts.values()):
            yield "Std. diff. is the absolute standardised difference between two groups."


def _method(content: Content, fitter: Fitter, alpha: float) -> Iterator[str]:
    weighting = content.fitted._state().weighting
    yield f"Design: {', '.join(_design(weighting))}."
    yield f"Weighting: {', then '.join(_weights(weighting))}."
    yield f"Variance: {_variance(weighting, fitter)}."
    if (m := max(len(item.imputed_names) for item in content.blocks)) > 1:
        pooled = "imputed files" if len(fitter.files) > 1 else "plausible values"
        yield f"Results are pooled over {m} {pooled} by Rubin's rules."
    interval = type(fitter.interval).__name__ + set_options(fitter.interval, _STATED_ELSEWHERE)
    yield f"Interval: {interval}, {100 * (1 - alpha):g}%."
    if any(not np.isnan(cell.n_cases) for block in content.item_blocks for cell in block.cells()):
        yield "Percentages and counts are judged by the NCHS presentation standards."
    yield f"Made with skcalib {skcalib.__version__}."


def _design(weighting: Weighting) -> list[str]:
    design, keywords = weighting.chain.design, weighting.keywords
    first, facts = design.draws[0], []
    if "strata" in keywords:
        facts.append("1 stratum" if len(first.sizes) == 1 else f"{len(first.sizes):,} strata")
    if "clusters" in keywords:
        facts.append(count(len(first.stratum), "cluster"))
    if len(design.draws) > 1:
        facts.append(f"{len(design.draws)} stages")
    if "replicate_weights" in keywords:
        facts.append(count(len(weighting.sample.replicate_weights), "supplied replicate weight"))
    facts = facts or ["no strata or clusters"]
    return facts + [feature for keyword, feature in _FEATURES.items() if keyword in keywords]


def _weights(weighting: Weighting) -> list[str]:
    column = weighting.keywords.get("sample_weight")
    if column is not None:
        start = f"the weights {as_text(column)}"
    else:
        start = "design weights" if weighting.chain.design.is_weighted else "equal weights"
    return [start, *(type(step).__name__ for step in weighting.steps)]


def _variance(weighting: Weighting, fitter: Fitter) -> str:
    replication = fitter.interval._scope().replication
    if replication is None and "replicate_weights" in weighting.keywords:
        replication = weighting.replication
    if isinstance(replication, SuppliedReplicates):
        fay = f", Fay's coefficient {replication.fay:g}" if replication.fay else ""
        return f"replicates ({replication.kind or 'stated scales'}{fay})"
    source = "linearisation" if replication is None else type(replication).__name__
    lonely = {fitter.interval.lonely, weighting.chain.design.lonely} - {"raise"}
    return f"{source}, lonely={lonely.pop()!r}" if lonely else source


def _joined(phrases: Sequence[str]) -> str:
    return phrases[0] if len(phrases) == 1 else f"{', '.join(phrases[:-1])}, and {phrases[-1]}"
