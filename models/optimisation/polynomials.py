"""Pyomo expressions as arrays: linear in the variables, polynomial in the parameters."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.core.expr as pyomo_expr

from gridhelm.models.core.arrays import Floats

CONSTANT = -1
"""The column of a term that has no variable."""

_Term = tuple[int, tuple[int, ...], float]  # column, parameters, coefficient


def _expand(node: Any, leaves: Mapping[int, list[_Term]]) -> list[_Term]:
    if leaf := leaves.get(id(node)):
        return leaf
    if isinstance(node, int | float):
        return [(CONSTANT, (), node)] if node else []
    if isinstance(node, pyomo_expr.SumExpression):
        return [term for argument in node.args for term in _expand(argument, leaves)]
    if isinstance(node, pyomo_expr.ProductExpression):
        left, right = (_expand(argument, leaves) for argument in node.args)
        return [_multiply(first, second) for first in left for second in right]
    if isinstance(node, pyomo_expr.NegationExpression):
        return [(column, parameters, -factor) for column, parameters, factor in _expand(node.args[0], leaves)]
    if isinstance(node, pyomo_expr.DivisionExpression) and isinstance(node.args[1], int | float):
        return [_multiply(term, (CONSTANT, (), 1 / node.args[1])) for term in _expand(node.args[0], leaves)]
    raise TypeError(f"only sums and products can be compiled, so compute this in an input: {node}")


def _multiply(first: _Term, second: _Term) -> _Term:
    if min(first[0], second[0]) != CONSTANT:
        raise TypeError("a product of two variables is not linear")
    return max(first[0], second[0]), first[1] + second[1], first[2] * second[2]


def index_leaves(variables: Iterable[Any], parameters: Iterable[Any]) -> dict[int, list[_Term]]:
    """Numbers the variables and the parameters. Parameter 0 is reserved for the constant 1."""
    leaves: dict[int, list[_Term]] = {id(item): [(column, (), 1)] for column, item in enumerate(variables)}
    return leaves | {id(item): [(CONSTANT, (index,), 1)] for index, item in enumerate(parameters, start=1)}


class Polynomials:
    """Many expressions, as a sparse matrix and a vector of constants whose values depend on the parameters."""

    def __init__(self, expressions: Iterable[Any], leaves: Mapping[int, list[_Term]]) -> None:
        expanded = [_expand(expression, leaves) for expression in expressions]
        terms = [term for row in expanded for term in row]
        self.count = len(expanded)
        row = np.repeat(np.arange(self.count), [len(row) for row in expanded])
        column = np.array([term[0] for term in terms], dtype=np.int64)
        width = int(column.max(initial=0)) + 1
        entries, entry = np.unique((row * width + column)[column != CONSTANT], return_inverse=True)
        self.rows, self.columns = np.divmod(entries, width)
        # Each term adds to one slot: the constants come first, then the matrix entries in row order.
        slot = row.copy()
        slot[column != CONSTANT] = self.count + entry
        coefficient = np.array([term[2] for term in terms], dtype=float)
        varies = np.array([bool(term[1]) for term in terms], dtype=bool)
        self._fixed = np.bincount(slot[~varies], coefficient[~varies], self.count + len(entries)).astype(float)
        varying = np.flatnonzero(varies)[np.argsort(slot[varies], kind="stable")]
        self._slots, self._firsts = np.unique(slot[varying], return_index=True)
        self._coefficients = coefficient[varying]
        degree = max((len(term[1]) for term in terms), default=0)
        self._factors = np.array([(*terms[index][1], *[0] * degree)[:degree] for index in varying], dtype=np.int64).T

    def evaluate(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The constants and the matrix entries, with a row for each row of parameter values."""
        values = self._fixed[None].repeat(len(parameters), axis=0)
        if len(self._slots):
            products = self._coefficients
            for factor in self._factors:
                products = products * parameters.take(factor, axis=1)
            values[:, self._slots] += np.add.reduceat(products, self._firsts, axis=1)
        return values[:, : self.count], values[:, self.count :]
