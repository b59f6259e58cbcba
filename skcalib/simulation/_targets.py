"""Calibration targets from a population frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skcalib._inputs.options import as_list
from skcalib._inputs.table import Table
from skcalib._weighting.targets import read_first_phase


def population_targets(population: Any, columns: Sequence[Any]) -> dict[Any, Any]:
    """Work out a calibrator's ``targets`` from a frame of the whole population.

    Parameters
    ----------
    population : data frame
        One row a unit.
    columns : list
        A numeric or boolean column gives its total, and any other its counts by level.
        A tuple crosses columns; ``(column,)`` counts the levels of a numeric one.

    Returns
    -------
    dict
        The targets. If none is categorical, pass ``weight_sum=len(population)`` too.

    Examples
    --------
    >>> import skcalib as sk
    >>> sk.simulation.population_targets(sk.datasets.load_schools(), ["stype", "api99"])
    {'stype': {'E': 4421.0, 'H': 755.0, 'M': 1018.0}, 'api99': 3914069.0}
    """
    table = Table(population, "population")
    names = as_list(columns)
    if not names:
        raise ValueError("columns must name at least one column of population.")
    found = read_first_phase(table, names, np.ones(table.n_rows or 0), None, as_levels=False)
    targets: dict[Any, Any] = {
        margin.column: dict(zip(margin.levels, margin.totals.tolist(), strict=True))
        for margin in found.margins
    }
    return targets | {quantity.column: quantity.total for quantity in found.quantities}
