"""Errors that say which version wrote a pickle. See also `_estimators/pickles.py`."""

from collections.abc import Callable
from typing import NoReturn

import skcalib

#: The versions whose pickles have no stamp.
UNSTAMPED = "0.2.0 or earlier"


def foreign_pickle(version: str) -> ValueError:
    """Return the error for an estimator that another version pickled."""
    return ValueError(
        f"This estimator was pickled by skcalib {version}, and this is {skcalib.__version__}. A "
        "pickle belongs to one version. Fit it again, or load it in that version and store its "
        "summary(), or its weights_ and replicate_weights()."
    )


def refuse_unstamped(*classes: str) -> Callable[[str], NoReturn]:
    """Return the ``__getattr__`` of a module in which pickles without a stamp seek `classes`.

    Such a pickle runs none of the package's code before it looks its private classes up.
    """

    def look_up(name: str) -> NoReturn:
        if name in classes:
            raise foreign_pickle(UNSTAMPED)
        raise AttributeError(name)

    return look_up
