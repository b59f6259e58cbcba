"""The text of a formula as terms, each a product of factors.

formulaic splits the text, expands its operators and decides which factors of a term are reduced.
It sees only stand-ins such as ``f0 + f1:f2``, so no name of a column or level can confuse it.
"""

import ast
import math
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from skcalib._inputs.expressions import Expression
from skcalib._inputs.rewriting import parse_expression
from skcalib._support.limits import MAX_COEFFICIENTS, check_model_size
from skcalib._support.messages import listing, show, warn
from skcalib.exceptions import SurveyWarning

INTERCEPT = "Intercept"

_QUOTED = re.compile(r"""`[^`]+`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""")
# formulaic expands (a + b + ...)**k by forming every ordered product of k terms.
_MOST_PRODUCTS = 10_000_000
# Past this many terms at any point the expansion stops. Below it, some may yet be taken away.
_MOST_TERMS = 2 * MAX_COEFFICIENTS


class Term(NamedTuple):
    """A product of factors, by their positions; the intercept has none."""

    name: str
    factors: tuple[int, ...] = ()
    #: The number that multiplies it, as in ``2:x``.
    scale: float = 1.0


#: Some columns of a term: the factors that are multiplied, each with whether it is reduced.
Product = tuple[tuple[int, bool], ...]


def column_factor(column: Any) -> Expression:
    """Return the factor that is one column. Only the intercept is ever called by its name."""
    return Expression(f"`{column}`" if column == INTERCEPT else str(column), (column,))


def parse_formula(text: str, names: Collection[Any]) -> tuple[list[Expression], list[Term]]:
    """Return the factors and the terms of the right side of a formula over columns `names`."""
    from formulaic import Formula, SimpleFormula  # type: ignore[import-untyped]
    from formulaic.errors import FormulaicError  # type: ignore[import-untyped]
    from formulaic.parser import DefaultFormulaParser  # type: ignore[import-untyped]

    try:
        skeleton, written = _with_stand_ins(text, names)
        if "~" in skeleton[1:] or "|" in skeleton:
            raise ValueError(
                f"covariates takes only the right side of a formula; got {text!r}. Pass the "
                "response to fit as y."
            )
        _expand(DefaultFormulaParser().get_ast(skeleton), written)
        formula = Formula(skeleton, _ordering="none")
    except (FormulaicError, SyntaxError) as error:
        cause = str(error).partition("\n")[0]  # The rest shows the stand-ins.
        raise ValueError(
            f"covariates is neither a column of X nor a formula: {show(text)}. {cause}"
        ) from None
    assert isinstance(formula, SimpleFormula)  # It has neither ~ nor |.
    # A factor whose terms were all taken away again is not read.
    used = list(
        dict.fromkeys(f.expr for term in formula for f in term.factors if f.expr in written)
    )
    terms = []
    for term in formula:
        parts = [factor.expr for factor in term.factors]
        scale = math.prod(float(part) for part in parts if part not in written)
        factors = tuple(used.index(part) for part in parts if part in written)
        terms.append(Term(_term_name(term, written), factors, scale))
    return [written[stand_in] for stand_in in used], terms


def _with_stand_ins(text: str, names: Collection[Any]) -> tuple[str, dict[str, Expression]]:
    """Return the formula with f0, f1 and so on for its factors, and the factor for each."""
    from formulaic.parser.algos import tokenize  # type: ignore[import-untyped]

    # formulaic's tokens would end at a bracket or backtick inside quotes, so hide what is quoted.
    marker, columns, labels = "quoted", {}, {}
    while marker in text:
        marker += "_"

    def hide(match: re.Match[str]) -> str:
        key = f"{marker}{match.start()}"
        if match[0].startswith("`"):
            columns[key] = match[0][1:-1]
            return f" {key} "
        labels[f"'{key}'"] = match[0]
        return f"'{key}'"

    pieces = []
    stand_ins: dict[Any, str] = {}
    written: dict[str, Expression] = {}
    for token in tokenize(_QUOTED.sub(hide, text)):
        if token.kind.value == "name":
            factor = column_factor(columns.get(token.token, token.token))
        elif token.kind.value == "python":
            source = re.sub(rf"'{marker}\d+'", lambda m: labels[m[0]], token.token)
            factor = parse_expression(source.strip(), columns, names)
            if factor.code is None and factor.name == INTERCEPT:
                factor = column_factor(INTERCEPT)
        else:
            pieces.append("%in%" if token.token == "in" else token.token)
            continue
        stand_in = stand_ins.setdefault((factor.code, factor.columns), f"f{len(stand_ins)}")
        written.setdefault(stand_in, factor)
        pieces.append(stand_in)
    return " ".join(pieces), written


def _term_name(term: Any, written: dict[str, Expression]) -> str:
    parts = []
    for factor in term.factors:
        found = written.get(factor.expr)
        if found is None:
            parts.append(factor.expr)
        else:
            is_column_with_colon = found.columns == (found.name,) and ":" in found.name
            parts.append(f"`{found.name}`" if is_column_with_colon else found.name)
    is_intercept = [factor.expr for factor in term.factors] == ["1"]
    return INTERCEPT if is_intercept else ":".join(parts)


