"""Carrying out a plan: impute, then run every regression of every pass, in parallel."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd

from hetdecomp.data.balance import balance_table
from hetdecomp.data.sample import Sample
from hetdecomp.imputation.chained import impute
from hetdecomp.nuisance.analysis import Analysis
from hetdecomp.nuisance.basis import Basis, basis_of
from hetdecomp.nuisance.plan import Plan
from hetdecomp.nuisance.regression import Learnt, Regression
from hetdecomp.nuisance.schedule import Schedule
from hetdecomp.nuisance.sharing import samples_fitted
from hetdecomp.nuisance.split import Split, Step
from hetdecomp.nuisance.table import NUISANCES
from hetdecomp.nuisance.workers import choose_workers
from hetdecomp.support.checkpoint import Checkpoint
from hetdecomp.support.parallel import on_one_thread, run_jobs
from hetdecomp.support.progress import Progress
from hetdecomp.support.second_process import move_on

# Separates the imputations' random numbers from the learners'.
_IMPUTATION_STREAM = 1


def fit_nuisances(plan: Plan, meanwhile: Callable[[], object] = lambda: None) -> Analysis:
    """``meanwhile`` is called after each regression, while any other workers are still busy."""
    samples = _completed_samples(plan)
    store = _checkpoint(plan, samples)
    n_fitted = samples_fitted(plan, len(samples))
    splits: dict[tuple[int, int], Split] = {}
    for (imputation, sample), repeat in product(enumerate(samples), range(len(plan.folds))):
        leader = None if imputation < n_fitted else splits[imputation % n_fitted, repeat]
        splits[imputation, repeat] = Split(plan, sample, imputation, repeat, leader)
    fitted = [split for (imputation, _), split in splits.items() if imputation < n_fitted]
    rounds = [list(chain(*steps)) for steps in zip(*(split.rounds() for split in fitted), strict=True)]
    workers = choose_workers(plan, max(map(len, rounds)))

    def regression(step: Step) -> Regression:
        return splits[step.imputation, step.repeat].regression(step)

    steps = list(chain(*rounds))
    schedule = Schedule(rounds, is_needed=fitted[0].is_needed)
    learners = []
    notes = []
    balance = cache(partial(balance_table, _unshared(plan.sample), gaps=not plan.settings.is_additive))
    bases = cache(partial(_bases, samples))
    with Progress("Fitting", len(steps), plan.request.progress) as bar:
        for step, learnt in chain(_saved(steps, store), _run(schedule, regression, store, workers)):
            splits[step.imputation, step.repeat].record(step, learnt)
            schedule.finish(step)
            scores = zip(*(learnt[name].tolist() for name in ("learners", "weights", "risks")), strict=True)
            learners += [(step, row) for row in scores]
            notes += [(step, note) for note in learnt["notes"].tolist()]
            bar.update()
            # While the workers are busy, and not after them.
            balance()
            bases()
            meanwhile()
    move_on()

    return Analysis(
        settings=plan.settings,
        rows=plan.sample.rows,
        cross_fits=tuple(split.finish() for split in splits.values()),
        columns=plan.columns,
        balance=balance(),
        learners=_step_table(learners, ["learner", "weight", "risk"]),
        learner_notes=_step_table(notes, ["note", "learner", "code", "remark"]),
        notes=plan.notes,
        baseline=plan.baseline,
        exclusions=pd.DataFrame(plan.sample.exclusions),
        samples=tuple(samples),
        traits=plan.traits,
        bases=bases(),
    )


def _bases(samples: list[Sample]) -> tuple[Basis, ...]:
    """On one thread, so that the rounding is the same whether or not a job is running."""
    with on_one_thread():
        return tuple(basis_of(_unshared(sample)) for sample in samples)


def _unshared(sample: Sample) -> Sample:
    """With caches of its own. Filling the sample's would break a thread that is sending it to a worker."""
    return replace(sample, rows=replace(sample.rows))


def _checkpoint(plan: Plan, samples: list[Sample]) -> Checkpoint | None:
    if plan.request.checkpoint is None:
        return None
    libraries = [list(library.items()) for library in plan.libraries.values()]
    inputs = (samples, plan.folds, plan.settings, libraries)
    return Checkpoint(plan.request.checkpoint, inputs, [learner for _, learner in chain(*libraries)])


def _completed_samples(plan: Plan) -> list[Sample]:
    count = plan.settings.imputations
    samples = list(plan.completed) or [plan.sample] * max(count, 1)
    if not count or plan.settings.missing != "impute":
        return samples
    seeds = np.random.SeedSequence([plan.settings.seed, _IMPUTATION_STREAM]).spawn(count)
    jobs = (partial(impute, sample, seed) for sample, seed in zip(samples, seeds, strict=True))
    done = dict(run_jobs(enumerate(jobs), plan.request.n_jobs))
    return [done[imputation] for imputation in range(count)]


def _saved(steps: list[Step], store: Checkpoint | None) -> Iterator[tuple[Step, Learnt]]:
    for step in steps:
        learnt = store.load(_key(step)) if store else None
        if learnt:
            yield step, learnt


def _run(
    schedule: Schedule,
    regression: Callable[[Step], Regression],
    store: Checkpoint | None,
    workers: tuple[int | None, str],
) -> Iterator[tuple[Step, Learnt]]:
    """Each remaining step with what it learnt, as they finish."""
    while schedule.has_waiting:
        jobs = ((step, regression(step)) for step in schedule.ready())
        for step, learnt in run_jobs(jobs, *workers):
            if store:
                store.save(_key(step), learnt)
            yield step, learnt


def _key(step: Step) -> str:
    return "-".join(map(str, step))


def _step_table(records: list[tuple[Step, Any]], columns: list[str]) -> pd.DataFrame:
    """Each step's fields and then its ``columns``, in a fixed order, whichever job finished first."""

    def order(record: tuple[Step, Any]) -> tuple[int, Step]:
        step, _ = record
        return list(NUISANCES).index(step.nuisance), step

    rows = [(*step, *values) for step, values in sorted(records, key=order)]
    return pd.DataFrame(rows, columns=[*Step._fields, *columns])
