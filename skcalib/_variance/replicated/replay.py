"""Run the weighting steps again in every replicate, and remember the weights if asked to.

Estimated targets add replicates after the scheme's. For each independent error in the targets,
two replicates keep the whole sample and move the targets half a standard error up and down. With
a scale of 2 on each square, they add exactly the targets' variance to a linear statistic's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any, TypeAlias

import numpy as np

from skcalib._support.limits import BLOCK, MAX_HELD, MAX_REPLICATES
from skcalib._support.messages import listing
from skcalib._support.typing import Floats
from skcalib._variance.replicated.schemes import Scheme
from skcalib._weighting.chain import Chain
from skcalib.exceptions import CalibrationError

# Replicates × rows that a `Memory` keeps: 512 MiB. See docs/limits.md.
MAX_REMEMBERED = 2**26

# How far a replicate moves estimated targets, in standard errors. A half keeps a count that rests
# on one case above zero.
_TARGET_STEP = 0.5

# The replicates that could not be weighted, by number.
Failures: TypeAlias = dict[int, CalibrationError]


def check_count(n_replicates: int) -> None:
    """Refuse more replicates than the limit."""
    if n_replicates > MAX_REPLICATES:
        raise ValueError(
            f"That makes {n_replicates:,} replicates; the limit is {MAX_REPLICATES:,}. Use "
            "Bootstrap with fewer, or variance='taylor'."
        )


def check_held(n_replicates: int, size: int, noun: str) -> None:
    """Refuse a table of replicates that is too large to hold."""
    if n_replicates * size > MAX_HELD:
        raise ValueError(
            f"{n_replicates:,} replicates × {size:,} {noun} is past the limit of "
            f"{MAX_HELD:,} numbers held at once. Use fewer replicates or {noun}."
        )


def describe_failures(failures: Failures, n_replicates: int) -> str:
    """Say which replicates could not be weighted, and why the first could not."""
    return (
        f"The weighting failed in {len(failures)} of {n_replicates} replicates (numbers "
        f"{listing(list(failures))}, counting from 0). In the first: "
        f"{next(iter(failures.values()))}"
    )


def all_scales(chain: Chain, scheme: Scheme) -> Floats:
    """Return the factor on each square: the scheme's, then those that move estimated targets."""
    return np.append(scheme.scales, np.full(2 * chain.n_target_errors, 1 / (2 * _TARGET_STEP**2)))


def replay(
    chain: Chain, scheme: Scheme, failures: Failures, start: int = 0
) -> Iterator[tuple[int, Chain]]:
    """Yield the replicates from `start` on that can be weighted; note the others in `failures`."""
    # glibc hands freed memory back to the system until it has seen one large block freed.
    # Without this, every replicate pays to map its temporary arrays again.
    np.empty(BLOCK)
    # A loop over `scheme` would hold each replicate's factors while the next ones are made.
    multiplicities = islice(scheme, start, None)
    for number in range(start, len(scheme.scales)):
        try:
            yield number, chain.replay(next(multiplicities))
        except CalibrationError as error:
            failures[number] = error.with_traceback(None)


def final_weights(
    chain: Chain, scheme: Scheme, failures: Failures, start: int = 0
) -> Iterator[tuple[int, Floats]]:
    """Yield the same replicates' final weights, and then those that move estimated targets."""
    for number, replicate in replay(chain, scheme, failures, start):
        weights = replicate.weights
        del replicate  # The next replicate then reuses memory that is still in the cache.
        yield number, weights
    n_sampled, n_errors = len(scheme.scales), chain.n_target_errors
    for number in range(max(start, n_sampled), n_sampled + 2 * n_errors):
        error, is_down = divmod(number - n_sampled, 2)
        errors = np.zeros(n_errors)
        errors[error] = -_TARGET_STEP if is_down else _TARGET_STEP
        try:
            yield number, chain.replay(np.ones(len(chain.weights)), errors).weights
        except CalibrationError as failure:
            failures[number] = failure.with_traceback(None)


@dataclass(eq=False)
class Memory:
    """The final weights of one chain's first replicates, as many as `MAX_REMEMBERED` allows.

    A pickle or a copy starts empty.
    """

    chain: Chain | None = None
    weights: dict[int, Floats] = field(default_factory=dict)
    failures: Failures = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()

    def final_weights(
        self, chain: Chain, scheme: Scheme, failures: Failures
    ) -> Iterator[tuple[int, Floats]]:
        """Yield what `final_weights` does, solving only the replicates that are not known."""
        if chain is not self.chain:
            self.chain, self.weights, self.failures = chain, {}, {}
        known, failed = self.weights, self.failures
        room = MAX_REMEMBERED // len(chain.weights)
        start = next(n for n in count() if n not in known and n not in failed)
        yield from [(number, known[number]) for number in range(start) if number in known]
        for number, weights in final_weights(chain, scheme, failed, start):
            if number < room:
                known[number] = weights
            yield number, weights
        failures.update(sorted(failed.items()))
