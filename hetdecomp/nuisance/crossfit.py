"""Carrying out a plan: impute, then run every regression of every pass, in parallel."""

import os
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from hetdecomp.arguments import check_n_jobs
from hetdecomp.data.balance import balance_table
from hetdecomp.data.description import describe_columns
from hetdecomp.data.imputation import impute
from hetdecomp.data.sample import Sample
from hetdecomp.nuisance.analysis import STEP_COLUMNS, Analysis
from hetdecomp.nuisance.checkpoint import Checkpoint
from hetdecomp.nuisance.plan import Plan
from hetdecomp.nuisance.predictions import NUISANCES
from hetdecomp.nuisance.regression import Learnt, Regression
from hetdecomp.nuisance.split import Split, Step
from hetdecomp.nuisance.workers import choose_workers
from hetdecomp.parallel import run_jobs
from hetdecomp.progress import Progress

# Separate the streams of random numbers that one seed starts.
_IMPUTATION_STREAM, _LEARNER_STREAM = 1, 2

# Imputation, repeat and step.
_Job = tuple[int, int, Step]


def fit_nuisances(
    plan: Plan,
    *,
    n_jobs: int | None = -1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Analysis:
    check_n_jobs(n_jobs)
    settings = plan.settings
    samples = _completed_samples(plan, n_jobs)
    store = None
    if checkpoint is not None:
        inputs = (
            samples,
            plan.folds,
            plan.known_treatment,
            settings,
            [list(x.items()) for x in plan.libraries.values()],
        )
        store = Checkpoint(checkpoint, inputs, [each for x in plan.libraries.values() for each in x.values()])

    # Imputations share folds and seeds, so that they differ by what was imputed and by nothing else.
    splits = {
        (imputation, repeat): Split(
            sample,
            fold,
            plan.libraries,
            settings.control,
            (settings.seed, _LEARNER_STREAM, repeat),
            plan.known_treatment,
        )
        for imputation, sample in enumerate(samples)
        for repeat, fold in enumerate(plan.folds)
    }
    rounds = [
        [(*key, step) for key, split in splits.items() for step in steps(split)]
        for steps in (Split.first_steps, Split.second_steps)
    ]
    n_jobs, prefer = choose_workers(plan, n_jobs, max(map(len, rounds)))
    learners, notes = [], []
    with Progress("Fitting", sum(map(len, rounds)), progress) as bar:
        for jobs in rounds:
            for (imputation, repeat, step), learnt in _run(jobs, splits, store, n_jobs, prefer):
                splits[imputation, repeat].record(step, learnt.predictions)
                outcome_study = -1 if step.outcome_study is None else step.outcome_study
                where = (step.nuisance, imputation, repeat, step.fold, outcome_study)
                learners += [(*where, *row) for row in zip(learnt.learners, learnt.weights, learnt.risks, strict=True)]
                notes += [(*where, note) for note in learnt.notes]
                bar.advance()

    return Analysis(
        settings=settings,
        rows=plan.sample.rows,
        cross_fits=tuple(split.finish(*key) for key, split in splits.items()),
        columns=describe_columns(plan.sample),
        balance=balance_table(plan.sample),
        learners=_step_table(learners, ["learner", "weight", "risk"]),
        learner_notes=_step_table(notes, ["note"]),
        notes=plan.notes,
    )


def _completed_samples(plan: Plan, n_jobs: int | None) -> list[Sample]:
    count = plan.settings.imputations
    if not count:
        return [plan.sample]
    seeds = np.random.SeedSequence([plan.settings.seed, _IMPUTATION_STREAM]).spawn(count)
    done = dict(run_jobs(enumerate(partial(impute, plan.sample, seed) for seed in seeds), n_jobs))
    return [done[imputation] for imputation in range(count)]


def _run(
    jobs: list[_Job], splits: dict[tuple[int, int], Split], store: Checkpoint | None, n_jobs: int | None, prefer: str
) -> Iterator[tuple[_Job, Learnt]]:
    remaining = []
    for job in jobs:
        saved = store.load(_file_name(job)) if store else None
        if saved is None:
            remaining.append(job)
        else:
            yield job, saved

    def regressions() -> Iterator[tuple[_Job, Regression]]:
        for imputation, repeat, step in remaining:
            yield (imputation, repeat, step), splits[imputation, repeat].regression(step)

    for job, learnt in run_jobs(regressions(), n_jobs, prefer) if remaining else ():
        if store:
            store.save(_file_name(job), learnt)
        yield job, learnt


def _file_name(job: _Job) -> str:
    imputation, repeat, step = job
    return f"{imputation}-{repeat}-{step.fold}-{step.nuisance}-{step.outcome_study or 0}"


def _step_table(records: list[tuple], columns: list[str]) -> pd.DataFrame:
    """In a fixed order, whichever job finished first."""
    records = sorted(records, key=lambda record: (NUISANCES.index(record[0]), *record[1 : len(STEP_COLUMNS)]))
    return pd.DataFrame(records, columns=[*STEP_COLUMNS, *columns])
