"""The predictors of each nuisance regression, as observed or with study and treatment set."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hetdecomp.arrays import Ints
from hetdecomp.data.columns import Column
from hetdecomp.data.sample import Sample

# What each nuisance conditions on besides the covariates W.
_CONDITIONS_ON = {
    "outcome": "SAM",
    "integrated_outcome": "SA",
    "treatment": "S",
    "treatment_given_mediator": "SM",
    "study": "",
    "study_given_mediator": "M",
    "observed": "SAM",
}


@dataclass(frozen=True)
class Design:
    """Builds data frames under the user's own column names, so that formulas and screeners can name them."""

    sample: Sample
    nuisance: str
    interactions: bool

    @cached_property
    def study_rank(self) -> Ints:
        """Each study's place in order of appearance, which is how the learners see it."""
        return np.argsort(self.sample.rows.appearance_order)

    @property
    def has_predictors(self) -> bool:
        return bool(self.sample.covariates or _CONDITIONS_ON[self.nuisance])

    def frame(self, rows: Ints, study: Ints | None = None, treatment: Ints | None = None) -> pd.DataFrame:
        sample, given = self.sample, _CONDITIONS_ON[self.nuisance]
        rank = self.study_rank[sample.rows.study[rows] if study is None else study]
        treated = (sample.rows.treatment[rows] if treatment is None else treatment).astype(float)
        labels = [str(sample.rows.studies[s]) for s in np.argsort(self.study_rank)]

        columns: dict[str, Any] = {column.name: _values(column, rows) for column in sample.covariates}
        if "S" in given:
            columns[sample.roles.study] = pd.Categorical.from_codes(rank, labels)
        if "A" in given:
            columns[sample.roles.treatment] = treated
        if "M" in given:
            columns |= {column.name: _values(column, rows) for column in sample.mediators}
        if self.interactions and "S" in given:
            for name, values in self._varying_by_study(rows, treated):
                for code, label in enumerate(labels):
                    columns[_unused(f"{sample.roles.study}[{label}]:{name}", columns)] = values * (rank == code)
        return pd.DataFrame(columns or {"intercept": np.ones(len(rows))}, copy=False)

    def _varying_by_study(self, rows: Ints, treated: np.ndarray) -> list[tuple[str, np.ndarray]]:
        if "A" in _CONDITIONS_ON[self.nuisance]:
            return [(self.sample.roles.treatment, treated)]
        if self.nuisance != "treatment_given_mediator":
            return []
        # Where treatment moves the mediator more in one study, the mediator says more there about treatment.
        products = []
        for column in self.sample.mediators:
            values = column.values[rows]
            if column.levels is None:
                products.append((column.name, values - column.values.mean()))
            else:
                products += [(f"{column.name}[{level}]", 1.0 * (values == i)) for i, level in enumerate(column.levels)]
        return products


def _values(column: Column, rows: Ints) -> Any:
    if column.levels is None:
        return column.values[rows]
    return pd.Categorical.from_codes(column.values[rows].astype(np.intp), [str(level) for level in column.levels])


def _unused(name: str, taken: dict[str, Any]) -> str:
    while name in taken:
        name += "_"
    return name
