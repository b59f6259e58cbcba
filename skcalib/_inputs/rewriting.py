"""Find the columns in a factor's Python code, and rewrite the code for `expressions.py` to run.

``(sex == 'M') + (pay > pay.median())`` becomes, in effect,

    _run.number(_columns[0] == 'M')
    + _run.number(_columns[1] > _run.part(1, lambda: _columns[1].median()))

Columns are fetched by position, so no column's name can hide a function. Arithmetic treats
booleans as 0 and 1, and logic treats 0 and 1 as booleans. Each part that may look across rows gets
a number, under which the fit stores what that part learned.
"""

import ast
import builtins
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from skcalib._inputs.expressions import BASIS_TRANSFORMS, Expression, transforms

_MODULES = ("np", "contr")
_METHODS_TAKING_FUNCTIONS = ("astype", "map", "apply", "pipe", "transform", "agg")
_RECODING_METHODS = ("map", "replace", "apply")
_ARITHMETIC_METHODS = ("add", "radd", "sub", "rsub", "subtract", "dot")
_NESTED_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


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
    comparisons = tuple(
        (column, value.value)
        for tested, value in _equality_tests(tree)
        if (column := rewriter.column_of(tested)) is not None and isinstance(value, ast.Constant)
    )
    code, is_basis = ast.unparse(rewriter.visit(tree)), function in BASIS_TRANSFORMS
    return Expression(name, tuple(rewriter.columns), code, is_categorised, is_basis, comparisons)


def _equality_tests(tree: ast.AST) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Yield the two sides of each ``==`` and ``!=``, and those that ``isin([...])`` implies."""
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
                yield from ((left, right), (right, left))
            case ast.Call(ast.Attribute(tested, "isin"), [ast.List(values) | ast.Tuple(values)]):
                yield from ((tested, value) for value in values)


def _function_name(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _is_provided(name: str) -> bool:
    return name in transforms() or hasattr(builtins, name)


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
        #: The len(x) of np.zeros(len(x)) and the like, which must follow the rows at hand.
        self._lengths: set[ast.AST] = set()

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
        reads_column = self._n_column_reads > reads_before
        if not (may_look_across and reads_column) or self._local or node in self._lengths:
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
        if base in _MODULES and hasattr(transforms()[base], node.attr):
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
        self._mark_arguments(node, function, method)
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

    def _mark_arguments(self, node: ast.Call, function: str | None, method: str | None) -> None:
        """Note the arguments that their place in a call gives a meaning, before visiting them."""
        self._functions |= {k.value for k in node.keywords if k.arg in ("contrasts", "dtype")}
        if function == "C":
            self._categorised |= set(node.args[:1])
            self._functions |= set(node.args[1:])
        elif method in ("zeros", "ones", "full"):
            self._lengths |= {part for arg in node.args[:1] for part in ast.walk(arg)}
        elif method in _METHODS_TAKING_FUNCTIONS:
            self._functions |= set(node.args[:1])


def _keeps_state(function: str | None) -> bool:
    return hasattr(transforms().get(function or ""), "__is_stateful_transform__")


def _ufunc(node: ast.Call) -> np.ufunc | None:
    """Return the NumPy function that a node calls, if it works value by value."""
    path = ast.unparse(node.func)
    found = getattr(np, path[3:], None) if path.startswith("np.") else transforms().get(path)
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
