"""The Python code of one factor of a formula, such as ``np.log(pay)`` or ``C(region)``.

The code is rewritten once, when the formula is parsed, so that

- columns are fetched by position, and no name of a column can hide a function;
- arithmetic treats booleans as 0 and 1, and logic treats 0 and 1 as booleans;
- whatever it learns from the fitted rows, such as a spline's knots or ``x.mean()``, is stored
  and used again for other rows.
"""

import ast
import builtins
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcalib._inputs.factors import Categorised
from skcalib._support.limits import MAX_COEFFICIENTS, check_model_size
from skcalib._support.records import record

#: What a factor learned from the fitted rows, by the number of the part of its code that did.
Learned = dict[int, Any]

# formulaic's transforms whose arguments say how many columns they make.
_BASES = ("bs", "cc", "cr", "cs", "poly")
_MODULES = ("np", "contr")
_METHODS_TAKING_FUNCTIONS = ("astype", "map", "apply", "pipe", "transform", "agg")
_RECODING_METHODS = ("map", "replace", "apply")
_ARITHMETIC_METHODS = ("add", "radd", "sub", "rsub", "subtract", "dot")
_NUMERIC_TYPES = ("integer", "floating", "mixed-integer-float", "boolean")
_NESTED_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
# How many rows are evaluated again, to see whether a row's value depends on the others.
_ROWS_CHECKED = 101


