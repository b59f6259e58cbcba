"""What a plan and the simulation's samplers share: a drawn sample, and the way to draw one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcalib._inputs.options import make_generator
from skcalib._inputs.table import Table
from skcalib._support.grouping import members
from skcalib._support.typing import Codes

# Draws the positions of one sample's rows, and the keywords that describe its design.
SampleDraw: TypeAlias = Callable[[np.random.Generator], tuple[Codes, dict[str, Any]]]


@dataclass(frozen=True, eq=False)
class DrawnSample:
    """A sample, ready for ``estimator.fit(sample.data, y, **sample.keywords)``.

    Attributes
    ----------
    data : pandas.DataFrame
        The sampled rows, with the population's index.
    keywords : dict
        The design, as keywords of ``fit``.
    population : pandas.DataFrame
        What it was drawn from.

    See Also
    --------
    SimpleSampler : One of the samplers whose ``draw`` returns it.
    skcalib.planning.StratifiedPlan : A plan, whose ``draw`` returns it too.

    References
    ----------
    Cochran, W. G. (1977). Sampling Techniques, 3rd edition. Wiley.
    """

    data: pd.DataFrame
    keywords: dict[str, Any]
    population: pd.DataFrame


def as_pandas(population: Any) -> pd.DataFrame:
    """Return a population as a pandas frame."""
    if isinstance(population, pd.DataFrame):
        return population
    if not nw.dependencies.is_into_dataframe(population):
        raise ValueError(f"population must be a data frame; got a {type(population).__name__}.")
    frame = nw.from_native(population, eager_only=True)
    return pd.DataFrame({name: frame.get_column(name).to_numpy() for name in frame.columns})


class Sampler:
    """Base class of the samplers."""

    def draw(self, population: Any, random_state: Any = None) -> DrawnSample:
        """Draw one sample.

        Parameters
        ----------
        population : data frame
            One row a unit.
        random_state : int or numpy.random.Generator, optional
            Makes the draw repeatable.

        Returns
        -------
        DrawnSample
            The rows, and the keywords for ``fit``.
        """
        frame = as_pandas(population)
        rows, keywords = self._prepare(Table(frame, "population"))(make_generator(random_state))
        return DrawnSample(frame.take(rows), keywords, frame)

    def _prepare(self, table: Table) -> SampleDraw:
        """Do the work that all samples from one population share."""
        raise NotImplementedError


class SelectionLists:
    """Items sorted into groups, to be sampled many times."""

    def __init__(self, codes: Codes, n_groups: int) -> None:
        self.sizes = np.bincount(codes, minlength=n_groups)
        self._members = members(codes, n_groups)

    def draw(self, groups: Codes, counts: Codes, generator: np.random.Generator) -> Codes:
        """Draw `counts` items from each of `groups` without replacement, in random order."""
        return np.concatenate(
            [
                generator.choice(self._members[group], count, replace=False)
                for group, count in zip(groups.tolist(), counts.tolist(), strict=True)
            ]
        )
