"""`spread`: check the arguments, estimate each step's effects, then their variances, then the shares."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetdecomp.analyses.arguments import require_fit
from hetdecomp.analyses.spread import steps
from hetdecomp.analyses.spread.effects import StepEffects
from hetdecomp.analyses.spread.result import Spread
from hetdecomp.analyses.spread.shares import NOT_GIVEN, OBSERVED, explained_share
from hetdecomp.analyses.spread.steps import Wording
from hetdecomp.analyses.spread.variances import Variances, estimate_variances
from hetdecomp.inference.possible import in_range
from hetdecomp.inference.wald import Wald
from hetdecomp.results.base import wald_columns
from hetdecomp.results.fit import ThetaFit
from hetdecomp.results.tau import resolve_study_weights, usable_shares
from hetdecomp.support.arguments import fraction
from hetdecomp.support.arrays import Floats, Ints


def spread(fit: ThetaFit, *, scale: str = "difference", level: float = 0.95, study_weights: Any = "equal") -> Spread:
    """How far the studies' effects differ, and how far they still would with the same people and the same mediators.

    Each step gives every study an effect, and the spread is their standard deviation, with sampling noise taken out:

        observed        θ(s, s, s)
        same_people     the mean of θ(s, s, w) over the studies w
        same_mediators  the mean of θ(s, m, w) over the studies m and w

    A step explains the fall in the variance from the step before, as a share of the observed variance. A fit without
    covariates, or without mediators, lacks that step. Mediators given as an `InOrder` have a step for each block.
    Nothing is refitted.

    Parameters
    ----------
    fit
        A fit from `theta` or `load`, of either model.
    scale
        ``"difference"``, ``"risk_ratio"`` or ``"odds_ratio"``. The spread of ratios is that of their logarithms.
    level
        The confidence level.
    study_weights
        How the studies count, in the spread and in the means above: ``"equal"``, ``"size"`` (each one's share of the
        survey weights, if any), or a dict by study. They are treated as fixed.
    """
    require_fit("spread()", fit)
    level = fraction("level", level)
    shares = resolve_study_weights(study_weights, fit.analysis.roster)
    left_out: tuple[str, ...] = ()
    for each in reversed(fit.by_block):
        shares, notes = usable_shares(each, scale, shares)
        left_out += notes
    wording = Wording.of(fit.settings, scale, level, n_studies=int(np.count_nonzero(shares)))
    return _estimated(fit, scale, shares, wording, left_out)


def observed_spread(fit: ThetaFit, *, scale: str, level: float, study_weights: Any) -> Spread:
    """The first step alone. It needs only the studies' own effects, so it keeps those that lack a first stage."""
    shares = resolve_study_weights(study_weights, fit.analysis.roster)
    wording = Wording.of(fit.settings, scale, level, n_studies=int(np.count_nonzero(shares)))
    return _estimated(fit, scale, shares, replace(wording, steps=(steps.OBSERVED,)))


class _Numbers(NamedTuple):
    """What a spread holds apart from its names. ``effects`` are by step, and then in the order of ``studies``."""

    by_step: pd.DataFrame
    effects: Wald
    studies: Ints


def _estimated(fit: ThetaFit, scale: str, shares: Floats, wording: Wording, left_out: tuple[str, ...] = ()) -> Spread:
    averaged = tuple((step.same_people, step.same_mediators, step.block) for step in wording.steps)
    key = ("spread", averaged, wording.level, tuple(shares))
    numbers = fit.surface(scale).once(key, partial(_numbers, fit, scale, shares, wording))
    return Spread(
        fit=fit,
        study_weights=tuple(shares.tolist()),
        scale=scale,
        level=wording.level,
        wording=wording,
        _table=pd.DataFrame({"step": [step.key for step in wording.steps]}).join(numbers.by_step),
        _effects=_effects_table(fit, numbers, shares, wording),
        _missing=left_out,
    )


def _numbers(fit: ThetaFit, scale: str, shares: Floats, wording: Wording) -> _Numbers:
    surfaces = [each.surface(scale) for each in fit.by_block]
    effects = StepEffects.of(surfaces, wording.steps, shares, fit.settings.is_additive)
    variances = estimate_variances(effects, fit.settings, wording.level)
    return _Numbers(
        by_step=_steps_table(variances, wording.level),
        effects=in_range(effects.wald(), fit.settings.control.small_sample),
        studies=effects.studies,
    )


def _steps_table(variances: Variances, level: float) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "sd": np.sqrt(variances.reported),
            "sd_low": np.sqrt(variances.low),
            "sd_high": np.sqrt(variances.high),
            "p_value": variances.p_value,
        }
    )
    later = range(1, len(table))
    own = [explained_share(variances, step - 1, step, level) for step in later]
    # The first step's own share is also its share so far.
    so_far = own[:1] + [explained_share(variances, OBSERVED, step, level) for step in later[1:]]
    table[["explained", "explained_low", "explained_high"]] = np.array([NOT_GIVEN, *own])
    table[["cumulative", "cumulative_low", "cumulative_high"]] = np.array([NOT_GIVEN, *so_far])
    return table


def _effects_table(fit: ThetaFit, numbers: _Numbers, shares: Floats, wording: Wording) -> pd.DataFrame:
    """By step, and then in the order of ``fit.studies``."""
    n_steps = len(wording.steps)
    step = np.repeat(np.arange(n_steps), len(numbers.studies))
    study = np.tile(numbers.studies, n_steps)
    labels = pd.DataFrame(
        {"study": [fit.studies[each] for each in study], "step": [wording.steps[each].key for each in step]}
    )
    values = wald_columns(numbers.effects, wording.level, p_value=False, ratio=wording.is_ratio)
    table = labels.join(values.drop(columns="std_error")).assign(weight=shares[study])
    return table.iloc[np.lexsort((study, step))].reset_index(drop=True)
