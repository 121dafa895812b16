"""The findings in plain words. Each claim rests on a test or an interval that the page also shows."""

import math
from dataclasses import dataclass

import pandas as pd

from hetdecomp.presentation.names import COMPONENT_NAMES, effect_name, scale_name, study_name
from hetdecomp.presentation.numbers import decimals_for, fixed, level_name, p_statement, with_interval
from hetdecomp.presentation.tables import excludes_zero, widest_intervals
from hetdecomp.results.delta import DeltaDecomposition, DeltaPairs
from hetdecomp.results.tau import TauDecomposition
from hetdecomp.settings import Settings
from hetdecomp.support.wording import counted, listed


@dataclass(frozen=True)
class Finding:
    """A short claim, the sentences behind it, and perhaps one line for each source."""

    claim: str
    detail: str
    points: tuple[str, ...] = ()


def about_effects(tau: TauDecomposition) -> Finding:
    fit, settings = tau.fit, tau.fit.settings
    effects = fit.study_effects(tau.level, tau.scale).sort_values("estimate", kind="stable")
    decimals, prefix = decimals_for(effects["std_error"]), f"{level_name(tau.level)} CI "
    lowest, highest = (
        f"{with_interval(effects.iloc[i], decimals, 'ratio' in effects, prefix)} "
        f"in {study_name(effects['study'].iloc[i])}"
        for i in (0, -1)
    )
    values = f"was {lowest} and {highest}." if len(effects) == 2 else f"ran from {lowest} to {highest}."
    chance = " Chance alone spreads estimates apart." if len(effects) > 2 else ""
    control, treated = settings.treatment_labels
    outcome = settings.roles.outcome + (f" = {settings.outcome_labels[1]}" if settings.outcome_labels else "")
    return Finding(
        f"{len(effects)} studies, {fit.n:,} rows.",
        f"Comparing {settings.roles.treatment} = {treated} with {control}, the estimated "
        f"{effect_name(tau.scale, fit.settings)} for {outcome} {values}{chance}",
    )


def about_delta(delta: DeltaDecomposition | DeltaPairs) -> Finding:
    return _about_pairs(delta) if isinstance(delta, DeltaPairs) else _about_pair(delta)


def _about_pair(delta: DeltaDecomposition) -> Finding:
    table = delta.tidy().set_index("component")
    decimals, ratio, clear = decimals_for(table["std_error"]), "ratio" in table, excludes_zero(table)
    reference, comparison = study_name(delta.reference), study_name(delta.comparison)

    def reading(component: str) -> str:
        return with_interval(table.loc[component], decimals, ratio, f"{level_name(delta.level)} CI ")

    def point(source: str) -> str:
        direction = "raises" if table.loc[source, "estimate"] > 0 else "lowers"
        verdict = f"{direction} the effect in {comparison}" if clear[source] else "direction uncertain"
        return f"{COMPONENT_NAMES[source]}: {reading(source)}; {verdict}."

    sources, total = _sources(delta.fit.settings), table.loc["total"]
    contrast = "ratio of the two effects" if ratio else "difference"
    detail = f"The {contrast} is {reading('total')}, {p_statement(total['p_value'])}."
    if clear["total"]:
        side = "higher" if total["estimate"] > 0 else "lower"
        claim = f"The effect is {side} in {comparison} than in {reference}."
    else:
        claim = f"There is no clear evidence that the effect differs between {reference} and {comparison}."
        detail += " That does not show that they agree: any value in the interval fits the data."
        if clear[sources].any():
            detail += " A part can stand out although the total does not, since parts may offset each other."
    return Finding(claim, f"{detail} By source:", tuple(map(point, sources)))


