"""What an estimator hands over: θ on one scale, as contrasts of C estimates that have a covariance."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy import sparse

from hetdecomp.data.sample import Rows
from hetdecomp.inference.covariance import Covariance
from hetdecomp.inference.low_rank import Matrix
from hetdecomp.inference.quadratic import Forms
from hetdecomp.inference.scales import Scale
from hetdecomp.inference.wald import ROUNDING, Wald, wald
from hetdecomp.support.arrays import Floats, Ints

T = TypeVar("T")


class Contrasts(NamedTuple):
    """Of other estimates than a surface's own. They are `wald`'s arguments."""

    covariance: Covariance
    contrasts: sparse.csc_array
    estimate: Floats


class Surface(ABC):
    """The saturated model has K³ estimates, and the additive one 3K.

    Attributes
    ----------
    rows : everyone, as weighted in the estimates
    estimate, plug_in : (C,), and NaN where there is no value on this scale
    magnitude, largest : the size of the numbers that each was computed from; and the most that an effect can be
    crude : (2, K) each arm's mean outcome, or its Aalen–Johansen estimate
    """

    rows: Rows
    n_studies: int
    scale: Scale
    estimate: Floats
    plug_in: Floats
    magnitude: Floats
    largest: float
    crude: Floats
    covariance: Covariance

    @property
    def appearance_order(self) -> Ints:
        """The studies as they first occur, and then the published ones. Draws use it, so labels cannot matter."""
        with_rows = self.rows.appearance_order
        return np.r_[with_rows, len(with_rows) : self.n_studies]

    def under_names(self, studies: Sequence[Hashable]) -> Self:
        """The same estimates, with other names for the studies. The two share what either works out `once`."""
        renamed = copy(self)
        renamed._results = self._results
        target = self.rows.studies[len(studies) :]
        renamed.rows = replace(self.rows, studies=(*studies, *target))
        return renamed

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """For a result that is slow, small and free of names. The ``key`` must hold all else that it depends on."""
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]

    @cached_property
    def _results(self) -> dict[Hashable, Any]:
        return {}

    def own_effects(self) -> sparse.csc_array:
        """Contrasts that give each study's own effect, θ(s, s, s)."""
        studies = np.arange(self.n_studies)
        return self.cells(studies, studies, studies)

    @property
    def own(self) -> Wald:
        """Each study's own effect, which most analyses start from."""
        return self.once("own", lambda: self.contrast(self.own_effects()))

    def contrast(self, contrasts: sparse.csc_array) -> Wald:
        """NaN for a contrast of estimates that have no value."""
        rounding = ROUNDING * (abs(contrasts) @ self.magnitude)
        found = wald(self.covariance, contrasts, contrasts @ self.estimate, rounding)
        return found.within(np.maximum(self.effects_counted(contrasts), ROUNDING) * self.largest)

    def effects_counted(self, contrasts: sparse.csc_array) -> Floats:
        """How many effects each contrast adds or subtracts."""
        return abs(contrasts).sum(axis=1)

    def overcounted_tau(self, source: str, shares: np.ndarray) -> Floats:
        """By how much tr(QΣ) overstates the noise in this source's τ², for (..., K) shares; see `products`."""
        return (shares * (1 - shares)) @ self.overcounted(source)

    @abstractmethod
    def overcounted(self, source: str) -> Floats:
        """(K,) the variance that Σ gives each study's part in a source, beyond what is unbiased."""

    @abstractmethod
    def cells(self, y: Ints, m: Ints, w: Ints) -> sparse.csc_array:
        """Contrasts that give θ(s_Y, s_M, s_W), a row for each triple."""

    @abstractmethod
    def to_case_mix(self, amounts: Floats) -> Floats:
        """(D, C) shifts that move each study's (D, K) amount from its effect modification to its case mix."""

    @abstractmethod
    def forms(self, coefficients: Floats, weightings: Floats) -> Forms:
        """Those of τ², with (components, 8) coefficients and (W, K) shares."""

    @abstractmethod
    def valued(self) -> Ints:
        """The columns that have a value, by the studies' order of appearance, so that labels cannot move a draw."""

    @abstractmethod
    def against_mean(self, coefficients: Floats, shares: Floats) -> tuple[Wald, Matrix]:
        """One component of δ from a study drawn by ``shares`` to each study in turn, and its (K, K) covariance."""

    @abstractmethod
    def in_population(self, mixture: Floats) -> Contrasts:
        """Every study's effect in a mixture of the populations. Arms are mixed first, so a ratio is of mean risks."""

    @abstractmethod
    def own_arms(self) -> Contrasts:
        """Each arm of each study's own cell, listed by study."""

    @abstractmethod
    def side_by_side(
        self, surfaces: Sequence[Self], contrasts: sparse.csc_array
    ) -> tuple[Covariance, sparse.csc_array]:
        """The joint covariance of several surfaces of the same rows, and these contrasts of each in turn."""

    @abstractmethod
    def why_missing(self, cells: Ints) -> str | None:
        """The reason why some of these columns have no value."""

    @abstractmethod
    def complete_studies(self, shares: Floats) -> Floats:
        """``shares``, with 0 for as few studies as must go so that every remaining cell has a value."""
