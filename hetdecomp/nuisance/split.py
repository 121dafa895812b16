"""The regressions of one pass of cross-fitting, and where their predictions go."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hetdecomp.arrays import Floats, Ints, read_only
from hetdecomp.control import Control, inner_folds_for
from hetdecomp.data.sample import Sample
from hetdecomp.nuisance.design import Design
from hetdecomp.nuisance.library import Library, reads_column_names
from hetdecomp.nuisance.predictions import NUISANCES, CrossFit, Predictions
from hetdecomp.nuisance.regression import Regression, Scenarios

_BOTH_ARMS = np.array([0, 1], dtype=np.intp)


@dataclass(frozen=True)
class Step:
    """One regression of a pass. Only q_M has an ``outcome_study``."""

    nuisance: str
    fold: int
    outcome_study: int | None = None


class Split:
    """A fold needs q_Y, g, g_M, e, e_M, and then one q_M for each s_Y: K + 5 Super Learners."""

    def __init__(
        self,
        sample: Sample,
        fold: Ints,
        libraries: dict[str, Library],
        control: Control,
        seed: tuple[int, ...],
        known_treatment: Floats | None,
    ) -> None:
        self._sample, self._fold, self._libraries, self._control, self._seed = (
            sample,
            fold,
            libraries,
            control,
            seed,
        )
        self._folds = [int(number) for number in np.unique(fold)]
        n, k = len(sample.rows), sample.rows.n_studies
        self._values: dict[str, Floats] = {name: np.empty((n, k)) for name in libraries}
        self._values["integrated_outcome"] = np.empty((n, 2, k, k if sample.mediators else 1))
        self._values["observed"] = np.ones(n)
        if known_treatment is not None:
            self._values["treatment"] = known_treatment
        # By fold: its own q_Y for every row, so that q_M learns nothing from the rows held out.
        self._fold_outcomes: dict[int, Floats] = {}

        # Any two-valued outcome is modelled as 0/1, so its units cannot change the model.
        support = np.unique(sample.outcome.values[~sample.outcome.missing])
        self._binary = len(support) == 2
        self._low, self._range = (float(support[0]), float(np.ptp(support))) if self._binary else (0.0, 1.0)

    def first_steps(self) -> Iterator[Step]:
        """Slowest first, so that the workers finish together."""
        for name in sorted(self._libraries, key=lambda name: not name.startswith("study")):
            if name != "integrated_outcome":
                yield from (Step(name, fold) for fold in self._folds)

    def second_steps(self) -> Iterator[Step]:
        """These need the first steps' q_Y."""
        if "integrated_outcome" in self._libraries:
            for fold in self._folds:
                yield from (Step("integrated_outcome", fold, s) for s in range(self._sample.rows.n_studies))

    def regression(self, step: Step) -> Regression:
        sample, rows = self._sample, self._sample.rows
        library = self._libraries[step.nuisance]
        design = Design(sample, step.nuisance, self._control.interactions, reads_column_names(library))
        held_out, every_study = self._held_out(step.fold), np.arange(rows.n_studies)
        training = held_out if len(self._folds) == 1 else np.flatnonzero(self._fold != step.fold)
        outcome_family = "binomial" if self._binary else "gaussian"
        target: np.ndarray
        match step.nuisance:
            case "outcome":
                target, family = (sample.outcome.values - self._low) / self._range, outcome_family
                training = training[~sample.outcome.missing[training]]
                scenarios = (
                    Scenarios(np.arange(len(rows)), every_study)
                    if sample.mediators
                    else Scenarios(held_out, every_study, _BOTH_ARMS)
                )
            case "integrated_outcome":
                target = self._fold_outcomes[step.fold][:, step.outcome_study]
                family = "gaussian" if self._control.linear_integrated_outcome else outcome_family
                scenarios = Scenarios(held_out, every_study, _BOTH_ARMS)
            case "treatment" | "treatment_given_mediator":
                target, family, scenarios = rows.treatment, "binomial", Scenarios(held_out, every_study)
            case "study" | "study_given_mediator":
                target, family, scenarios = rows.study, "multinomial", Scenarios(held_out)
            case _:
                target, family, scenarios = 1.0 * ~sample.outcome.missing, "binomial", Scenarios(held_out)

        rank = 0 if step.outcome_study is None else int(design.study_rank[step.outcome_study])
        entropy = np.random.SeedSequence([*self._seed, step.fold, NUISANCES.index(step.nuisance), rank])
        return Regression(
            design=design,
            target=target,
            family=family,
            training=training,
            scenarios=scenarios,
            library=library,
            inner_folds=inner_folds_for(self._control, len(rows)),
            metalearner=self._control.metalearner,
            seed=int(entropy.generate_state(1)[0] >> 1),
        )

    def record(self, step: Step, predictions: Floats) -> None:
        held_out, values = self._held_out(step.fold), self._values
        if step.nuisance == "outcome" and self._sample.mediators:
            self._fold_outcomes[step.fold] = predictions[:, 0]
            values["outcome"][held_out] = self._in_outcome_units(predictions[held_out, 0])
        elif step.nuisance == "outcome":
            by_arm = self._in_outcome_units(predictions)
            values["integrated_outcome"][held_out, :, :, 0] = by_arm
            values["outcome"][held_out] = by_arm[np.arange(len(held_out)), self._sample.rows.treatment[held_out]]
        elif step.nuisance == "integrated_outcome":
            values["integrated_outcome"][held_out, :, step.outcome_study] = self._in_outcome_units(predictions)
        elif step.nuisance == "observed":
            values["observed"][held_out] = predictions[:, 0, 0]
        else:
            values[step.nuisance][held_out] = predictions[:, 0]

    def finish(self, imputation: int, repeat: int) -> CrossFit:
        values = {name: read_only(array) for name, array in self._values.items()}
        values.setdefault("treatment_given_mediator", values["treatment"])
        values.setdefault("study_given_mediator", values["study"])
        outcome = read_only(self._sample.outcome.values)
        return CrossFit(imputation, repeat, read_only(self._fold), outcome, Predictions(**values))

    def _held_out(self, fold: int) -> Ints:
        return np.flatnonzero(self._fold == fold)

    def _in_outcome_units(self, predictions: Floats) -> Floats:
        return self._low + self._range * predictions
