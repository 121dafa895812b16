"""Is there enough data in every study and arm, and not absurdly much of anything?"""

import numpy as np

from hetdecomp.data import limits
from hetdecomp.data.sample import Rows, Sample
from hetdecomp.errors import HetdecompError
from hetdecomp.support.wording import listed, studies_named

# Below this many rows in an arm, or clusters in a study, standard errors rest on very little.
_FEW_ROWS = 15
_FEW_CLUSTERS = 10
# Weights are noted when they leave a study less than this share of its rows, and fewer than this many.
_EFFECTIVE_SHARE = 0.2
_AMPLE_ROWS = 500
# A few families may straddle two sites; numbering that starts again shares far more.
_SHARED_CLUSTERS = 0.1
_LEAVE_OUT = "by naming them in `exclude_studies`"


def check_arms(sample: Sample, folds: int, notes: list[str]) -> None:
    rows, roles = sample.rows, sample.roles
    sizes = rows.arm_totals(~sample.outcome.missing).astype(int)

    def described(studies: np.ndarray, counts: np.ndarray) -> str:
        each = (f"{studies_named([rows.studies[s]])} ({counts[s, 1]} treated, {counts[s, 0]} control)" for s in studies)
        return listed(each, limits.MAX_STUDIES)

    needed = max(folds, 2)
    too_small = np.flatnonzero(sizes.min(axis=1) < needed)
    if len(too_small):
        one_armed = (sizes.min(axis=1) == 0).any()
        cause = "need both arms, with" if one_armed else "are too small: each needs"
        fewer_folds = "" if one_armed or sizes.min() < 2 else f", or pass folds={sizes.min()}"
        raise HetdecompError(
            f"Studies in {roles.study!r} {cause} at least {needed} rows with an outcome in each arm of "
            f"{roles.treatment!r} for folds={folds}. Too few rows: {described(too_small, sizes)}. "
            f"Leave these out {_LEAVE_OUT}, or merge them{fewer_folds}."
        )
    if sizes.min() < _FEW_ROWS:
        notes.append(
            f"An arm has fewer than {_FEW_ROWS} outcomes in "
            f"{studies_named(rows.studies[s] for s in np.flatnonzero(sizes.min(axis=1) < _FEW_ROWS))}: "
            "intervals that involve them may be too narrow, and their noise weighs on τ²."
        )
    if rows.cluster is not None:
        clusters = _clusters_by(rows, rows.arm, 2 * rows.n_studies).reshape(-1, 2)
        if clusters.min() < 2:
            raise HetdecompError(
                f"Each arm of each study needs at least 2 clusters of {roles.cluster!r}, or its variance cannot "
                f"be estimated. Too few clusters: {described(np.flatnonzero(clusters.min(axis=1) < 2), clusters)}. "
                f"Use a finer cluster column, or leave these studies out {_LEAVE_OUT}."
            )
        if rows.cluster.max() + 1 < folds:
            raise HetdecompError(
                f"Column {roles.cluster!r} has {rows.cluster.max() + 1} clusters, too few for folds={folds}. "
                "Use fewer folds."
            )
        few = np.flatnonzero(_clusters_by(rows, rows.study, rows.n_studies) < _FEW_CLUSTERS)
        if len(few):
            notes.append(
                f"There are fewer than {_FEW_CLUSTERS} clusters of {roles.cluster!r} in "
                f"{studies_named(rows.studies[s] for s in few)}: standard errors and the tests of τ² are rough."
            )
        _note_shared_clusters(sample, notes)
    _note_uneven_weights(sample, notes)
    _note_constant_arms(sample, notes)


