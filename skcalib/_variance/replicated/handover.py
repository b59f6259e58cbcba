"""Replicate weights for another day or another package, with what reads them back."""

import numpy as np
import pandas as pd

from skcalib._design.variance import DomainLayout
from skcalib._support.progress import progress
from skcalib._variance.replicated.analysis import ReplicatePlan
from skcalib._variance.replicated.replay import Failures, check_held
from skcalib._weighting.chain import Chain


@np.errstate(all="ignore")
def hand_over(chain: Chain, plan: ReplicatePlan, index: pd.Index | None) -> pd.DataFrame:
    """Return rows × replicates of final weights, with the settings for them in `attrs`.

    Replicates that fail raise, as they would in a fit, or are NaN and left out of the settings.
    """
    failures: Failures = {}
    scales, n_sampled = plan.scales, len(plan.scheme.scales)
    check_held(len(scales), len(chain.weights), "rows")
    table = np.full((len(scales), len(chain.weights)), np.nan)
    for number, weights in progress(plan.final_weights(chain, failures), len(scales), "replicate"):
        table[number] = weights
    plan.report(failures)
    if failures:
        is_kept = ~np.isin(np.arange(len(scales)), list(failures))
        growth = plan.scheme.scales.sum() / plan.scheme.scales[is_kept[:n_sampled]].sum()
        scales = np.append(scales[:n_sampled] * growth, scales[n_sampled:])[is_kept]
    names = [f"replicate_{number + 1}" for number in range(len(table))]
    frame = pd.DataFrame(table.T, index, columns=names, copy=False)
    df = _design_df(chain) if plan.df is None else plan.df
    # The replicates that move estimated targets have no part in a mean, but a reader cannot tell.
    about_mean = plan.about_mean and len(table) == n_sampled
    frame.attrs = {
        "kind": "other",
        "scales": scales.tolist(),
        "center": "mean" if about_mean else "estimate",
        "df": df if df > 0 else None,
    }
    return frame


def _design_df(chain: Chain) -> float:
    """Count the first-stage units that hold a measured row, less their strata."""
    groups = None if chain.measured is None else (~chain.measured).astype(np.intp)
    return float(DomainLayout(chain.design.stages[0], groups).df[0])
