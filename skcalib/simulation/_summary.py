"""From one row a fit to one row a method."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcalib._inputs.options import as_list, check_frame

_RECORDED = ("truth", "estimate", "standard_error", "low", "high", "seconds", "warned", "error")


def summarize(records: pd.DataFrame, by: str | Sequence[str] = ()) -> pd.DataFrame:
    """Score the fits that `simulate` recorded.

    Parameters
    ----------
    records : pandas.DataFrame
        The result of `simulate`.
    by : str or list of str, optional
        Further columns of `records` to split by.

    Returns
    -------
    pandas.DataFrame
        One row a method (and result, and level of `by`), with these columns:

        - ``n_samples``; ``coverage`` and its Monte Carlo standard error ``coverage_error``;
        - ``too_low`` and ``too_high``, the shares of intervals wholly below and wholly above
          the truth; ``unbounded``, with an infinite limit; ``failed``, with an error or a NaN
          limit. These four are the misses, and add up to 1 with ``coverage``;
        - ``mean_length`` of the finite intervals, and ``median_length`` of all that did not fail;
        - ``bias`` and ``rmse`` of the fits that gave an estimate, and ``variance_ratio``, their
          mean squared standard error over the variance of their errors;
        - ``warned``, the share that warned; ``seconds`` a fit; and the ``first_error``.

    Examples
    --------
    >>> import skcalib as sk
    >>> from skcalib.simulation import SimpleSampler, simulate, summarize
    >>> schools = sk.datasets.load_schools()
    >>> records = simulate([sk.WaldInterval()], schools, "api00", SimpleSampler(30), n_samples=20)
    >>> summarize(records)[["method", "n_samples", "failed"]]
               method  n_samples  failed
    0  WaldInterval()         20     0.0
    """
    check_frame("records", records, ["method", *as_list(by), *_RECORDED], "simulate")
    labels = ["method", "result"] if "result" in records else ["method"]
    keys = list(dict.fromkeys([*labels, *as_list(by)]))
    if "result" in records:  # Labels of mixed types cannot be sorted.
        order = pd.Index(records["result"].dropna().unique(), dtype=object, tupleize_cols=False)
        records = records.assign(
            result=pd.Categorical.from_codes(order.get_indexer(records["result"]), order)
        )
    low, high, truth = records["low"], records["high"], records["truth"]
    failed = low.isna() | high.isna()
    length = (high - low).mask(failed)
    finite = np.isfinite(length)
    slack = 1e-10 * truth.abs()  # An exact estimate may differ from the truth by rounding.
    too_low, too_high = finite & (high < truth - slack), finite & (low > truth + slack)
    error = records["estimate"] - truth
    methods = pd.Categorical(records["method"], categories=records["method"].unique())
    scored = records.assign(
        method=methods,
        covered=finite & ~too_low & ~too_high,
        too_low=too_low,
        too_high=too_high,
        unbounded=~finite & ~failed,
        failed=failed,
        length=length,
        finite_length=length.where(finite),
        deviation=error,
        squared=error**2,
        variance=records["standard_error"] ** 2,
    ).groupby(keys, observed=True, dropna=False)
    count, coverage = scored.size(), scored["covered"].mean()
    columns = {
        "n_samples": count,
        "coverage": coverage,
        "coverage_error": np.sqrt(coverage * (1 - coverage) / count),
        **{name: scored[name].mean() for name in ("too_low", "too_high", "unbounded", "failed")},
        "mean_length": scored["finite_length"].mean(),
        "median_length": scored["length"].median(),
        "bias": scored["deviation"].mean(),
        "rmse": np.sqrt(scored["squared"].mean()),
        "variance_ratio": scored["variance"].mean() / scored["deviation"].var(),
        "warned": scored["warned"].mean(),
        "seconds": scored["seconds"].mean(),
        "first_error": scored["error"].first(),
    }
    types = {"method": str} | ({"result": object} if "result" in keys else {})
    return pd.DataFrame(columns).reset_index().astype(types)
