"""Multiple imputation by chained equations, keeping what differs between studies and arms.

A model pooled over studies or arms would erase the heterogeneity that we go on to measure. So each
column is modelled in layers, each an offset to the next: one regression for each arm, with an intercept for
each study; a shrunken departure from it for each study; and a random intercept for each cluster.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from hetdecomp.arrays import Floats, Ints, Mask
from hetdecomp.data.columns import Column
from hetdecomp.data.posterior import draw_cluster_effects, draw_coefficients
from hetdecomp.data.sample import Rows, Sample

_SWEEPS = 8
_DONORS = 10
# Prior standard deviations of a slope on standardised predictors, in logits or outcome SDs.
_ARM_SPREAD = 2.5
_STUDY_SPREAD = 0.5


def impute(sample: Sample, seed: np.random.SeedSequence) -> Sample:
    """One completed data set. Every imputed value is one that its column already holds."""
    random = np.random.default_rng(seed)
    rows, columns = sample.rows, list(sample.measurements)
    gaps = {j: column.missing for j, column in enumerate(columns) if column.missing.any()}
    for j, missing in gaps.items():
        values = columns[j].values.copy()
        values[missing] = random.choice(values[~missing], missing.sum())
        columns[j] = replace(columns[j], values=values)

    blocks = [_standardized(column.indicators()) for column in columns]
    # Survey weights may say something about a value that the other columns do not.
    design = _standardized(np.log(rows.weights)[:, None])
    for _ in range(_SWEEPS if len(gaps) > 1 else 1):
        for j, missing in gaps.items():
            predictors = np.hstack([design, *blocks[:j], *blocks[j + 1 :]])
            columns[j] = _redraw(columns[j], missing, predictors, rows, random)
            blocks[j] = _standardized(columns[j].indicators())

    n_covariates = len(sample.covariates)
    return replace(
        sample,
        covariates=tuple(columns[:n_covariates]),
        mediators=tuple(columns[n_covariates:-1]),
        outcome=columns[-1],
    )


def _redraw(column: Column, missing: Mask, predictors: Floats, rows: Rows, random: np.random.Generator) -> Column:
    values = column.values.copy()
    support = np.unique(values[~missing])
    if column.levels is not None or len(support) <= 2:
        # One yes-or-no question a level, among the rows that no earlier level has claimed.
        undecided, at_risk = missing.copy(), ~missing
        for level in support[:-1]:
            is_level = column.values == level
            chance = expit(_draw_predictor(is_level * 1.0, at_risk, predictors, rows, random, logistic=True))
            claimed = undecided & (random.random(len(values)) < chance)
            values[claimed] = level
            undecided &= ~claimed
            at_risk &= ~is_level
        values[undecided] = support[-1]
    else:
        center, spread = values[~missing].mean(), values[~missing].std()
        target = (values - center) / spread
        mean = _draw_predictor(target, ~missing, predictors, rows, random, logistic=False)
        donors = _donors(mean, missing, rows, random)
        drawn = center + spread * (mean[missing] + target[donors] - mean[donors])
        values[missing] = support[np.searchsorted((support[:-1] + support[1:]) / 2, drawn)]
    return replace(column, values=values)


def _draw_predictor(
    target: Floats,
    known: Mask,
    predictors: Floats,
    rows: Rows,
    random: np.random.Generator,
    *,
    logistic: bool,
) -> Floats:
    """(n,) one posterior draw of the linear predictor of ``target``, learnt from the ``known`` rows."""
    with_studies = np.hstack([rows.study[:, None] == rows.appearance_order, predictors])
    with_intercept = np.hstack([np.ones((len(rows), 1)), predictors])
    linear = np.zeros(len(rows))

    def add_layer(members: Mask, design: Floats, spread: float, n_intercepts: int) -> None:
        spreads = np.where(np.arange(design.shape[1]) < n_intercepts, 2 * _ARM_SPREAD, spread)
        fit = members & known
        coefficients = draw_coefficients(design[fit], target[fit], linear[fit], spreads, logistic, random)
        linear[members] += design[members] @ coefficients

    for treated in (0, 1):
        arm = rows.treatment == treated
        add_layer(arm, with_studies, _ARM_SPREAD, rows.n_studies)
        for study in rows.appearance_order:
            add_layer(arm & (rows.study == study), with_intercept, _STUDY_SPREAD, 1)
    if rows.cluster is not None:
        linear += draw_cluster_effects(target, linear, known, rows.cluster, logistic, random)
    return linear


def _donors(mean: Floats, missing: Mask, rows: Rows, random: np.random.Generator) -> Ints:
    """For each missing row, an observed row of the same study and arm with a similar prediction."""
    donor = np.zeros(len(mean), dtype=np.intp)
    chance, arm = random.random(len(mean)), rows.arm
    for code in np.unique(arm[missing]):
        needy = np.flatnonzero(missing & (arm == code))
        pool = np.flatnonzero(~missing & (arm == code))
        if len(pool) < _DONORS:
            pool = np.flatnonzero(~missing)
        pool = pool[np.argsort(mean[pool], kind="stable")]
        # The window grows with the pool, or a few residuals at its edge would serve many rows.
        width = min(len(pool), max(_DONORS, len(pool) // 4))
        start = np.clip(np.searchsorted(mean[pool], mean[needy]) - width // 2, 0, len(pool) - width)
        donor[needy] = pool[start + (chance[needy] * width).astype(np.intp)]
    return donor[missing]


def _standardized(block: Floats) -> Floats:
    varying = block[:, np.ptp(block, axis=0) > 0]
    return (varying - varying.mean(axis=0)) / varying.std(axis=0)
