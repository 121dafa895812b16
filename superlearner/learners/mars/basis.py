"""The terms of a MARS model: products of hinges and lines."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from superlearner.encoding import Design


@dataclass(frozen=True)
class Factor:
    """max(x − knot, 0) for direction 1, max(knot − x, 0) for −1, and the line x − knot for 0."""

    column: int
    name: str
    knot: float
    direction: int

    def evaluate(self, matrix: np.ndarray) -> np.ndarray:
        distance = matrix[:, self.column] - self.knot
        if self.direction == 0:
            return distance
        return np.maximum(distance if self.direction > 0 else -distance, 0)

    def __str__(self) -> str:
        shifted = f"{self.name}{-self.knot:+g}" if self.knot else self.name
        if self.direction == 0:
            return f"({shifted})" if self.knot else self.name
        return f"h({shifted})" if self.direction > 0 else f"h({self.knot:g}-{self.name})"


@dataclass(frozen=True)
class Term:
    """A product of factors; of none for the intercept."""

    factors: tuple[Factor, ...]
    pruned: bool = False

    def is_pruned(self) -> bool:
        return self.pruned

    def degree(self) -> int:
        return len(self.factors)

    def __str__(self) -> str:
        return "*".join(map(str, reversed(self.factors))) or "(Intercept)"


class Basis(tuple[Term, ...]):
    """Every term of the forward pass, pruned or not. Calling it evaluates those that were kept."""

    def piter(self) -> Iterator[Term]:
        """The terms that pruning kept."""
        return (term for term in self if not term.pruned)

    def plen(self) -> int:
        """How many terms pruning kept."""
        return sum(not term.pruned for term in self)

    def __call__(self, design: Design) -> np.ndarray:
        values = np.ones((self.plen(), len(design)))
        for row, term in zip(values, self.piter(), strict=True):
            for factor in term.factors:
                row *= factor.evaluate(design.matrix)
        return values.T

    def __str__(self) -> str:
        return "\n".join(map(str, self))
