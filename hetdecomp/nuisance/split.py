"""The regressions of one pass of cross-fitting, and where their predictions go."""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np

from hetdecomp.control import inner_folds_for
from hetdecomp.data.sample import Sample
from hetdecomp.formulas import own_response
from hetdecomp.nuisance.analysis import CrossFit, Response
from hetdecomp.nuisance.design import Design, LevelDesign, PeriodDesign, study_levels
from hetdecomp.nuisance.library import reads_column_names
from hetdecomp.nuisance.outcomes import Outcomes, OutcomeScale
from hetdecomp.nuisance.plan import Plan
from hetdecomp.nuisance.regression import Learnt, Regression
from hetdecomp.nuisance.table import NUISANCES, Known, nuisances_of, shares_treated
from hetdecomp.support.arrays import Floats, Ints, read_only

# Separates the learners' random numbers from the imputations'.
_LEARNER_STREAM = 2
# In place of a study or a response, for a regression that serves them all.
_FOR_ALL = -1


class Step(NamedTuple):
    """One regression. ``outcome_study`` and ``horizon`` are positions, or −1 unless it is fitted once for each.

    ``horizon`` is that of the response, which for a time to an event is a horizon.
    """

    nuisance: str
    imputation: int
    repeat: int
    fold: int
    outcome_study: int
    horizon: int