def check_size(sample: Sample, n_fits: int) -> None:
    """``n_fits`` is repeats × imputations × horizons."""
    n_rows, n_studies = len(sample.rows), sample.rows.n_studies
    predictors = (*sample.covariates, *sample.mediators)
    products = n_studies * max(1, sum(column.width for column in sample.mediators))
    width = sum(column.width for column in predictors) + n_studies + 1 + products
    if width > limits.MAX_DESIGN_COLUMNS or width * n_rows > limits.MAX_DESIGN_VALUES:
        widest = sorted(predictors, key=lambda column: -column.width)[:3]
        raise HetdecompError(
            f"The regressions would have {width:,} columns and {n_rows:,} rows; the limits are "
            f"{limits.MAX_DESIGN_COLUMNS:,} columns and {limits.MAX_DESIGN_VALUES:,} values. The widest are "
            f"{listed(f'{column.name!r} ({column.width})' for column in widest)}, and each mediator column "
            "counts once a study. Group their categories, or use fewer columns."
        )
    stored = 2 * n_rows * n_studies * (n_studies if sample.mediators else 1) * n_fits
    if stored > limits.MAX_STORED_PREDICTIONS:
        raise HetdecompError(
            f"{n_rows:,} rows in {n_studies} studies, fitted {n_fits} times, need {stored * 8 / 1e9:.0f} GB of "
            f"predictions; the limit is {limits.MAX_STORED_PREDICTIONS * 8 / 1e9:.0f} GB. Check that "
            f"{sample.roles.study!r} is the study, merge small studies, or use fewer repeats, imputations or horizons."
        )


def _clusters_by(rows: Rows, group: np.ndarray, n_groups: int) -> np.ndarray:
    assert rows.cluster is not None
    return np.bincount(np.unique(rows.cluster * n_groups + group) % n_groups, minlength=n_groups)


def _note_shared_clusters(sample: Sample, notes: list[str]) -> None:
    rows, roles = sample.rows, sample.roles
    assert rows.cluster is not None
    cluster, study = np.divmod(np.unique(rows.cluster * rows.n_studies + rows.study), rows.n_studies)
    shared = np.bincount(cluster) > 1
    if (np.bincount(study, shared[cluster]) > _SHARED_CLUSTERS * np.bincount(study)).any():
        notes.append(
            f"{shared.sum():,} of the {len(shared):,} cluster ids in {roles.cluster!r} occur in more than one study. "
            "Each was read as one cluster that those studies share. If each study numbers its own clusters, there are "
            f"really {len(cluster):,}, and the standard errors are off: make the ids unique, for example by joining "
            f"{roles.study!r} and {roles.cluster!r} in a new column, and give that as `cluster`."
        )


def _note_uneven_weights(sample: Sample, notes: list[str]) -> None:
    rows = sample.rows
    sizes = np.bincount(rows.study)
    effective = np.bincount(rows.study, rows.weights) ** 2 / np.bincount(rows.study, rows.weights**2)
    if (effective < np.minimum(_EFFECTIVE_SHARE * sizes, _AMPLE_ROWS)).any():
        each = (
            f"{effective[s]:,.0f} of {sizes[s]:,} rows in {studies_named([rows.studies[s]])}"
            for s in np.argsort(effective / sizes, kind="stable")
        )
        notes.append(
            f"A few rows hold much of the survey weight in {sample.roles.weights!r}: the effective sample size is "
            f"{listed(each)}. The estimates rest on those few rows, and their intervals may be too narrow. Check the "
            "largest weights for errors, and see whether the results hold when they are trimmed."
        )


def _note_constant_arms(sample: Sample, notes: list[str]) -> None:
    rows, observed = sample.rows, ~sample.outcome.missing
    arm = rows.arm
    constant = [
        f"the {('control', 'treated')[code % 2]} arm of {studies_named([rows.studies[code // 2]])}"
        for code in range(2 * rows.n_studies)
        if np.ptp(sample.outcome.values[observed & (arm == code)]) == 0
    ]
    if constant:
        notes.append(
            f"The outcome {sample.roles.outcome!r} takes a single value in {listed(constant)}: "
            "standard errors that involve them are too small."
        )
