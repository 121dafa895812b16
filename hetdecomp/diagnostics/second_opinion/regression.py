"""One study's effect by least squares, with as many terms as its rows allow.

With x̄ the covariates' mean among all the study's people, and ȳ_a, x̄_a the means in arm a,

    effect = {ȳ₁ + (x̄ − x̄₁)′b₁} − {ȳ₀ + (x̄ − x̄₀)′b₀}.

Lin's (2013) regression gives each arm its own slopes b_a. A smaller study has b₁ = b₀, and a tiny one none.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hetdecomp.support.arrays import Floats, Ints, Mask
from superlearner.compilation import load_library

INTERACTED = "interacted regression"
MAIN_TERMS = "main-terms regression"
SOME_COVARIATES = "regression on some covariates"
UNADJUSTED = "unadjusted"

_ROWS_PER_SLOPE = 10
# Main terms alone need fewer, so that randomisation blocks of four rows can all be among them.
_ROWS_PER_MAIN_TERM = 3
_MOST_LEVERAGE = 0.9
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Study:
    """All of one study's people, of whom the ``used`` rows have an arm and an outcome.

    Attributes
    ----------
    shares : (people,) each one's share of the study's population
    treatment, outcome, weights, unit : (used,) where ``unit`` numbers the clusters, or the rows, from 0
    by_cluster : whether leverage is undone by cluster, or else by row
    """

    shares: Floats
    used: Mask
    treatment: Ints
    outcome: Floats
    weights: Floats
    unit: Ints
    by_cluster: bool


Solver = Callable[[Study, Floats], Floats]


class Regression(NamedTuple):
    """``parts`` (people,) are each row's part of the estimate's error. ``freedom`` is that of their sum of squares."""

    estimate: float
    parts: Floats
    freedom: float
    method: str


class _Terms(NamedTuple):
    """(used, p) regressors beside the intercepts; and (people, p) what a unit of each slope adds to the effect."""

    regressors: Floats
    in_effect: Floats


def regress(study: Study, covariates: Sequence[Floats], solve: Solver) -> Regression:
    """``covariates`` are (people, columns) tables, the richest first. Only the last serves without interactions."""
    for method, terms in _models(study, covariates):
        found = _fit(study, terms, method, solve)
        # Covariates of a few clusters can use up all their degrees of freedom.
        if found.freedom >= 1:
            return found
    no_terms = _Terms(np.empty((len(study.outcome), 0)), np.empty((len(study.shares), 0)))
    return _fit(study, no_terms, UNADJUSTED, solve)


def _models(study: Study, covariates: Sequence[Floats]) -> Iterator[tuple[str, _Terms]]:
    """Those that the study has the rows for, the richest first."""
    n_rows = len(study.outcome)
    smaller_arm = np.bincount(study.treatment).min()
    if not covariates[-1].shape[1]:
        return
    # An arm that is too small for one slope of its own has no use for the richer tables.
    for table in covariates if smaller_arm >= 2 * _ROWS_PER_SLOPE else covariates[-1:]:
        x = standardized(table, study.shares)
        common = _common_slopes(study, x)
        n_slopes = common.regressors.shape[1]
        if n_slopes and smaller_arm >= _ROWS_PER_SLOPE * (n_slopes + 1):
            yield INTERACTED, _own_slopes(study, x)
    if n_slopes and n_rows >= _ROWS_PER_MAIN_TERM * (n_slopes + 2):
        yield MAIN_TERMS, common
    room = n_rows // _ROWS_PER_SLOPE
    if 0 < room < n_slopes:
        # Chosen without a look at the outcome, so that the standard error holds.
        control, treated = _arm_means(study, x)
        imbalance = np.abs(treated - control).round(9)
        chosen = np.argsort(-imbalance, kind="stable")[:room]
        yield SOME_COVARIATES, _common_slopes(study, x[:, chosen])


def _common_slopes(study: Study, x: Floats) -> _Terms:
    means = _arm_means(study, x)
    centered = x[study.used] - means[study.treatment]
    axes = independent_axes(centered, study.weights)
    control, treated = means
    in_effect = (control - treated) @ axes
    return _Terms(centered @ axes, np.broadcast_to(in_effect, (len(x), len(in_effect))))


def _own_slopes(study: Study, x: Floats) -> _Terms:
    means = _arm_means(study, x)
    regressors = []
    in_effect = []
    for arm, sign in ((0, -1), (1, 1)):
        centered = (x[study.used] - means[arm]) * (study.treatment == arm)[:, None]
        axes = independent_axes(centered, study.weights)
        regressors.append(centered @ axes)
        in_effect.append(sign * (x - means[arm]) @ axes)
    return _Terms(np.hstack(regressors), np.hstack(in_effect))


@cache
def linear_models() -> Any:
    """That module of statsmodels. It is slow to load, so a fit asks for it while its workers are busy."""
    return load_library("statsmodels.regression.linear_model")


def by_statsmodels(study: Study, design: Floats) -> Floats:
    return np.asarray(linear_models().WLS(study.outcome, design, study.weights, hasconst=True).fit().params)


def by_projection(study: Study, design: Floats) -> Floats:
    """The same coefficients, since the design's columns are orthogonal. It is for thousands of further regressions."""
    return (study.weights * study.outcome) @ design / (study.weights @ design**2)


