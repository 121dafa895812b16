"""Can the estimates be trusted? Overlap, weights, influential rows and learners."""

from dataclasses import dataclass

import pandas as pd

from hetdecomp.presentation.summary import Summary, Table
from hetdecomp.presentation.tables import plain_table
from hetdecomp.results.base import Result

_SHOWN = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnostics(Result):
    """Tables that show what a fit rests on.

    Attributes
    ----------
    overlap
        For each ordered pair of studies, whether ``source`` can stand in for the people of ``target``.
        ``overlap`` is the shared part of the two covariate distributions, from 0 to 1. ``effective_share`` is the
        part of the source's rows that remains effective once reweighted to the target. ``unsupported`` is the share
        of the target whose covariates are over 20 times rarer in the source, and ``unsupported_mediator`` the same
        for their mediators given covariates. ``poor`` marks either above 10%, and ``variables`` then names those
        that differ most.
    treatment_overlap
        The same between the arms of each study, with the range of the probability of treatment.
    absent_levels
        Categories that one study lacks and another has.
    effective_sizes
        For each cell, the effective number of rows behind the outcome and the mediator term in each arm.
    clipped
        How many probabilities met a bound, by nuisance and fold.
    influential_rows
        The ten rows with the largest share of the variance. ``position`` is for ``data.iloc``, and
        ``largest_shift`` is about how far the most affected θ would move without the row.
    learners
        Each learner's ensemble weight and cross-validated risk, by nuisance and fold.
    learner_notes
        Failures, separation and other messages from the learners.
    """

    overlap: pd.DataFrame
    treatment_overlap: pd.DataFrame
    absent_levels: pd.DataFrame
    effective_sizes: pd.DataFrame
    clipped: pd.DataFrame
    influential_rows: pd.DataFrame
    learners: pd.DataFrame
    learner_notes: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """A copy of ``overlap``."""
        return self.overlap.copy()

    def learner_summary(self) -> pd.DataFrame:
        """Mean ``weight`` and ``risk`` over folds, by ``nuisance`` and ``learner``."""
        return self.learners.groupby(["nuisance", "learner"], sort=False)[["weight", "risk"]].mean().reset_index()

    def summary(self) -> Summary:
        """The worst rows of each table."""
        sizes = self.effective_sizes
        fewest = sizes.loc[sizes.iloc[:, 3:].min(axis=1).nsmallest(_SHOWN).index]
        clipped = self.clipped.groupby("nuisance", sort=False)[["clipped", "probabilities"]].sum().reset_index()
        weights = self.learner_summary().pivot_table("weight", "nuisance", "learner", sort=False).round(2)
        notes = self.learner_notes.value_counts(["nuisance", "note"]).head(_SHOWN)
        worst = self.overlap.sort_values(["poor", "effective_share"], ascending=[False, True], kind="stable")
        tables = [
            plain_table(worst.head(_SHOWN).round(2), "Overlap between studies, the worst pairs", 2),
            plain_table(self.treatment_overlap.round(2), "Overlap between the arms of each study"),
            plain_table(self.absent_levels.head(_SHOWN).round(3), "Values that a study never has", 3),
            plain_table(fewest.round(dict.fromkeys(sizes.columns[3:], 0)), "Smallest effective sample sizes", 3),
            plain_table(clipped, "Clipped probabilities"),
            plain_table(self.influential_rows.head(_SHOWN), "Most influential rows", 3),
            plain_table(weights.reset_index(), "Mean weight of each learner"),
        ]
        parts: list[Table | str] = [table for table in tables if table.rows]
        parts += [f"{nuisance} ({count}×): {note}" for (nuisance, note), count in notes.items()]
        return Summary("Diagnostics", parts)
