"""The checked data, as arrays."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetdecomp.arrays import Floats, Ints
from hetdecomp.data.columns import Column
from hetdecomp.data.roles import Roles


@dataclass(frozen=True)
class Rows:
    """What the study design says about each of the n analysed rows.

    Attributes
    ----------
    studies : the K labels, in the order of every table
    study : (n,) position in ``studies``
    treatment : (n,) 0 or 1
    weights : (n,) survey weights, scaled to mean 1
    cluster : (n,) codes from 0 in order of first appearance, or None
    position : (n,) where the row stands in the user's data, from 0
    """

    studies: tuple[Hashable, ...]
    study: Ints
    treatment: Ints
    weights: Floats
    cluster: Ints | None
    position: Ints

    def __len__(self) -> int:
        return len(self.study)

    @property
    def n_studies(self) -> int:
        return len(self.studies)

    @property
    def arm(self) -> Ints:
        """(n,) the row's study and treatment as one code: 2 × study + treatment."""
        return 2 * self.study + self.treatment

    @property
    def appearance_order(self) -> Ints:
        """The studies as they first occur. Models and random draws use it, so labels cannot matter."""
        return pd.unique(self.study)

    def arm_totals(self, values: np.ndarray | None = None) -> np.ndarray:
        """(K, 2) sums of ``values``, or counts of rows, by study and treatment."""
        return np.bincount(self.arm, values, 2 * self.n_studies).reshape(-1, 2)

    @property
    def study_shares(self) -> Floats:
        """(K,) the paper's h: each study's weighted share of the rows."""
        return self.arm_totals(self.weights).sum(axis=1) / len(self)


@dataclass(frozen=True)
class Sample:
    """Rows with their measurements. ``outcome_labels`` names the 0 and the 1 of a binary outcome."""

    roles: Roles
    rows: Rows
    outcome: Column
    covariates: tuple[Column, ...]
    mediators: tuple[Column, ...]
    treatment_labels: tuple[str, str]
    outcome_labels: tuple[str, str] | None

    @property
    def measurements(self) -> tuple[Column, ...]:
        """In causal order: covariates, mediators, outcome."""
        return (*self.covariates, *self.mediators, self.outcome)