@record
class Expression:
    """One factor of a formula, or one column of a list of covariates."""

    #: As it appears in the coefficients' names.
    name: str
    #: The columns that it reads, in the order in which `code` numbers them.
    columns: tuple[Any, ...]
    #: The rewritten code; None if the factor is its one column.
    code: str | None = None
    #: Whether it is ``C(column)``, with or without options.
    is_categorised_column: bool = False
    #: Whether it is a call of a spline or a polynomial.
    is_basis: bool = False

    def fit(self, columns: Sequence[pd.Series], n_rows: int) -> tuple[Any, Learned, bool]:
        """Return the values, what was learned, and whether a row's value needs no other row."""
        run = _Run({}, n_rows, is_fitting=True)
        values = self._execute(run, columns)
        return values, run.learned, self._is_by_row(run, columns)

    def evaluate(self, columns: Sequence[pd.Series], n_rows: int, learned: Learned) -> Any:
        """Return the values in other rows."""
        return self._execute(_Run(learned, n_rows), columns)

    def least_width(self, columns: Sequence[pd.Series], n_rows: int) -> int:
        """Return the columns that a spline or polynomial has at least, without making them."""
        try:
            self._execute(_Run({}, n_rows, is_sizing=True), columns)
        except _Width as width:
            return int(width.args[0])
        return 1

    def _execute(self, run: "_Run", columns: Sequence[pd.Series]) -> Any:
        namespace = {
            **_transforms(),
            "C": Categorised,
            "hashed": _hashed,
            "_run": run,
            "_columns": columns,
        }
        try:
            with np.errstate(all="ignore"):  # Values that are not finite are refused later.
                return eval(str(self.code), namespace)
        except _Width:
            raise
        except Exception as error:
            hint = " Write a power as **, not ^." if "^" in str(self.code) else ""
            raise ValueError(
                f"The term {self.name!r} cannot be evaluated: {error}{hint}"
            ) from error

    def _is_by_row(self, fitted: "_Run", columns: Sequence[pd.Series]) -> bool:
        """Evaluate a few rows again by themselves, and compare every part of the code.

        Comparing the parts finds the rank in ``x.rank() > 10``, whose result may agree by
        chance. A cap or a floor shows in the rows with the extreme values.
        """
        if not fitted.parts:
            return True
        singles = {0, fitted.n_rows - 1}
        for column in columns:
            if column.dtype.kind == "f":
                singles |= {int(column.argmin()), int(column.argmax())}
        spaced = np.arange(fitted.n_rows)[:: -max(fitted.n_rows // _ROWS_CHECKED, 2)]
        for rows in (spaced, *(np.array([row]) for row in singles)):
            again = _Run(fitted.learned, len(rows))
            try:
                self._execute(again, [c.iloc[rows].reset_index(drop=True) for c in columns])
            except ValueError:
                return False
            for number in fitted.parts.keys() & again.evaluated:
                if not _agree(np.asarray(fitted.parts[number])[rows], again.parts.get(number)):
                    return False
        return True


def _agree(expected: np.ndarray, found: Any) -> bool:
    found = np.asarray(found)
    if found.shape != expected.shape:
        return False
    if found.dtype.kind == expected.dtype.kind == "f":
        return bool(np.allclose(found, expected, rtol=1e-9, atol=0, equal_nan=True))
    is_present = pd.notna(expected)
    return np.array_equal(is_present, pd.notna(found)) and np.array_equal(
        expected[is_present], found[is_present]
    )


class _Width(Exception):
    """Stops an evaluation as soon as the width of its spline or polynomial is known."""


class _Run:
    """One evaluation of a factor. The rewritten code calls these methods."""

    def __init__(
        self, learned: Learned, n_rows: int, *, is_fitting: bool = False, is_sizing: bool = False
    ) -> None:
        self.learned, self.n_rows = learned, n_rows
        self.is_fitting, self.is_sizing = is_fitting, is_sizing
        #: The parts that were computed, and the values of those that have one a row.
        self.evaluated: set[int] = set()
        self.parts: dict[int, Any] = {}

    def part(self, number: int, compute: Callable[[], Any]) -> Any:
        """Compute a part that may look across rows. A summary of the fitted rows is kept."""
        if number in self.learned:
            return self.learned[number]
        value = compute()
        self.evaluated.add(number)
        if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index | pd.Categorical):
            shape = value.shape
        elif isinstance(value, list | tuple):
            shape = (len(value),)
        elif pd.api.types.is_scalar(value):
            shape = ()
        else:  # Such as x.str or x.groupby(g), which the next part uses.
            return value
        if shape[:1] == (self.n_rows,):
            self.parts[number] = value
        elif self.is_fitting and self.n_rows not in shape and np.prod(shape) <= MAX_COEFFICIENTS:
            self.learned[number] = value
        return value

    def transform(self, number: int, name: str, /, *args: Any, **options: Any) -> Any:
        """Call one of formulaic's transforms that keep a state."""
        function = _transforms()[name]
        args = tuple(map(self.number, args))
        if name in _BASES:
            width = _declared_width(function, args, options)
            if self.is_sizing:
                raise _Width(width)
            check_model_size(width)
        return function(*args, _state=self.learned.setdefault(number, {}), **options)

    @staticmethod
    def number(value: Any) -> Any:
        """Turn booleans into 0 and 1. NumPy would add them by "or"."""
        is_boolean = getattr(getattr(value, "dtype", None), "kind", "") == "b"
        return value.astype(np.int64) if is_boolean else value

    @staticmethod
    def truth(value: Any) -> Any:
        """Turn 0 and 1 into booleans, since every numeric column is read as floats."""
        is_float = getattr(getattr(value, "dtype", None), "kind", "") == "f"
        return value.astype(bool) if is_float and np.isin(value, (0, 1)).all() else value

    @staticmethod
    def recoded(value: Any) -> Any:
        """Return labels that were mapped to numbers as numbers; pandas keeps them categorical."""
        categories = getattr(getattr(value, "dtype", None), "categories", None)
        if categories is None or categories.inferred_type not in _NUMERIC_TYPES:
            return value
        return value.astype(object).infer_objects()


def _transforms() -> Mapping[str, Any]:
    from formulaic.transforms import TRANSFORMS  # type: ignore[import-untyped]

    return TRANSFORMS  # type: ignore[no-any-return]


def _declared_width(function: Any, args: Sequence[Any], options: Mapping[str, Any]) -> int:
    given = inspect.signature(function).bind_partial(*args, **options).arguments
    knots = given.get("knots")
    n_knots = len(knots) if isinstance(knots, Collection) else 0
    return int(max(given.get("df") or 1, given.get("degree") or 1, n_knots))


def _hashed(
    data: Any, levels: int, contrasts: Any = None, *, spans_intercept: bool = False
) -> Categorised:
    check_model_size(levels)
    buckets = np.asarray(_transforms()["hashed"](data, levels))
    return Categorised(buckets, contrasts, range(levels), spans_intercept)


def parse_expression(source: str, quoted: Mapping[str, str], names: Collection[Any]) -> Expression:
    """Parse one factor's code. `quoted` gives the column for each stand-in of a backtick."""
    tree = ast.parse(source, mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            # Python normalises Unicode in names, and would take the micro sign for mu.
            written = str(ast.get_source_segment(source, node))
            node.id = f"`{quoted[written]}`" if written in quoted else written
    name, rewriter = ast.unparse(tree), _Rewriter(names)
    if (column := rewriter.column_of(tree)) is not None:
        return Expression(name, (column,))
    function = _function_name(tree)
    arguments = tree.args if isinstance(tree, ast.Call) else []
    is_categorised = function == "C" and any(map(rewriter.column_of, arguments[:1]))
    code = ast.unparse(rewriter.visit(tree))
    return Expression(name, tuple(rewriter.columns), code, is_categorised, function in _BASES)


def _function_name(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _is_provided(name: str) -> bool:
    return name in _transforms() or hasattr(builtins, name)


def _run_call(method: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Attribute(ast.Name("_run"), method), list(args), [])


class _Rewriter(ast.NodeTransformer):
    """Rewrites a factor's code as the module's docstring says."""

    def __init__(self, names: Collection[Any]) -> None:
        self.names = names
        self.columns: list[str] = []
        self._n_parts = self._n_column_reads = 0
        #: The variables of the lambdas and comprehensions that the visit is inside.
        self._local: list[set[str]] = []
        #: Names that stand where only a function, a type or a contrast can.
        self._functions: set[ast.AST] = set()
        #: The first arguments of C(), which keep their levels' order if they are recoded.
        self._categorised: set[ast.AST] = set()

    def column_of(self, node: ast.AST) -> str | None:
        """Return the column that a node is: a name, ``Q('name')``, or a name with dots."""
        if isinstance(node, ast.Call):
            if _function_name(node) == "Q" and len(node.args) == 1:
                return getattr(node.args[0], "value", None)
        elif isinstance(node, ast.Attribute):
            dotted = ast.unparse(node)
            root = dotted.partition(".")[0]
            if dotted in self.names and root not in self.names and root not in _MODULES:
                return dotted
        elif isinstance(node, ast.Name) and not any(node.id in scope for scope in self._local):
            if node.id.startswith("`"):
                return node.id[1:-1]
            is_column = node.id in self.names and node not in self._functions
            if is_column or not _is_provided(node.id):
                return node.id
        return None

    def visit(self, node: ast.AST) -> Any:
        if (column := self.column_of(node)) is not None:
            if column not in self.columns:
                self.columns.append(column)
            self._n_column_reads += 1
            return ast.Subscript(ast.Name("_columns"), ast.Constant(self.columns.index(column)))
        may_look_across, reads_before = _may_look_across_rows(node), self._n_column_reads
        is_scope = isinstance(node, _NESTED_SCOPES)
        rewritten: Any = self._visit_scope(node) if is_scope else super().visit(node)
        if not may_look_across or self._local or self._n_column_reads == reads_before:
            return rewritten
        no_arguments = ast.arguments([], [], None, [], [], None, [])
        return _run_call("part", self._next_number(), ast.Lambda(no_arguments, rewritten))

    def _next_number(self) -> ast.Constant:
        self._n_parts += 1
        return ast.Constant(self._n_parts)

    def _visit_scope(self, node: Any) -> ast.AST:
        if isinstance(node, ast.Lambda):
            self._local.append({a.arg for a in ast.walk(node.args) if isinstance(a, ast.arg)})
            self.generic_visit(node)
        else:
            # A comprehension's first sequence is evaluated outside it.
            first = node.generators[0]
            sequence, first.iter = self.visit(first.iter), ast.Constant(None)
            targets = [name for loop in node.generators for name in ast.walk(loop.target)]
            self._local.append({name.id for name in targets if isinstance(name, ast.Name)})
            self.generic_visit(node)
            first.iter = sequence
        self._local.pop()
        return node  # type: ignore[no-any-return]

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        base = node.value.id if isinstance(node.value, ast.Name) else None
        if base in _MODULES and hasattr(_transforms()[base], node.attr):
            return node
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Mult | ast.BitXor):  # A product of booleans is right.
            method = "truth" if isinstance(node.op, ast.BitAnd | ast.BitOr) else "number"
            node.left, node.right = _run_call(method, node.left), _run_call(method, node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        method = "truth" if isinstance(node.op, ast.Invert) else "number"
        return ast.UnaryOp(node.op, _run_call(method, self.visit(node.operand)))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function, ufunc = _function_name(node), _ufunc(node)
        method = node.func.attr if isinstance(node.func, ast.Attribute) else None
        self._functions |= {k.value for k in node.keywords if k.arg in ("contrasts", "dtype")}
        if function == "C":
            self._categorised |= set(node.args[:1])
            self._functions |= set(node.args[1:])
        elif method in _METHODS_TAKING_FUNCTIONS:
            self._functions |= set(node.args[:1])
        if isinstance(node.func, ast.Attribute):
            self.visit_Attribute(node.func)
            if method in _ARITHMETIC_METHODS and ufunc is None:
                node.func.value = _run_call("number", node.func.value)
        elif function is None:
            node.func = self.visit(node.func)
        is_recoding = method in _RECODING_METHODS and node not in self._categorised
        node.args = [self.visit(arg) for arg in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if ufunc is not None and _needs_numbers(ufunc):
            node.args = [_run_call("number", arg) for arg in node.args]
        if _keeps_state(function):
            call = _run_call("transform", self._next_number(), ast.Constant(function), *node.args)
            call.keywords = node.keywords
            return call
        return _run_call("recoded", node) if is_recoding else node


def _keeps_state(function: str | None) -> bool:
    return hasattr(_transforms().get(function or ""), "__is_stateful_transform__")


def _ufunc(node: ast.Call) -> np.ufunc | None:
    """Return the NumPy function that a node calls, if it works value by value."""
    path = ast.unparse(node.func)
    found = getattr(np, path[3:], None) if path.startswith("np.") else _transforms().get(path)
    return found if isinstance(found, np.ufunc) and found.signature is None else None


def _needs_numbers(ufunc: np.ufunc) -> bool:
    """Say whether NumPy would add booleans by "or", refuse them, or use half precision."""
    return ufunc is np.add or not any(types.startswith("?") for types in ufunc.types)


def _may_look_across_rows(node: ast.AST) -> bool:
    """Say whether a node is of a kind that can combine rows, as a method or an index can."""
    if isinstance(node, ast.Call):
        function = _function_name(node)
        return not (function in ("C", "I", "hashed") or _keeps_state(function) or _ufunc(node))
    if isinstance(node, ast.BinOp):
        return isinstance(node.op, ast.MatMult)
    return isinstance(node, ast.Attribute | ast.Subscript | ast.ListComp)
