"""One estimate of each arm of each cell, from all repeats and imputations."""

from dataclasses import dataclass

import numpy as np

from hetdecomp.arrays import Floats, Ints, read_only
from hetdecomp.data.sample import Rows
from hetdecomp.inference.clipping import clipped_predictions
from hetdecomp.inference.influence import OneStep, factorize
from hetdecomp.inference.units import Stratum, stratify
from hetdecomp.nuisance.analysis import Analysis


@dataclass(frozen=True)
class Pooled:
    """Cells are numbered in C order of (s_Y, s_M, s_W). Pooling uses means, because medians do not add up.

    Attributes
    ----------
    passes : by imputation, then by repeat
    source : (3, K³) the cell whose formula gives each cell's value
    by_pass : (imputations, repeats, 2, K³) one-step estimates of each arm
    plug_in : (2, K³)
    crude : (2, K³) the mean outcome in each arm of the cell's outcome study
    """

    rows: Rows
    strata: list[Stratum]
    small_sample: bool
    passes: list[list[OneStep]]
    source: Ints
    by_pass: Floats
    plug_in: Floats
    crude: Floats

    @property
    def arms(self) -> Floats:
        return self.by_pass.mean(axis=(0, 1))


def pool(analysis: Analysis) -> Pooled:
    rows, settings = analysis.rows, analysis.settings
    clip, fitted = float(settings.control.clip or 0), tuple(settings.learners)
    passes: list[list[OneStep]] = [[] for _ in range(max(settings.imputations, 1))]
    for cross_fit in analysis.cross_fits:
        factors = factorize(rows, cross_fit.outcome, clipped_predictions(rows, cross_fit, clip, fitted))
        passes[cross_fit.imputation].append(OneStep(rows, factors, normalize=settings.control.normalize))

    # With nothing to borrow from a study, its index is idle. Sharing one formula makes the parts exactly zero.
    y, m, w = np.indices((rows.n_studies,) * 3).reshape(3, -1)
    m = m if settings.roles.mediators else y
    w = w if settings.roles.covariates else y
    outcome = np.mean([cross_fit.outcome for cross_fit in analysis.cross_fits], axis=0)
    crude = rows.arm_totals(np.nan_to_num(outcome)) / rows.arm_totals(~np.isnan(outcome))
    return Pooled(
        rows=rows,
        strata=stratify(rows, settings.control.small_sample),
        small_sample=settings.control.small_sample,
        passes=passes,
        source=np.array([y, m, w]),
        by_pass=read_only(np.array([[each.estimate[:, y, m, w] for each in repeats] for repeats in passes])),
        plug_in=read_only(np.mean([each.plug_in[:, y, m, w] for repeats in passes for each in repeats], axis=0)),
        crude=read_only(crude[y].T),
    )