def _expand(node: Any, written: dict[str, Expression]) -> Any:
    """Return the terms of a node of formulaic's tree, and check each operator on the way."""
    if not hasattr(node, "operator"):
        return node.to_terms()
    symbol, operands = node.operator.symbol, [_expand(arg, written) for arg in node.args]
    if symbol == ".":
        raise ValueError("A formula takes no '.' for all other columns. Name each covariate.")
    if symbol in ("**", "^"):
        _check_power(*operands)
    terms = node.operator.to_terms(*operands, context={})
    if len(terms) > _MOST_TERMS:
        check_model_size(len(terms))
    if len(operands) == 2 and set(terms) in map(set, operands):
        left, right = ([_term_name(term, written) for term in operand] for operand in operands)
        _report_idle_operator(symbol, left, right, len(terms))
    return terms


def _report_idle_operator(symbol: str, left: list[str], right: list[str], n_terms: int) -> None:
    """Report an operator that gave back one of its operands, and was meant as arithmetic.

    Outside ``I()`` the operators act on sets of terms, so ``age**2`` is ``age``, and
    ``pay - tax`` is ``pay``.
    """
    if not left or not right or [INTERCEPT] in (left, right):
        return
    if symbol == "-":
        warn(
            f"The formula takes away {listing(right)}, which is not among the terms before it, so "
            "nothing is subtracted. Write a difference inside I(), as in I(a - b).",
            SurveyWarning,
        )
    elif symbol in ("**", "^", "*", ":"):
        message = (
            f"In a formula, {symbol} makes interactions, and a term's interaction with itself is "
            f"that term, so it adds nothing to {listing(max(left, right, key=len))}. Write a power "
            "or a product inside I(), as in I(age**2)."
        )
        if n_terms == 1:
            raise ValueError(message)
        warn(message, SurveyWarning)


def _check_power(base: Collection[Any], exponent: Iterable[Any]) -> None:
    """Refuse all interactions up to some order if there would be too many to form."""
    text = ":".join(map(str, exponent))
    if not text.isdigit():
        raise ValueError(
            "In a formula, ** makes interactions up to an order, which must be a whole number. "
            "Write a power inside I(), as in I(age**0.5)."
        )
    order = int(text)
    if all(len(term.factors) == 1 for term in base):
        n_terms = sum(math.comb(len(base), k) for k in range(1, min(order, len(base)) + 1))
        if n_terms > _MOST_TERMS:
            check_model_size(n_terms)
    if order * math.log(max(len(base), 1)) > math.log(_MOST_PRODUCTS):
        raise ValueError(
            f"A power of {order} of {len(base)} terms is past the limit of {_MOST_PRODUCTS:,} "
            "products. For all their interactions, write a * b * c."
        )


def plan_products(terms: Sequence[Term], spans_intercept: Sequence[bool]) -> list[list[Product]]:
    """Say which products of full and reduced factors give each term's columns.

    Terms of lower order are coded first, wherever they are written, and a term leaves out
    whatever those before it already span.
    """
    has_intercept = any(not term.factors for term in terms)
    spanning = [term for term in terms if any(spans_intercept[k] for k in term.factors)]
    if all(has_intercept and len(term.factors) == 1 for term in spanning):
        return [[tuple((k, spans_intercept[k]) for k in term.factors)] for term in terms]

    from formulaic import Formula

    # The plan is the same for any data, so formulaic codes two rows with two levels a factor.
    texts = [":".join(f"f{k}" for k in term.factors) or "1" for term in terms]
    frame = pd.DataFrame(
        {
            f"f{k}": pd.Categorical(["a", "b"]) if spans else [1.0, 2.0]
            for k, spans in enumerate(spans_intercept)
        }
    )
    formula = Formula(" + ".join(["0", *texts]))
    plans = {}
    for entry in formula.get_model_matrix(frame, context={}, output="numpy").model_spec.structure:
        plans[str(entry.term)] = [
            tuple((int(each.factor.expr[1:]), each.reduced) for each in product.factors)
            for product in entry.scoped_terms
        ]
    return [plans[text] for text in texts]


def match_term(written: str, terms: Iterable[str]) -> str | None:
    """Return the term that `written` means, whatever its spacing, quotes or order of factors."""
    wanted = _factor_set(written)
    return next((term for term in terms if _factor_set(term) == wanted), None)


def _factor_set(term: str) -> frozenset[str]:
    """Split a term at the colons outside brackets and quotes, and write each factor one way."""
    blanked = _QUOTED.sub(lambda match: " " * len(match[0]), term)
    factors, start, depth = [], 0, 0
    for place, character in enumerate(blanked + ":"):
        depth += (character in "([{") - (character in ")]}")
        if character == ":" and not depth:
            factors.append(term[start:place].strip())
            start = place + 1
    return frozenset(map(_canonical, factors or [term]))


def _canonical(factor: str) -> str:
    def as_call(match: re.Match[str]) -> str:
        return f"Q({match[0][1:-1]!r})" if match[0].startswith("`") else match[0]

    if re.fullmatch("`[^`]+`", factor):
        return factor if factor[1:-1] == INTERCEPT else factor[1:-1]
    if factor.startswith("{") and factor.endswith("}"):
        factor = factor[1:-1].strip()
    try:
        return ast.unparse(ast.parse(_QUOTED.sub(as_call, factor), mode="eval"))
    except (SyntaxError, ValueError):
        return factor
