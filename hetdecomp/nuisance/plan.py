"""Everything that is checked and decided before the first model is fitted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hetdecomp.arguments import one_of, whole_number
from hetdecomp.arrays import Floats, Ints
from hetdecomp.control import Control, clip_for, inner_folds_for
from hetdecomp.data.checks import check_arms, check_size
from hetdecomp.data.missing import STRATEGIES
from hetdecomp.data.prepare import prepare_sample
from hetdecomp.data.roles import as_frame, find_roles
from hetdecomp.data.sample import Sample
from hetdecomp.data.treatment_probability import known_probabilities
from hetdecomp.errors import HetdecompError
from hetdecomp.frozen import FrozenMapping
from hetdecomp.nuisance.folds import split_rows
from hetdecomp.nuisance.library import Library, libraries_by_nuisance, needed_nuisances
from hetdecomp.settings import Settings
from hetdecomp.versions import installed_versions

DEFAULT_IMPUTATIONS = 5
_WEIGHT_UNITS_APART = 10


@dataclass(frozen=True)
class Plan:
    """``folds`` holds one (n,) assignment a repeat. ``notes`` says what was dropped, merged or assumed."""

    sample: Sample
    settings: Settings
    libraries: dict[str, Library]
    folds: tuple[Ints, ...]
    known_treatment: Floats | None
    notes: tuple[str, ...]


def make_plan(
    data: pd.DataFrame,
    *,
    learners: Any = None,
    folds: int = 5,
    repeats: int = 1,
    seed: int | None = 0,
    missing: str = "error",
    imputations: int | None = None,
    treated: Any = None,
    event: Any = None,
    categorical: Any = None,
    studies: Any = None,
    exclude_studies: Any = None,
    treatment_probability: Any = None,
    control: Control | None = None,
    **roles: Any,
) -> Plan:
    """The arguments are those of `theta`."""
    data = as_frame(data)
    control = Control() if control is None else control
    if not isinstance(control, Control):
        raise HetdecompError(f"control must be a hd.Control(...); got {control!r}.")
    folds, repeats = whole_number("folds", folds, 1), whole_number("repeats", repeats, 1)
    if folds == 1 and repeats > 1:
        raise HetdecompError("repeats draws new folds, and folds=1 has none. Use at least 2 folds, or repeats=1.")
    seed = int(np.random.default_rng().integers(2**31)) if seed is None else whole_number("seed", seed, 0)
    one_of("missing", missing, STRATEGIES)
    if imputations is not None and missing != "impute":
        raise HetdecompError(f'imputations applies only with missing="impute"; got missing={missing!r}.')
    imputations = DEFAULT_IMPUTATIONS if imputations is None else whole_number("imputations", imputations, 1)

    notes: list[str] = []
    sample = prepare_sample(
        data,
        find_roles(data, **roles),
        notes,
        missing=missing,
        treated=treated,
        event=event,
        categorical=categorical,
        studies=studies,
        exclude_studies=exclude_studies,
    )
    if sample.roles.weights is not None and control.rescale_weights:
        sample = replace(sample, rows=sample.rows.rescaled())
    elif (units := sample.rows.mean_weights).max() > _WEIGHT_UNITS_APART * units.min():
        notes.append(
            f"The weights in {sample.roles.weights!r} are {units.max() / units.min():,.0f} times as large in one study "
            "as in another, so that study dominates every model and the intervals may be far too narrow. Give the "
            "weights the same mean in every study, or use hd.Control.paper(rescale_weights=True)."
        )
    if missing != "impute" or not any(column.missing.any() for column in sample.measurements):
        imputations = 0
    if imputations == 1:
        notes.append(
            "Missing values were imputed once, so the standard errors are too small: they treat imputed values "
            "as observed. Use several imputations for inference."
        )
    check_arms(sample, folds, notes)
    check_size(sample, repeats * max(imputations, 1))
    known = None
    if treatment_probability is not None:
        known = known_probabilities(treatment_probability, data, sample.rows, notes)
    nuisances = needed_nuisances(sample, known_treatment=known is not None, weight_missing=missing == "weight")
    libraries = libraries_by_nuisance(learners, nuisances)

    n_rows = len(sample.rows)
    settings = Settings(
        roles=sample.roles,
        treatment_labels=sample.treatment_labels,
        outcome_labels=sample.outcome_labels,
        learners=FrozenMapping({name: tuple(map(str, library)) for name, library in libraries.items()}),
        folds=folds,
        repeats=repeats,
        seed=seed,
        missing=missing,
        imputations=imputations,
        control=replace(control, clip=clip_for(control, n_rows) or None, inner_folds=inner_folds_for(control, n_rows)),
        rows_given=len(data),
        versions=FrozenMapping(installed_versions()),
    )
    fold_seeds = np.random.SeedSequence(seed).generate_state(repeats) >> 1
    assignments = tuple(split_rows(sample, folds, int(fold_seed)) for fold_seed in fold_seeds)
    return Plan(sample, settings, libraries, assignments, known, tuple(notes))
