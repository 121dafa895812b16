"""The checked data, as arrays."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hetdecomp.data.columns import Column
from hetdecomp.data.roles import Roles
from hetdecomp.support.arrays import Floats, Ints, read_only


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
    weight_units : (K,) what each study's weights were divided by to give them mean 1, or None
    """

    studies: tuple[Hashable, ...]
    study: Ints
    treatment: Ints
    weights: Floats
    cluster: Ints | None
    position: Ints
    weight_units: Floats | None = None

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

    @property
    def population_shares(self) -> Floats:
        """(K,) each study's share of the survey weights as they were given."""
        totals = self.study_shares * (1 if self.weight_units is None else self.weight_units)
        return totals / totals.sum()

    @property
    def mean_weights(self) -> Floats:
        return np.bincount(self.study, self.weights) / np.bincount(self.study)

    def rescaled(self) -> "Rows":
        """With weights of mean 1 in each study. No estimand depends on a study's total, so no model should."""
        units = self.mean_weights
        return replace(self, weights=read_only(self.weights / units[self.study]), weight_units=read_only(units))


def effective_size(weights: np.ndarray) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))


@dataclass(frozen=True)
class Sample:
    """Rows with their measurements.

    Attributes
    ----------
    outcome_labels : the 0 and the 1 of a binary outcome
    known_treatment : (n, K) each row's chance of treatment under each study's design, if the user gave it
    weights_missing : whether missing outcomes are weighted for
    """

    roles: Roles
    rows: Rows
    outcome: Column
    covariates: tuple[Column, ...]
    mediators: tuple[Column, ...]
    treatment_labels: tuple[str, str]
    outcome_labels: tuple[str, str] | None
    known_treatment: Floats | None = None
    weights_missing: bool = False

    @property
    def measurements(self) -> tuple[Column, ...]:
        """In causal order: covariates, mediators, outcome."""
        return (*self.covariates, *self.mediators, self.outcome)