def _fit(study: Study, terms: _Terms, method: str, solve: Solver) -> Regression:
    design = np.column_stack([1.0 - study.treatment, study.treatment, terms.regressors])
    coefficients = solve(study, design)
    mean_terms = study.shares @ terms.in_effect
    contrast = np.concatenate([[-1, 1], mean_terms])
    # The regressors are centred in each arm and turned to independent axes, so X′WX is diagonal.
    inverse = 1 / (study.weights @ design**2)
    pull = study.weights * (design @ (inverse * contrast))
    kept = 1 - np.minimum(_leverage(study, design, inverse), _MOST_LEVERAGE)

    # The people are a sample too, so their own effects add to the error.
    slopes = coefficients[2:]
    parts = study.shares * (terms.in_effect @ slopes - mean_terms @ slopes)
    parts[study.used] += pull * (study.outcome - design @ coefficients) / np.sqrt(kept)
    # Satterthwaite's, if all rows were equally noisy. For a difference of two means it is Welch's.
    by_unit = np.bincount(study.unit, pull**2 / np.sqrt(kept))
    freedom = (pull @ pull) ** 2 / (by_unit @ by_unit)
    return Regression(contrast @ coefficients, parts, freedom, method)


def _leverage(study: Study, design: Floats, inverse: Floats) -> Floats:
    """(used,) each row's own, which gives the variance called HC2; or that of its cluster's mean in its arm."""
    if not study.by_cluster:
        return study.weights * (design**2 @ inverse)
    _, group = np.unique(2 * study.unit + study.treatment, return_inverse=True)
    sums = np.column_stack([np.bincount(group, study.weights * column) for column in design.T])
    return (sums**2 @ inverse / np.bincount(group, study.weights))[group]


def _arm_means(study: Study, x: Floats) -> Floats:
    """(2, columns)."""
    weights = study.weights * (study.treatment == np.arange(2)[:, None])
    return weights @ x[study.used] / weights.sum(axis=1, keepdims=True)


def standardized(x: Floats, shares: Floats) -> Floats:
    """The columns that vary, with mean 0 and variance 1."""
    x = x[:, np.ptp(x, axis=0) > _ROUNDING * np.abs(x).max(axis=0)]
    x = x - shares @ x
    return x / np.sqrt(shares @ x**2)


def independent_axes(centered: Floats, weights: Floats) -> Floats:
    """(columns, rank) combinations of standardised columns, none of which repeats the others."""
    sizes, axes = np.linalg.eigh(centered.T @ (weights[:, None] * centered) / weights.sum())
    return axes[:, sizes > _ROUNDING]
