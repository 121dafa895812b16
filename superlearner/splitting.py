"""Turn the ``folds`` argument (a number, a splitter or a list of splits) into checked splits."""

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np

from superlearner.errors import check_integer
from superlearner.folds import Split
from superlearner.task import Task


def make_splits(folds: Any, task: Task) -> list[Split]:
    if isinstance(folds, str) or not (hasattr(folds, "split") or isinstance(folds, Iterable)):
        check_integer("folds", folds, 2)
        return task.splits(int(folds))
    if hasattr(folds, "split"):
        if getattr(folds, "random_state", 0) is None:
            folds = copy(folds)
            folds.random_state = task.seed
        y = task.y.argmax(axis=1) if task.family == "multinomial" else task.y
        folds = folds.split(task.design.matrix, y, task.groups)
    positions = np.arange(len(task))
    try:
        splits = [(positions[np.asarray(first)], positions[np.asarray(second)]) for first, second in folds]
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(f"folds must give pairs of (training rows, validation rows): {error}") from error
    if not splits:
        raise ValueError("folds gave no splits. A generator is used up by one fit; pass a list.")
    units = positions if task.groups is None else task.groups
    for training, validation in splits:
        if not task.weights[training].any() or not len(validation):
            raise ValueError("folds gave a split without training rows or without validation rows.")
        if np.isin(units[validation], units[training]).any():
            if task.groups is None:
                raise ValueError("folds puts a row on both sides of a split.")
            raise ValueError("folds puts a group on both sides of a split. Use a number, or GroupKFold.")
    return splits
