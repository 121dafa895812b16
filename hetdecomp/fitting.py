"""`theta`: check, plan, fit, assemble. And `load`, which assembles a saved fit."""

import inspect
import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from hetdecomp.control import Control
from hetdecomp.data.in_order import InOrder
from hetdecomp.data.outcome_kinds import Ordinal, Rate, Standardized
from hetdecomp.data.request import Request
from hetdecomp.data.survey import Survey
from hetdecomp.diagnostics.borrowed import borrowed_table
from hetdecomp.diagnostics.second_opinion.regression import linear_models
from hetdecomp.errors import HetdecompError, HetdecompWarning, OverlapWarning
from hetdecomp.inference.populations import overlap_means
from hetdecomp.notes.imputation import no_common_fit
from hetdecomp.nuisance.analysis import Analysis
from hetdecomp.nuisance.crossfit import fit_nuisances
from hetdecomp.nuisance.earlier import corrected_as, earlier_plan
from hetdecomp.nuisance.plan import Plan, make_plan
from hetdecomp.published.cautions import cautions_about
from hetdecomp.results.fit import ThetaFit
from hetdecomp.results.model_notes import learner_note
from hetdecomp.results.second_opinion import second_opinion_notes
from hetdecomp.results.storage import read_analysis
from hetdecomp.support.wording import suggestion
from hetdecomp.survival.outcome import Survival


