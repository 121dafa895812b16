"""Tilting the weights towards a target until each arm of each study has the target's covariate means.

If the weights' models are wrong, a right outcome model still gives the right estimate, by extrapolating. But the
influence function does not see that extrapolation's error, so intervals are too narrow. Balanced weights leave a
linear model nothing to extrapolate. If the models are right, the tilt fades as the sample grows.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit, logsumexp, softmax

from hetdecomp.data.columns import standardized
from hetdecomp.data.sample import Sample
from hetdecomp.inference.clipping import clipped_predictions
from hetdecomp.inference.influence import factorize
from hetdecomp.nuisance.analysis import Analysis, CrossFit
from hetdecomp.support.arrays import Floats, read_only


def balanced(analysis: Analysis) -> Analysis:
    """With each analysed row's odds of being in the target multiplied by its tilt."""
    if "target" not in analysis.settings.learners or not analysis.settings.control.normalize:
        return analysis
    cross_fits = (_balanced(analysis, each, analysis.samples[each.imputation]) for each in analysis.cross_fits)
    return replace(analysis, cross_fits=tuple(cross_fits))


def _balanced(analysis: Analysis, cross_fit: CrossFit, sample: Sample) -> CrossFit:
    rows, everyone, predictions = analysis.rows, analysis.rows.everyone, clipped_predictions(analysis, cross_fit)
    factors, in_target = factorize(rows, cross_fit.outcome, predictions), everyone.study == rows.n_studies
    covariates = standardized(sample.everyones_covariates, np.arange(len(rows)), np.arange(len(everyone)))
    covariates -= np.average(covariates[in_target], axis=0, weights=everyone.weights[in_target])
    weights, log_odds = everyone.weights * factors.t * factors.v[:, -1], logit(predictions["target"])
    for arm in range(2 * rows.n_studies):
        i = np.flatnonzero(rows.arm == arm)
        log_odds[i] += _log_tilt(covariates[i], weights[i] / weights[i].sum())
    return replace(cross_fit, predictions={**cross_fit.predictions, "target": read_only(expit(log_odds))})


def _log_tilt(gaps: Floats, shares: Floats) -> Floats:
    """Entropy balancing (Hainmueller 2012). The ridge leaves some imbalance where columns are many for the rows."""
    ridge, offset = gaps.shape[1] / len(gaps), np.log(np.maximum(shares, np.finfo(float).tiny))

    def dual(slopes: Floats) -> tuple[float, Floats]:
        linear = offset + gaps @ slopes
        return logsumexp(linear) + ridge * slopes @ slopes / 2, softmax(linear) @ gaps + ridge * slopes

    tilt = gaps @ minimize(dual, np.zeros(gaps.shape[1]), jac=True, method="L-BFGS-B", tol=1e-12).x
    return tilt - logsumexp(offset + tilt)
