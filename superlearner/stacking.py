"""The Super Learner algorithm: cross-validate every learner, weigh them, and refit them on all rows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from superlearner.encoding import Design
from superlearner.errors import AllLearnersFailedError
from superlearner.folds import Split
from superlearner.learners.base import Learner, Model, SelfTuningLearner
from superlearner.metalearners import mean_and_error, row_losses, solve_weights
from superlearner.task import Task, is_constant
from superlearner.training import constant_model, follows_family, train

ALL_ZERO = "NNLS gave every learner weight 0, so this one, which has the lowest risk, is used alone"


@dataclass
class Candidate:
    """One learner's record. ``held_out`` has its predictions for each split's validation rows, in turn."""

    label: str
    learner: Any
    held_out: np.ndarray | None = None
    setting: Any = None
    model: Model | None = None
    weight: float = 0.0
    risk: float = np.nan
    risk_error: float = np.nan
    seconds: float = 0.0
    errors: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def notes(self) -> list[str]:
        failures = [f"failed and was left out: {error}" for error in dict.fromkeys(self.errors)]
        return failures + list(dict.fromkeys(self.remarks))


@dataclass
class _Attempt:
    value: Any
    error: str | None
    notes: list[str]
    seconds: float


def stack(
    library: dict[str, Any],
    task: Task,
    splits: list[Split],
    metalearner: str,
    refit_all: bool,
    n_jobs: int | None,
) -> list[Candidate]:
    """Without splits, the library's only learner is fitted and gets weight 1."""
    candidates = [Candidate(label, learner) for label, learner in library.items()]
    rows = np.concatenate([validation for _, validation in splits]) if splits else np.arange(0)
    y, weights = task.y[rows], task.weights[rows]
    with _workers(n_jobs, task) as run:
        if splits:
            _cross_validate(candidates, task, splits, run)
        for each in candidates:
            if each.held_out is not None:
                losses = row_losses(each.held_out, y, metalearner)
                groups = None if task.groups is None else task.groups[rows]
                each.risk, each.risk_error = mean_and_error(losses, weights, groups)
        while True:
            working = _weigh(candidates, y, weights, metalearner)
            # Other people's learners are always refitted, so that a failure on all rows never goes unseen.
            due = [
                each
                for each in working
                if each.model is None and (each.weight > 0 or refit_all or not isinstance(each.learner, Learner))
            ]
            for each, model in zip(due, run([(each, partial(_refit, each)) for each in due]), strict=True):
                each.model = model
            if not any(each.errors for each in due):
                return candidates


Jobs = list[tuple[Candidate, Callable[[Task], Any]]]


@contextmanager
def _workers(n_jobs: int | None, task: Task) -> Iterator[Callable[[Jobs], list[Any]]]:
    """A function that runs jobs, books their time, notes and errors, and returns their values."""
    n_workers = 1 if n_jobs is None else effective_n_jobs(n_jobs)

    def run(jobs: Jobs) -> list[Any]:
        if n_workers == 1:
            attempts = [_attempt(job, task) for _, job in jobs]
        else:
            attempts = Parallel(n_workers, prefer="threads")(delayed(_attempt)(job, task) for _, job in jobs)
        for (candidate, _), attempt in zip(jobs, attempts, strict=True):
            candidate.seconds += attempt.seconds
            candidate.remarks += attempt.notes
            if attempt.error is not None:
                candidate.errors.append(attempt.error)
        return [attempt.value for attempt in attempts]

    if n_workers == 1:
        yield run
    else:
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):
            yield run


def _attempt(job: Callable[[Task], Any], task: Task) -> _Attempt:
    task, start = replace(task, notes=[]), perf_counter()
    try:
        value, error = job(task), None
    except Exception as raised:
        value, error = None, f"{type(raised).__name__}: {raised}"
    return _Attempt(value, error, task.notes, perf_counter() - start)


def _cross_validate(
    candidates: list[Candidate], task: Task, splits: list[Split], run: Callable[[Jobs], list[Any]]
) -> None:
    jobs: Jobs = []
    for each in candidates:
        if _shares_folds(each.learner, task, splits):
            jobs.insert(0, (each, partial(_tune, each.learner, splits)))  # long jobs first
        else:
            jobs += [(each, partial(_validate, each.learner, split)) for split in splits]
    values = run(jobs)
    for each in candidates:
        if not each.errors:
            own = [value for (owner, _), value in zip(jobs, values, strict=True) if owner is each]
            each.held_out, each.setting = np.concatenate([predicted for predicted, _ in own]), own[0][1]


def _shares_folds(learner: Any, task: Task, splits: list[Split]) -> bool:
    if not isinstance(learner, SelfTuningLearner) or learner._fixed_setting() is not None:
        return False
    can_learn = task.design.matrix.shape[1] > 0 and not is_constant(task.y[task.weights > 0])
    # Overlapping validation sets would let a row's own outcome choose its setting.
    disjoint = np.bincount(np.concatenate([validation for _, validation in splits])).max() == 1
    return follows_family(learner, task.family) and can_learn and len(splits) > 1 and disjoint


def _validate(learner: Any, split: Split, task: Task) -> tuple[np.ndarray, None]:
    training, validation = split
    return checked_predictions(train(learner, task.take(training)), task.design.take(validation)), None


def _tune(learner: SelfTuningLearner, splits: list[Split], task: Task) -> tuple[np.ndarray, Any]:
    tuned = learner._tune(task, splits)
    held_out = list(tuned.held_out)
    for k, (training, validation) in enumerate(splits):
        constant = constant_model(task.y[training[task.weights[training] > 0]], task)
        if constant is not None:
            held_out[k] = constant.predict(task.design.take(validation))
    return _finite(np.concatenate(held_out)), tuned.setting


def _refit(candidate: Candidate, task: Task) -> Model:
    model = train(candidate.learner, task, candidate.setting)
    if not isinstance(candidate.learner, Learner) or hasattr(candidate.learner, "learner"):
        checked_predictions(model, task.design)
    return model


def checked_predictions(model: Model, design: Design) -> np.ndarray:
    return _finite(model.predict(design))


def _finite(predicted: np.ndarray) -> np.ndarray:
    if not np.isfinite(predicted).all():
        raise ValueError("it predicted NaN or infinite values")
    return predicted


def _weigh(candidates: list[Candidate], y: np.ndarray, weights: np.ndarray, metalearner: str) -> list[Candidate]:
    """Set every weight, and return the candidates that have not failed."""
    for each in candidates:
        each.weight = 0.0
        each.remarks = [remark for remark in each.remarks if remark != ALL_ZERO]
    working = [each for each in candidates if not each.errors]
    if not working:
        messages = "".join(f"\n  {each.label}: {each.errors[0]}" for each in candidates)
        raise AllLearnersFailedError(f"All learners failed.{messages}")
    held_out = [each.held_out for each in working if each.held_out is not None]
    if not held_out:
        working[0].weight = 1.0
        return working
    risks = np.array([each.risk for each in working])
    solution = solve_weights(metalearner, np.array(held_out), y, weights, risks)
    if not solution.any():
        solution[np.argmin(risks)] = 1
        working[np.argmin(risks)].remarks.append(ALL_ZERO)
    for each, weight in zip(working, solution, strict=True):
        each.weight = float(weight)
    return working
