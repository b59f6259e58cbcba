"""Nothing public in any release goes or changes. Additions pass.

At a release, store its interface with `python -m tests.test_released_interface`.
"""

import inspect
import json
from pathlib import Path

import pytest

import skcalib as sk
from tests import catalogue

SNAPSHOT = Path(__file__).with_name("released_interface.json")


def arguments(function):
    """Write a signature as ["X", "y=None", "*", "strata=None"]."""
    written = []
    for name, p in inspect.signature(function).parameters.items():
        if p.kind >= p.VAR_POSITIONAL and "*" not in written:
            written.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        written.append(stars + name + ("" if p.default is p.empty else f"={p.default!r}"))
    return written


def members(cls):
    """Yield the public members that the package defines, and not scikit-learn or Python."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("skcalib")]
    for name in {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}:
        if not name.startswith("_") and not name.endswith("_request"):
            yield name, getattr(cls, name, None)


def names(module):
    for name in module.__all__:
        item, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(item):
            yield from names(item)
        elif inspect.isclass(item) and issubclass(item, Exception):
            yield path, None
            yield from ((f"{path} is a {base.__name__}", None) for base in item.__mro__[1:-3])
        else:
            yield path, arguments(item)
            for key, member in members(item) if inspect.isclass(item) else ():
                yield f"{path}.{key}", arguments(member) if callable(member) else None


def fitted_attributes():
    for estimator, keywords in catalogue.everything():
        estimator.fit(catalogue.sample(), catalogue.outcome(estimator), **keywords)
        for name in dir(estimator):
            if name.endswith("_") and not name.startswith("_") and hasattr(estimator, name):
                yield f"skcalib.{type(estimator).__name__}.{name}", None


def table_members():
    """Yield the members of what `publication_table` returns, whose class has no public name."""
    table = sk.publication_table(catalogue.sample(), "api00")
    for name, member in members(type(table)):
        yield f"skcalib.publication_table().{name}", arguments(member) if callable(member) else None
    yield from ((f"skcalib.publication_table().cells[{name}]", None) for name in table.cells)


def interface():
    return dict(names(sk)) | dict(fitted_attributes()) | dict(table_members())


def positional(signature):
    return signature[: signature.index("*")] if "*" in signature else signature


def serves(new, old):
    """Say whether every call of the `old` signature means the same to the `new` one."""
    if new is None:
        return False
    required = {argument for argument in old if "=" not in argument}
    # An argument that had to be given may have gained a default.
    new = [
        name if (name := argument.partition("=")[0]) in required else argument for argument in new
    ]
    return (
        positional(new)[: len(positional(old))] == positional(old)
        and set(old) - {"*"} <= set(new)
        and all("=" in argument or "*" in argument for argument in set(new) - set(old))
    )


def test_the_released_interface_is_kept():
    released, current = json.loads(SNAPSHOT.read_text("utf-8")), interface()
    assert sorted(released.keys() - current.keys()) == []
    signatures = {name: old for name, old in released.items() if old is not None}
    assert {name: old for name, old in signatures.items() if not serves(current[name], old)} == {}


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        ("a b=1 * d=3 c=2", True),
        ("a=0 b=1 e=4 c=2 * d=3 f=5", True),
        ("a e=4 b=1 * c=2 d=3", False),
        ("a * b=1 c=2 d=3", False),
        ("a b=2 * c=2 d=3", False),
        ("a b=1 * c d=3", False),
        ("a b=1 * c=2", False),
        ("a b=1 * c=2 d=3 e", False),
    ],
)
def test_what_counts_as_a_break(new, is_kept):
    assert serves(new.split(), ["a", "b=1", "*", "c=2", "d=3"]) == is_kept


if __name__ == "__main__":
    test_the_released_interface_is_kept()  # So the new snapshot holds all that the old one did.
    lines = (
        f"{json.dumps(name)}: {json.dumps(value)}" for name, value in sorted(interface().items())
    )
    SNAPSHOT.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