def theta(
    data: pd.DataFrame,
    study: str,
    treatment: str,
    outcome: str | Survival | Ordinal | Rate | Standardized,
    covariates: str | Iterable[str] | None = None,
    mediators: str | Iterable[str] | InOrder | None = None,
    *,
    received: str | None = None,
    model: str = "saturated",
    learners: Any = None,
    folds: int = 5,
    repeats: int = 1,
    seed: int | None = 0,
    n_jobs: int | None = -1,
    weights: str | None = None,
    cluster: str | None = None,
    design: Survey | None = None,
    counts: str | None = None,
    missing: str = "error",
    imputations: int | None = None,
    unmeasured: str = "error",
    imputed: str | None = None,
    treated: Any = None,
    untreated: Any = None,
    event: Any = None,
    categorical: str | Iterable[str] | None = None,
    studies: Iterable[Any] | None = None,
    exclude_studies: Any = None,
    treatment_probability: Any = None,
    published: Any = None,
    target: Any = None,
    target_design: Survey | None = None,
    control: Control | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> ThetaFit:
    """Estimate the treatment effect for every mix of the studies' outcomes, mediators and covariates.

    θ(s_Y, s_M, s_W) = ∫ [E(Y | w, s_Y, A=1, m) dP(m | w, s_M, A=1) − E(Y | w, s_Y, A=0, m) dP(m | w, s_M, A=0)]
    dP(w | s_W), for outcome Y, treatment A, mediators m and covariates w. The estimator is the cross-fitted
    one-step estimator, with a Super Learner for each nuisance.

    Parameters
    ----------
    data
        One row a person, all studies stacked. It is never changed. Column names are found whatever their case.
    study, treatment, outcome
        Column names. The outcome is numeric or has two values. Otherwise give it as a `Survival` (a time to an
        event), an `Ordinal` (ordered levels), a `Rate` (events in person-time) or a `Standardized` (a score from
        different instruments).
    covariates, mediators
        Columns measured before, and after, treatment. Either may be empty; one name needs no list. Mediators that
        affect one another can be given as an `InOrder`, for `paths`.
    received
        The column that says who received the treatment, in either arm: 0/1, no/yes, or the labels of ``treatment``,
        which is then the random assignment. Take-up has the mediators' place: ``mediator_variability`` is its part, and
        ``effect_modification`` that of the effect among compliers. See `ThetaFit.complier_effects`.
    model
        ``"saturated"`` is the paper's, with a free effect for every mix of three studies. It needs large studies with
        people in common. ``"additive"`` assumes that the studies share the way in which covariates and mediators change
        the effect, and tests that. It takes studies of any size, up to 3,000 of them.
    learners
        By default the mean, a GLM, XGBoost, the elastic net and MARS. A list of names or scikit-learn estimators
        serves every nuisance. A dict of lists sets them by nuisance: ``outcome``, ``integrated_outcome``,
        ``treatment``, ``treatment_given_mediator``, ``study``, ``study_given_mediator``, ``observed``,
        ``in_arms``, ``target``, ``event_hazard``, ``competing_hazard``, ``censoring_hazard``, and
        ``default`` for those not named.
    folds
        Cross-fitting folds, stratified by study and treatment. 1 turns cross-fitting off. With 2 or 3, the standard
        error of a part that is near zero can be too small.
    repeats
        Cross-fit this many times with new folds, and average.
    seed
        Fixes every random choice, for any ``n_jobs``. None draws a seed, and records it in ``fit.settings``.
    n_jobs
        Cores to use; -1 is all of them.
    weights, cluster
        Columns of survey weights, and of the ids of clusters whose rows are not independent.
    design
        In their place, a `Survey`, which can also have strata, replicate weights and a subset.
    counts
        A column that says how many people each row stands for. The results are those of the rows written out.
    missing
        ``"error"`` refuses missing values, and ``"drop"`` leaves out their rows. ``"impute"`` uses chained
        equations and Rubin's rules. ``"weight"`` handles missing outcomes with a model of who is observed.
        Never use it for censoring, which it gets wrong: that needs a `Survival`.
    imputations
        With ``missing="impute"``, the number of completed data sets; by default 5, or 20 if covariates are borrowed.
        Beyond five they share their fits of the learners, unless covariates are borrowed.
    unmeasured
        ``"error"`` refuses a covariate that some study never measured. ``"borrow"``, with ``missing="impute"``, imputes
        it as if that study differed from the others no more than they do among themselves; see `borrowing`.
    imputed
        The column that numbers your own completed data sets, stacked as mice, Stata, SPSS and SAS write them. One that
        is numbered 0 is the incomplete original. Each is analysed, and they are pooled by Rubin's rules.
    treated, event
        The value of the treatment, or of a binary outcome, that counts as 1. Not needed for 0/1, True/False or yes/no.
        For a `Survival` with several causes, ``event`` is the one of interest.
    untreated
        With ``treated``, chooses two of several arms; each is one value or a list. The effects are still for each
        study's whole population, so the other arms' rows need covariates, but no mediators or outcome.
    categorical
        Numeric covariates or mediators whose numbers are only codes.
    studies, exclude_studies
        Analyse these studies alone, or all but these.
    treatment_probability
        Known randomisation probabilities, used instead of a model: one number, or a dict by study. Where they
        depend on covariates, give in place of a number the name of a column that is filled in for every row.
        With several arms, it is the chance of ``treated`` among the two that were chosen.
    published
        With ``model="additive"``, further studies that are known only from their papers: a table, or its file, with a
        row for each. It has ``study``, ``n``, ``effect`` and ``std_error``, and a Table 1 such as ``age_mean``,
        ``age_sd`` and ``female_percent``. An interval, a risk ratio or the arms' own results can give the effect too.
        One study with rows is then enough. ``fit.columns`` shows how each column was understood.
    target
        A table of the covariates of a population that no study sampled, or a `Summary` of them. Then
        ``fit.study_effects(population="target")`` gives every study's effect there.
    target_design
        The target's own `Survey`. By default it has the columns of the studies' design that it holds, and no subset.
    control
        Rarely changed settings; see `Control`.
    checkpoint
        A folder in which finished regressions are kept. After an interruption the same call resumes.
    progress
        Show a progress bar. By default only in a terminal or a notebook.

    Raises
    ------
    HetdecompError
        For unusable input, before anything is fitted.
    """
    return carry_out(plan_for(**locals()))


def plan_for(data: Any, **arguments: Any) -> Plan:
    """Everything that `theta` checks and decides for these arguments, before it fits."""
    call = inspect.signature(theta).bind(data, **arguments)
    call.apply_defaults()
    return make_plan(call.arguments.pop("data"), Request(**call.arguments))


def refuse_unknown(arguments: Iterable[str], own: Iterable[str]) -> None:
    """For a function that has its ``own`` arguments, and passes the rest on to `theta`."""
    known = [name for name in inspect.signature(theta).parameters if name != "data"]
    for name in arguments:
        if name not in known:
            choices = [choice for choice in (*known, *own) if choice != name]
            raise HetdecompError(f"{name!r} is not an argument here. {suggestion(name, choices)}")


def carry_out(plan: Plan, stacklevel: int = 3) -> ThetaFit:
    """Fit a checked plan, and warn of what the user should know."""
    for note in plan.notes:
        warnings.warn(HetdecompWarning(note), stacklevel=stacklevel)
    analysis = _analysis(plan)
    if plan.common is not None:
        analysis = replace(analysis, borrowed=borrowed_table(analysis, plan.lacking))
        try:
            analysis = replace(analysis, common=_analysis(plan.common))
        except HetdecompError as error:  # As when a formula names a borrowed covariate.
            analysis = replace(analysis, notes=(*analysis.notes, no_common_fit(str(error))))
    fit = ThetaFit(analysis)
    fit.surface("difference")  # Refuses now, rather than when printed, weights that are infinite.
    for caution in (*cautions_about(analysis.published), *cautions_about(analysis.target_summary)):
        warnings.warn(HetdecompWarning(caution), stacklevel=stacklevel)
    problems = learner_note(fit.analysis)
    if problems:
        warnings.warn(HetdecompWarning(problems), stacklevel=stacklevel)
    if fit.overlap_note:
        warnings.warn(OverlapWarning(fit.overlap_note), stacklevel=stacklevel)
    for caution in (*second_opinion_notes(analysis, fit.comparison), *fit.take_up_cautions()):
        warnings.warn(HetdecompWarning(caution), stacklevel=stacklevel)
    return fit


def _analysis(plan: Plan) -> Analysis:
    analysis = fit_nuisances(plan, meanwhile=linear_models)
    if plan.published is not None:
        analysis = replace(analysis, published=plan.published.on(analysis.samples))
    if plan.target_summary is not None:
        analysis = replace(analysis, target_summary=plan.target_summary.on(analysis.samples))
    if not plan.settings.is_additive:
        analysis = replace(analysis, overlap_means=overlap_means(analysis))
    return _with_earlier(plan, analysis)


def _with_earlier(plan: Plan, analysis: Analysis) -> Analysis:
    """For mediators in order, the analysis that lacks the last block goes with it."""
    blocks = plan.settings.roles.block_names
    if len(blocks) < 2:
        return analysis
    shorter = earlier_plan(plan, analysis)
    try:
        earlier = corrected_as(fit_nuisances(shorter), analysis)
    except HetdecompError as error:  # As when a formula names a mediator of that block.
        raise HetdecompError(
            f"Mediators in order need a fit without the block {blocks[-1]!r}, which failed. {error}"
        ) from None
    return replace(analysis, earlier=_with_earlier(shorter, earlier))


def load(path: str | os.PathLike[str]) -> ThetaFit:
    """Open a fit written by `ThetaFit.save`. Nothing is refitted, and no code in the file can run."""
    return ThetaFit(read_analysis(path))
