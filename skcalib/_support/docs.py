"""Docstring entries that every estimator shares."""

import re
import textwrap

_SHARED = {
    "common_parameters": """\
statistic : str or statistic object, default="mean"
    What to estimate: "mean", "total", "count", "ratio", "proportion", "quantile",
    "median", "variance", "standard_deviation", "correlation", "gini" or
    "quintile_share_ratio"; or `Standardized`, `PovertyRate`, `Margins`,
    `CustomStatistic` or a model such as `GLM`.
    A ratio needs ``denominator`` in ``fit``. A proportion is of a boolean ``y``, or
    gives one share a level of a categorical ``y``.
q : float or list of float, default=0.5
    The level, or levels, for ``statistic="quantile"``.
%(design_parameters)s""",
    "design_parameters": """\
missing : {"raise", "omit", "omit_each"}, default="raise"
    With "omit", a row that lacks a value of ``y``, ``denominator``, ``domain`` or
    ``by`` leaves the domain and stays in the design. With "omit_each", a gap in one
    column of ``y`` costs the other columns nothing.
lonely : {"raise", "certainty", "center", "adjust", "average", "collapse"}, default="raise"
    What to do about a stratum with one sampled unit. "certainty" gives it no variance.
    "center" takes the unit's square about zero, and "adjust" about the mean of all
    units. "average" gives it the other strata's mean variance. "collapse" merges it
    with another stratum.""",
    "variance_parameter": """\
variance : "taylor" or replication object, default="taylor"
    Linearisation, or one of `Jackknife`, `Bootstrap`, `BalancedRepeated` and
    `SuppliedReplicates`, which refit every weighting step in each replicate.""",
    "predict_sections": """\
Parameters
----------
X : data frame, Arrow table or ndarray
    Rows with the columns that the step names.

Returns
-------
ndarray of shape (n_rows,) or (n_rows, n_outcomes)
    The fitted values.""",
    "attributes_section": """\
Attributes
----------
estimate_, standard_error_, df_ : float or ndarray
    Floats for one result. Arrays have an axis for the levels of ``by``, then one
    for the columns or categories of ``y``.
weights_ : ndarray of shape (n_rows,)
    The final weights, in the input's order.
levels_ : ndarray or None
    The sorted levels of ``by``.
n_omitted_ : int
    How many rows ``missing="omit"`` left out.""",
}
_SLOT = re.compile(r"^( *)%\((\w+)\)s", re.MULTILINE)


def fill(docstring: str, **extra: str) -> str:
    """Replace each line ``%(name)s`` by the shared or `extra` entries of that name."""
    entries = _SHARED | extra

    def expand(slot: re.Match[str]) -> str:
        return textwrap.indent(fill(entries[slot[2]], **extra), slot[1])

    return _SLOT.sub(expand, docstring)


def complete(cls: type, **extra: str) -> None:
    """Fill in the docstrings of one of the package's classes and of its public methods."""
    members = [getattr(m, "__wrapped__", m) for name, m in vars(cls).items() if name[0] != "_"]
    methods = [member for member in members if hasattr(member, "__code__")]
    for item in (cls, *methods):
        if item.__doc__ and cls.__module__.startswith("skcalib."):
            item.__doc__ = fill(item.__doc__, **extra)
