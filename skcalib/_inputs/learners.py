"""Fit a user's scikit-learn model with weights, however it is wrapped."""

from inspect import Parameter, signature
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRouter
from sklearn.utils.validation import has_fit_parameter

from skcalib._support.messages import warn
from skcalib._support.typing import Floats
from skcalib.exceptions import WeightWarning

_WEIGHT = "sample_weight"


def parts(model: Any) -> list[Any]:
    """Return the model and every estimator inside it."""
    return [model, *filter(_is_estimator, model.get_params(deep=True).values())]


def takes_weights(model: Any) -> bool:
    """Say whether `fit_clone` can weight the model."""
    if _keyword(model) is not None and not _has_requests(model):
        return True
    return _is_routable(model) and _accepts(model)


def warn_if_unweighted(model: Any, weights: Floats, consequence: str) -> None:
    """Warn if the weights differ and the model will not see them."""
    if np.ptp(weights) > 1e-9 * np.abs(weights).max() and not takes_weights(model):
        warn(
            f"{type(model).__name__} takes no sample_weight, so it is fitted without the weights. "
            f"{consequence} Choose a model that takes them, or add the design's columns to "
            "covariates.",
            WeightWarning,
        )


def fit_clone(model: Any, features: Any, y: Any, weights: Floats) -> Any:
    """Fit a clone, weighted if it can be. A mean weight of 1 keeps penalties as meant."""
    model = clone(model)
    if sparse.issparse(features):
        _solve_exactly(model)
    if not takes_weights(model):
        return model.fit(features, y)
    if weights.min() < 0:
        raise ValueError(
            f"{type(model).__name__} cannot be fitted with negative weights. Bound the step before "
            "it, or choose replicates whose weights are not negative."
        )
    weights, keyword = weights / weights.mean(), _keyword(model)
    if keyword is not None and not _has_requests(model):
        try:
            with config_context(enable_metadata_routing=False):
                return model.fit(features, y, **{keyword: weights})
        except ValueError as error:
            # Nothing else tells which wrappers pass keywords on only when they are routed.
            if "enable_metadata_routing" not in str(error):
                raise
    with config_context(enable_metadata_routing=True):
        _request_weights(model)
        return model.fit(features, y, sample_weight=weights)


def _solve_exactly(model: Any) -> None:
    """Tighten least squares, which iterates on sparse input and stops early by default."""
    from sklearn.linear_model import LinearRegression, Ridge  # Slow to import.

    for part in parts(model):
        if isinstance(part, LinearRegression | Ridge) and hasattr(part, "tol"):
            part.set_params(tol=min(part.tol, 1e-14))


def _is_estimator(value: Any) -> bool:
    return hasattr(value, "fit") and hasattr(value, "get_params") and not isinstance(value, type)


def _wrapped(model: Any) -> list[Any]:
    """Return the predictors that a model fits directly; its transformers are not among them."""
    if isinstance(model, Pipeline):
        return [model.steps[-1][1]]
    found = []
    for value in model.get_params(deep=False).values():
        is_named = isinstance(value, list) and all(isinstance(item, tuple) for item in value)
        found += [item[-1] for item in value] if is_named else [value]
    return [value for value in found if _is_estimator(value) and hasattr(value, "predict")]


def _predictors(model: Any) -> list[Any]:
    return [model, *(inner for member in _wrapped(model) for inner in _predictors(member))]


def _forwards(model: Any) -> bool:
    """Say whether `fit` takes any keyword, and has a model to hand it to."""
    kinds = [parameter.kind for parameter in signature(model.fit).parameters.values()]
    # TransformedTargetRegressor makes its own regressor if it is given none.
    return Parameter.VAR_KEYWORD in kinds and bool(_wrapped(model) or hasattr(model, "regressor"))


def _keyword(model: Any) -> str | None:
    """Return the keyword that takes weights to every predictor without routing, if one does."""
    members = _wrapped(model)
    inner = {_keyword(member) for member in members} or {_WEIGHT}
    if has_fit_parameter(model, _WEIGHT) and not hasattr(model, "estimators"):
        is_hidden = inner - {_WEIGHT, None} and _is_routable(model)
        return None if is_hidden else _WEIGHT
    if isinstance(model, Pipeline):
        keyword = inner.pop()
        return keyword and f"{model.steps[-1][0]}__{keyword}"
    if not _forwards(model) or (hasattr(model, "estimators") and inner != {_WEIGHT}):
        return None
    return inner.pop() if len(inner) == 1 else None


def _accepts(model: Any) -> bool:
    """Say whether routing can take weights to every predictor, or to one that asks for them."""
    if has_fit_parameter(model, _WEIGHT) and not hasattr(model, "estimators"):
        return _request(model) is not False
    if any(map(_request, _predictors(model))):
        return True
    return _forwards(model) and all(map(_accepts, _wrapped(model)))


def _is_routable(model: Any) -> bool:
    try:
        for part in parts(model):
            part.get_metadata_routing()
    except (AttributeError, NotImplementedError):
        return False
    return True


def _has_requests(model: Any) -> bool:
    """Say whether routing is on, and the user has said where in a wrapper weights go."""
    if not (get_config()["enable_metadata_routing"] and _wrapped(model) and _is_routable(model)):
        return False
    return any(_request(part) is not None for part in parts(model))


def _request(part: Any, method: str = "fit") -> Any:
    """Return True or an alias if the method asks for weights, False if it declines, or None."""
    routing = part.get_metadata_routing()
    if isinstance(routing, MetadataRouter):  # As any model with callbacks is, from version 1.10.
        routing = next((pair.router for name, pair in routing if name == "$self_request"), None)
    return getattr(getattr(routing, method, None), "requests", {}).get(_WEIGHT)


def _request_weights(model: Any) -> None:
    """Weight predictors and their scores, and no transformer, unless the user chose otherwise."""
    from sklearn.metrics import get_scorer

    predictors = _predictors(model)
    for part in parts(model):
        is_predictor = any(part is predictor for predictor in predictors)
        for method in ("fit", "score"):
            setter = getattr(part, f"set_{method}_request", None)
            if setter is not None and _WEIGHT in signature(setter).parameters:
                chosen = _request(part, method)
                setter(sample_weight=is_predictor if chosen is None else bool(chosen))
        if isinstance(getattr(part, "scoring", None), str):
            scorer = get_scorer(part.scoring).set_score_request(sample_weight=is_predictor)
            part.set_params(scoring=scorer)