class Split:
    """One repeat on one completed sample. A fold needs q_Y, g, g_M, e, e_M, and K times q_M: K + 5 Super Learners.

    Each further response adds a q_Y and a q_M of its own. A time to an event also adds its hazards.
    With a ``leader``, nothing is fitted: the leader's models of each fold predict this sample's rows too.
    """

    def __init__(self, plan: Plan, sample: Sample, imputation: int, repeat: int, leader: "Split | None" = None) -> None:
        self._plan = plan
        self._sample = sample
        self._imputation = imputation
        self._repeat = repeat
        self._fold = plan.folds[repeat]
        self._additive = plan.settings.is_additive
        self._nuisances = nuisances_of(sample, self._additive)
        self._outcomes = Outcomes(sample, self._fold, plan.settings)
        self._needed = {name for nuisance in self._nuisances.values() for name in nuisance.needs}
        self._followers: list[Split] = []
        if leader is not None:
            leader._followers.append(self)
            # Of the earlier predictions, only the hazards have a use beyond fitting.
            self._needed = {name for name in self._needed if NUISANCES[name].cause is not None}
        self._folds = np.unique(self._fold).tolist()
        self._responses = range(len(self._outcomes.codings))
        # By response: the held-out predictions.
        self._values: dict[int, dict[str, Floats]] = defaultdict(dict)
        if sample.known_treatment is not None:
            self._values[_FOR_ALL]["treatment"] = sample.known_treatment
        elif "treatment" not in self._nuisances:
            self._values[_FOR_ALL]["treatment"] = shares_treated(sample.rows)
        # By fold and response: its own predictions for every row, so that later regressions learn nothing from the
        # rows held out.
        self._earlier: dict[tuple[int, int], dict[str, Floats]] = defaultdict(dict)

    def rounds(self) -> list[list[Step]]:
        """Each round needs only those before it."""
        waiting = sorted(self._nuisances, key=self._place_in_round)
        rounds = []
        while waiting:
            ready = [name for name in waiting if set(waiting).isdisjoint(self._nuisances[name].needs)]
            rounds.append([step for name in ready for step in self._steps(name)])
            waiting = [name for name in waiting if name not in ready]
        return rounds

    def is_needed(self, step: Step) -> bool:
        """Whether a later regression builds on its predictions."""
        return step.nuisance in self._needed

    def _place_in_round(self, name: str) -> tuple[bool, bool]:
        """First what the next round needs. Then the slow models of the study, so that the workers finish together."""
        return name not in self._needed, self._nuisances[name].family != "multinomial"

    def _steps(self, name: str) -> list[Step]:
        nuisance = self._nuisances[name]
        studies = range(self._sample.rows.n_studies) if nuisance.per_outcome_study else [_FOR_ALL]
        responses = self._responses if nuisance.family == "outcome" else [_FOR_ALL]
        return [
            Step(name, self._imputation, self._repeat, fold, study, response)
            for fold, study, response in product(self._folds, studies, responses)
        ]

    def regression(self, step: Step) -> Regression:
        nuisance = self._nuisances[step.nuisance]
        library = self._plan.libraries[step.nuisance]
        settings = self._plan.settings
        control = self._plan.settings.control
        family = nuisance.family
        predictors = (
            self._sample,
            nuisance.given,
            control.interactions,
            reads_column_names(library),
            control.adapt_learners,
        )
        design = Design(*predictors)
        response = self._sample.outcome.values
        timeline = self._outcomes.timeline
        if timeline is not None and nuisance.cause is not None:
            response, mass = timeline.person_periods(nuisance.cause, self._outcomes.training(step.fold))
            design = PeriodDesign(*predictors, mass)
        elif family == "outcome":
            response = self._outcomes.of_fold(step.fold, self._earlier[step.fold, _FOR_ALL])[step.horizon]
        earlier = self._earlier[step.fold, step.horizon]
        target = nuisance.target(Known(self._sample, earlier, step.outcome_study, response))
        if family == "outcome":
            coding = self._outcomes.codings[step.horizon]
            target = (target - coding.low) / coding.span
            linear = not coding.binary or (nuisance.per_outcome_study and control.linear_integrated_outcome)
            family = "gaussian" if linear else "binomial"
        training = ~np.isnan(target)
        if settings.folds > 1 and nuisance.cause is None:
            training &= self._fold[: len(target)] != step.fold
        if self._additive and nuisance.cause is None:
            # Who is treated or observed is part of the design, so every row may inform those levels.
            known = training if nuisance.family == "outcome" else ~np.isnan(target)
            level = study_levels(self._sample.rows, target, known, "A" in nuisance.given, family == "binomial")
            design = LevelDesign(*predictors, level)
        # Imputations and responses share folds and seeds, so that they differ by their data and by nothing else.
        rank = int(design.study_rank[step.outcome_study]) if nuisance.per_outcome_study else 0
        entropy = [settings.seed, _LEARNER_STREAM, step.repeat, step.fold, list(NUISANCES).index(step.nuisance), rank]
        return Regression(
            name=step.nuisance,
            design=design,
            target=target,
            family=family,
            training=np.flatnonzero(training),
            predicted=self._predicted(step) if nuisance.cause is None else np.arange(len(target)),
            followers=tuple(each._sample for each in self._followers),
            followed=self._followers[0]._predicted(step) if self._followers and nuisance.cause is None else None,
            varied=nuisance.varied,
            library=library,
            inner_folds=inner_folds_for(control, len(self._sample.rows)),
            metalearner=control.metalearner,
            seed=int(np.random.SeedSequence(entropy).generate_state(1)[0] >> 1),
            adapt=control.adapt_learners,
        )

    def record(self, step: Step, learnt: Learnt) -> None:
        codings = self._outcomes.codings
        self._record(step, learnt["predictions"], codings)
        for follower, predictions in zip(self._followers, learnt["for_followers"], strict=True):
            follower._record(step, predictions, codings)

    def _record(self, step: Step, predictions: Floats, codings: list[OutcomeScale]) -> None:
        nuisance = self._nuisances[step.nuisance]
        rows = self._predicted(step)
        values = self._values[step.horizon]
        if nuisance.family == "outcome":
            coding = codings[step.horizon]
            predictions = self._outcomes.with_settled_arms(step.horizon, coding.low + coding.span * predictions)
        if step.nuisance in self._needed:
            self._earlier[step.fold, step.horizon][step.nuisance] = predictions
            if nuisance.cause is not None:
                return
            held_out = self._fold[rows] == step.fold
            rows = rows[held_out]
            predictions = predictions[held_out]
        if step.nuisance not in values:
            shape = predictions.shape[1:]
            if nuisance.per_outcome_study:
                shape += (self._sample.rows.n_studies,)
            values[step.nuisance] = np.empty((self._row_count(step), *shape))
        where = (rows, slice(None), step.outcome_study) if nuisance.per_outcome_study else rows
        values[step.nuisance][where] = predictions

    def finish(self) -> CrossFit:
        # A checkpoint may have supplied every regression that would have asked for these.
        for fold in self._folds:
            self._outcomes.of_fold(fold, self._earlier[fold, _FOR_ALL])
        shared = self._values[_FOR_ALL]
        responses = tuple(map(self._response, self._responses))
        if "censoring_hazard" in self._nuisances:
            shared["censoring_hazard"] = self._outcomes.uncensored
        if self._additive:
            shares = shares_treated(self._sample.rows)
            shared["treatment"] = np.where(np.isin(shares, (0, 1)), shares, shared["treatment"])
        own = responses[own_response(self._plan.settings)]
        values = shared | own.predictions
        return CrossFit(
            imputation=self._imputation,
            repeat=self._repeat,
            fold=read_only(self._fold),
            outcome=own.outcome,
            predictions={name: read_only(values[name]) for name in NUISANCES if name in values},
            follow_up=self._sample.follow_up,
            responses=responses,
        )

    def _response(self, position: int) -> Response:
        values = self._values[position]
        rows = self._sample.rows
        if self._additive:
            by_arm = values.get("outcome", values["integrated_outcome"])
            values = values | {"outcome": by_arm[np.arange(len(rows)), rows.treatment]}
        elif not self._sample.mediators:
            by_arm = values["outcome"]
            values = {"integrated_outcome": by_arm[..., None], "outcome": by_arm[np.arange(len(rows)), rows.treatment]}
        predictions = {name: read_only(array) for name, array in values.items()}
        return Response(read_only(self._outcomes.held_out[position]), predictions)

    def _predicted(self, step: Step) -> Ints:
        return np.flatnonzero((self._fold[: self._row_count(step)] == step.fold) | (step.nuisance in self._needed))

    def _row_count(self, step: Step) -> int:
        return len(self._fold if self._nuisances[step.nuisance].for_everyone else self._sample.rows)