def _about_pairs(pairs: DeltaPairs) -> Finding:
    table = widest_intervals(pairs.tidy())
    table["clear"] = excludes_zero(table)
    totals = table[table["component"] == "total"]
    clear = totals[totals["clear"]]
    one_reference, first = totals["reference"].nunique() == 1, study_name(totals["reference"].iloc[0])
    scope = f"{len(totals):,} " + (f"comparisons with {first}" if one_reference else "pairs")
    intervals = f"simultaneous {level_name(pairs.level)} intervals, which allow for the number of comparisons"
    if len(clear):
        ranked = clear.sort_values("estimate", key=abs, ascending=False, kind="stable")
        named = (
            f"{study_name(c if estimate > 0 else r)} above {study_name(r if estimate > 0 else c)}"
            for r, c, estimate in zip(ranked["reference"], ranked["comparison"], ranked["estimate"], strict=True)
        )
        claim = f"The effects differ in {len(clear):,} of the {scope}."
        detail = f"Judged by {intervals}, and from the largest: {listed(named, 4)}."
        detail += " The others may differ too." if len(clear) < len(totals) else ""
    else:
        claim = f"None of the {scope} shows a clear difference in effects."
        detail = f"This is judged by {intervals}. It does not show that the studies agree."
    counts = table.groupby("component")["clear"].sum()
    points = tuple(
        f"{COMPONENT_NAMES[source]}: a clear contribution in {counted(int(counts[source]), 'pair')}."
        if counts[source]
        else f"{COMPONENT_NAMES[source]}: no clear contribution in any pair."
        for source in _sources(pairs.fit.settings)
    )
    return Finding(claim, f"{detail} By source, whether or not the total is clear:", points)


def about_tau(tau: TauDecomposition) -> Finding:
    table = tau.tidy().set_index("component")
    total, level = table.loc["total"], level_name(tau.level)
    detected = table["p_value"] <= 1 - tau.level
    sources, scale = _sources(tau.fit.settings), scale_name(tau.scale, tau.fit.settings)
    decimals = decimals_for([math.sqrt(total["conf_high"])]) + 1
    spread, low, high = (
        fixed(math.sqrt(max(total[name], 0)), decimals) for name in ("corrected", "conf_low", "conf_high")
    )
    over = "over all combinations of the studies' " + listed(
        name for name, used in _ingredients(tau.fit.settings) if used
    )
    if not detected["total"] or pd.isna(total["corrected_percent"]):
        detail = (
            f"The variance τ² of the effect {over} cannot be told from zero ({p_statement(total['p_value'])}), so "
            f"it is not divided into shares. That does not show that the studies agree: the {scale} could have a "
            f"standard deviation as large as {high} (the upper end of its {level} CI)."
        )
        if alone := [COMPONENT_NAMES[source].lower() for source in sources if detected[source]]:
            detail += f" Tested separately, without allowing for several tests, there is a sign of {listed(alone)}."
        return Finding("Taken together, the studies give no clear evidence of heterogeneity.", detail)

    def point(source: str) -> str:
        row = table.loc[source]
        verdict = "" if detected[source] else ", but it cannot be told from zero"
        share = f"about {row['corrected_percent']:.0f}%"
        return f"{COMPONENT_NAMES[source]}: {share}{verdict} ({p_statement(row['p_value'])})."

    borderline = " The evidence is borderline: the test is one-sided, and the two-sided interval reaches zero."
    return Finding(
        "Taken together, the studies give evidence of heterogeneity.",
        f"With sampling noise removed, the {scale} has a standard deviation of {spread} ({level} CI {low} to {high}) "
        f"{over}, {p_statement(total['p_value'])}.{borderline if total['conf_low'] == 0 else ''} "
        "Estimated shares of the variance τ², which are themselves uncertain:",
        tuple(map(point, sources)),
    )


def glossary(settings: Settings) -> list[tuple[str, str]]:
    roles = settings.roles
    covariates = f"The part due to whom the studies enrolled, as measured by {listed(roles.covariates)}."
    terms = [("Case mix", covariates if roles.covariates else "Not assessed: no covariates were given.")]
    if not roles.mediators:
        rest = "The rest, including unmeasured differences between people. Without mediators it is not split."
        return [*terms, ("Effect heterogeneity", rest)]
    return [
        *terms,
        ("Mediator variability", f"The part due to differences in {listed(roles.mediators)} between similar people."),
        ("Effect modification", "The rest, including whatever is due to unmeasured covariates and mediators."),
        ("Effect heterogeneity", "Mediator variability and effect modification together."),
    ]


def _ingredients(settings: Settings) -> list[tuple[str, bool]]:
    roles = settings.roles
    return [("covariates", bool(roles.covariates)), ("mediators", bool(roles.mediators)), ("outcomes", True)]


def _sources(settings: Settings) -> list[str]:
    """The parts that were assessed. Without covariates, case mix is zero by construction and no finding."""
    rest = ["effect_modification", "mediator_variability"] if settings.roles.mediators else ["effect_heterogeneity"]
    return ["case_mix", *rest] if settings.roles.covariates else rest
