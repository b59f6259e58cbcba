"""The linearised covariance of any function of the weights, from numerical derivatives."""

import numpy as np
import pandas as pd

import skcalib as sk


def numerical_covariance(function, data, survey):
    """Return the covariance of `function(weights)`, flat, under the fitted `survey`."""
    weights, columns = survey.weights_, []
    for move in np.diag(1e-4 * weights):
        change = np.ravel(function(weights + move)) - np.ravel(function(weights - move))
        columns.append(change / (2 * move.sum()) if move.any() else np.zeros(len(change)))
    scores = pd.DataFrame(columns, index=data.index)
    totals = sk.WaldInterval(statistic="total").fit(data, scores, design=survey)
    return totals.covariance().to_numpy()
