"""The regressions of one pass of cross-fitting, and where their predictions go."""

from typing import NamedTuple

import numpy as np

from hetdecomp.control import inner_folds_for
from hetdecomp.data.sample import Sample
from hetdecomp.nuisance.analysis import CrossFit
from hetdecomp.nuisance.design import Design
from hetdecomp.nuisance.library import reads_column_names
from hetdecomp.nuisance.plan import Plan
from hetdecomp.nuisance.regression import Regression
from hetdecomp.nuisance.table import NUISANCES, Known, nuisances_of
from hetdecomp.support.arrays import Floats, Ints, read_only

# Separates the learners' random numbers from the imputations'.
_LEARNER_STREAM = 2


class Step(NamedTuple):
    """One regression. ``outcome_study`` is −1 unless the nuisance is fitted once for each."""

    nuisance: str
    imputation: int
    repeat: int
    fold: int
    outcome_study: int


class Split:
    """One repeat on one completed sample. A fold needs q_Y, g, g_M, e, e_M, and K times q_M: K + 5 Super Learners."""

    def __init__(self, plan: Plan, sample: Sample, imputation: int, repeat: int) -> None:
        self._plan, self._sample, self._pass, self._fold = plan, sample, (imputation, repeat), plan.folds[repeat]
        self._nuisances = nuisances_of(sample)
        self._needed = {name for nuisance in self._nuisances.values() for name in nuisance.needs}
        self._values = {} if sample.known_treatment is None else {"treatment": sample.known_treatment}
        # By fold: its own predictions for every row, so that later regressions learn nothing from the rows held out.
        self._earlier: dict[int, dict[str, Floats]] = {int(fold): {} for fold in np.unique(self._fold)}

        # Any two-valued outcome is modelled as 0/1, so its units cannot change the model.
        support = np.unique(sample.outcome.values[~sample.outcome.missing])
        self._binary = len(support) == 2
        self._low, self._range = (float(support[0]), float(np.ptp(support))) if self._binary else (0.0, 1.0)

    def rounds(self) -> list[list[Step]]:
        """Each round needs only those before it. The slowest steps lead, so that the workers finish together."""
        rounds: list[list[Step]] = []
        waiting = dict(sorted(self._nuisances.items(), key=lambda item: item[1].family != "multinomial"))
        while ready := [name for name, nuisance in waiting.items() if waiting.keys().isdisjoint(nuisance.needs)]:
            rounds.append([])
            for name in ready:
                studies = range(self._sample.rows.n_studies) if waiting.pop(name).per_outcome_study else [-1]
                rounds[-1] += [Step(name, *self._pass, fold, study) for fold in self._earlier for study in studies]
        return rounds

    def regression(self, step: Step) -> Regression:
        nuisance, library = self._nuisances[step.nuisance], self._plan.libraries[step.nuisance]
        settings, control = self._plan.settings, self._plan.settings.control
        design = Design(self._sample, nuisance.given, control.interactions, reads_column_names(library))
        target = nuisance.target(Known(self._sample, self._earlier[step.fold], step.outcome_study))
        family = nuisance.family
        if family == "outcome":
            linear = not self._binary or (nuisance.per_outcome_study and control.linear_integrated_outcome)
            target, family = (target - self._low) / self._range, "gaussian" if linear else "binomial"
        # Imputations share folds and seeds, so that they differ by what was imputed and by nothing else.
        rank = int(design.study_rank[step.outcome_study]) if nuisance.per_outcome_study else 0
        entropy = [settings.seed, _LEARNER_STREAM, step.repeat, step.fold, list(NUISANCES).index(step.nuisance), rank]
        return Regression(
            name=step.nuisance,
            design=design,
            target=target,
            family=family,
            training=np.flatnonzero(
                ((self._fold[: len(target)] != step.fold) | (settings.folds == 1)) & ~np.isnan(target)
            ),
            predicted=self._predicted(step),
            varied=nuisance.varied,
            library=library,
            inner_folds=inner_folds_for(control, len(self._sample.rows)),
            metalearner=control.metalearner,
            seed=int(np.random.SeedSequence(entropy).generate_state(1)[0] >> 1),
        )

    def record(self, step: Step, predictions: Floats) -> None:
        nuisance, rows = self._nuisances[step.nuisance], self._predicted(step)
        if nuisance.family == "outcome":
            predictions = self._low + self._range * predictions
        if step.nuisance in self._needed:
            self._earlier[step.fold][step.nuisance] = predictions
            held_out = self._fold[rows] == step.fold
            rows, predictions = rows[held_out], predictions[held_out]
        if step.nuisance not in self._values:
            shape = predictions.shape[1:] + (self._sample.rows.n_studies,) * nuisance.per_outcome_study
            self._values[step.nuisance] = np.empty((self._row_count(step), *shape))
        where = (rows, slice(None), step.outcome_study) if nuisance.per_outcome_study else rows
        self._values[step.nuisance][where] = predictions

    def finish(self) -> CrossFit:
        values, rows = {name: self._values[name] for name in NUISANCES if name in self._values}, self._sample.rows
        if not self._sample.mediators:
            by_arm = values["outcome"]
            values |= {"integrated_outcome": by_arm[..., None], "outcome": by_arm[np.arange(len(rows)), rows.treatment]}
        predictions = {name: read_only(array) for name, array in values.items()}
        return CrossFit(*self._pass, read_only(self._fold), read_only(self._sample.outcome.values), predictions)

    def _predicted(self, step: Step) -> Ints:
        return np.flatnonzero((self._fold[: self._row_count(step)] == step.fold) | (step.nuisance in self._needed))

    def _row_count(self, step: Step) -> int:
        return len(self._fold if self._nuisances[step.nuisance].for_everyone else self._sample.rows)
