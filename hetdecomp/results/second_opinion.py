"""The second opinion as tables, sentences and cautions."""

import numpy as np
import pandas as pd

from hetdecomp.diagnostics.second_opinion.comparison import Comparison
from hetdecomp.diagnostics.second_opinion.cox import hazard_ratios
from hetdecomp.notes import Note
from hetdecomp.notes.second_opinion import effects_differ_from_plain, std_errors_differ_from_plain
from hetdecomp.nuisance.analysis import Analysis
from hetdecomp.presentation.numbers import NO_VALUE, decimals_for, fixed, own_decimals, ratio
from hetdecomp.presentation.summary import Table
from hetdecomp.support.wording import counted, studies_named

AGREES = "agrees"
EXPLAINED = "explained"
NOT_COMPARED = "not compared"
DIFFERS_TOGETHER = "differs together"
_COLUMNS = ["study", "n", "estimate", "std_error", "plain_estimate", "plain_std_error", "method", "gap", "verdict"]
_MOST_IN_FULL = 40
_SHOWN = 10
# With fewer, a plain regression can fit too well by luck, and its standard error is no better guide than ours.
_ROWS_TO_PREFER_PLAIN = 100


def second_opinion_table(analysis: Analysis, found: Comparison | None) -> pd.DataFrame:
    if found is None:
        return pd.DataFrame(columns=_COLUMNS)
    is_compared = ~np.isnan(found.scores)
    # Where no one study is to blame, none can be said to agree.
    only_together = any(each.together and not each.alone.any() for each in (found.estimates, found.errors))
    verdicts = {
        "both differ": found.estimates.alone & found.errors.alone,
        "estimate differs": found.estimates.alone,
        "SE differs": found.errors.alone,
        NOT_COMPARED: ~is_compared,
        DIFFERS_TOGETHER: is_compared & only_together,
        EXPLAINED: found.explained,
    }
    return pd.DataFrame(
        {
            "study": list(analysis.rows.studies),
            "n": np.bincount(analysis.rows.study),
            "estimate": found.own.estimate,
            "std_error": found.own.std_error,
            "plain_estimate": found.plain.estimate,
            "plain_std_error": found.plain.std_error,
            "method": found.plain.method.tolist(),
            "gap": found.scores,
            "verdict": np.select(list(verdicts.values()), list(verdicts), AGREES).tolist(),
        }
    )


def hazard_ratio_table(analysis: Analysis) -> pd.DataFrame:
    table = hazard_ratios(analysis).copy()
    if len(table):
        table.insert(0, "study", list(analysis.rows.studies))
    return table


def second_opinion_notes(analysis: Analysis, found: Comparison | None) -> list[Note]:
    if found is None:
        return []
    own = found.own
    plain = found.plain
    labels = analysis.rows.studies
    compared = int(np.sum(~np.isnan(found.scores)))
    notes = []
    if found.estimates:
        worst = int(np.nanargmax(np.abs(found.scores)))
        named = [labels[s] for s in np.flatnonzero(found.estimates.alone)]
        cause = _cause_of_estimates(analysis)
        notes.append(
            effects_differ_from_plain(named, compared, labels[worst], own.estimate[worst], plain.estimate[worst], cause)
        )
    if found.errors:
        worst = _worst_error(found)
        named = [labels[s] for s in np.flatnonzero(found.errors.alone)]
        cause = _cause_of_errors(analysis, found, worst)
        notes.append(
            std_errors_differ_from_plain(
                named, compared, labels[worst], own.std_error[worst], plain.std_error[worst], cause
            )
        )
    return notes


def _worst_error(found: Comparison) -> int:
    """The study whose standard error is the most times too large or too small, against the noise of that ratio."""
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.abs(np.log(found.own.std_error / found.plain.std_error)) * np.sqrt(found.plain.error_freedom)
    if found.errors.alone.any():
        distance = np.where(found.errors.alone, distance, np.nan)
    return int(np.nanargmax(distance))


def _cause_of_estimates(analysis: Analysis) -> str:
    settings = analysis.settings
    if not settings.roles.covariates:
        return "censoring" if "censoring_hazard" in settings.learners else "unknown"
    if settings.is_additive:
        return "shared_slopes"
    return "no_cross_fitting" if settings.folds == 1 else "unlike_arms"


def _cause_of_errors(analysis: Analysis, found: Comparison, study: int) -> str:
    settings = analysis.settings
    is_from_elsewhere = found.owes_error_to_others(study)
    if is_from_elsewhere and settings.is_additive:
        return "borrowed_variance"
    if not (settings.roles.covariates or settings.roles.mediators):
        return "unknown"
    if found.own.std_error[study] > found.plain.std_error[study]:
        return "other_studies" if is_from_elsewhere or settings.is_additive else "heavy_rows"
    return "no_cross_fitting" if settings.folds == 1 else "unknown"


def second_opinion_parts(table: pd.DataFrame, ratios: pd.DataFrame) -> list[Table | str]:
    """For a reader. ``ratios`` are empty unless the outcome is a time to an event."""
    if table.empty:
        return ["This fit has no second opinion, since an earlier release saved it without its data. Fit it again."]
    parts: list[Table | str] = [_effects_shown(table), _key(table, is_timed=not ratios.empty)]
    return parts if ratios.empty else [*parts, *hazard_ratio_parts(ratios)]


def verdict_sentence(table: pd.DataFrame) -> str:
    verdicts = table.loc[table["verdict"] != NOT_COMPARED, "verdict"]
    if verdicts.empty:
        return "No study has the rows for a plain analysis of its own."
    opening = (
        f"A plain analysis of each study's rows alone could be compared in {counted(len(verdicts), 'study', 'studies')}"
    )
    if verdicts.isin([AGREES, EXPLAINED]).all():
        agrees = f"{opening}, and differs from this fit by no more than chance and the methods explain."
        return " ".join([agrees, *_cost_of_methods(table)])
    return f"{opening}, and differs from this fit by more than chance and the methods explain: see the caution."


def less_precise(table: pd.DataFrame) -> pd.DataFrame:
    """The studies whose interval the methods explain, but make at least twice as wide. The widest is first."""
    table = table.assign(times=table["std_error"] / table["plain_std_error"])
    is_costly = (table["verdict"] == EXPLAINED) & (table["times"] >= 2) & (table["n"] >= _ROWS_TO_PREFER_PLAIN)
    return table[is_costly].sort_values("times", ascending=False)


def _cost_of_methods(table: pd.DataFrame) -> list[str]:
    costly = less_precise(table)
    if costly.empty:
        return []
    worst = costly.iloc[0]
    decimals = decimals_for([worst["plain_std_error"]])
    ours, plain = (fixed(worst[name], decimals) for name in ("std_error", "plain_std_error"))
    where = "" if len(costly) == 1 else f" in {studies_named([worst['study']])}"
    return [
        f"But the methods cost precision in {studies_named(costly['study'].tolist())}: the standard error{where} is "
        f"{ours}, against {plain} in the plain analysis.",
        "That happens when a study's arms hold unlike people, or when its outcome varies far less than the others'.",
        "For a randomised study's own effect, the plain estimate then says more.",
    ]


def hazard_ratio_parts(ratios: pd.DataFrame) -> list[Table | str]:
    caption = "Cox hazard ratios, which are not decomposed"
    if len(ratios) > _MOST_IN_FULL:
        caption += f", in the {_SHOWN} of {len(ratios):,} studies with the most events"
        ratios = ratios.nlargest(_SHOWN, "events")
    columns = {
        "Study": list(map(str, ratios["study"])),
        "Events": [f"{count:,}" for count in ratios["events"]],
        "Unadjusted (95% CI)": _with_limits(ratios, ""),
    }
    if "adjusted_hazard_ratio" in ratios:
        columns["Adjusted (95% CI)"] = _with_limits(ratios, "adjusted_")
    if (ratios["reason"] != "").any():
        columns["Why no value"] = list(ratios["reason"])
    key = (
        "Each is for treated against untreated, in all of a study's rows and all their follow-up, which any "
        "competing event ends. A hazard ratio is not decomposed: it changes with the covariates that are adjusted for "
        "and with the length of follow-up, even where the treatment acts alike."
    )
    return [_table(caption, columns), key]


def _effects_shown(table: pd.DataFrame) -> Table:
    caption = "A second opinion: each study's own effect, beside a plain analysis of its rows alone"
    if len(table) > _MOST_IN_FULL:
        caption += f", in the {_SHOWN} of {len(table):,} studies where they differ most"
        is_odd = ~table["verdict"].isin([AGREES, EXPLAINED, NOT_COMPARED, DIFFERS_TOGETHER])
        ranked = table.assign(is_odd=is_odd, distance=table["gap"].abs())
        table = ranked.sort_values(["is_odd", "distance"], ascending=False, kind="stable").head(_SHOWN)
    shared = decimals_for(table["std_error"])
    by_row = [own_decimals(error, shared) for error in table[["std_error", "plain_std_error"]].min(axis=1)]

    def figures(name: str, otherwise: str = "") -> list[str]:
        return [fixed(value, decimals) or otherwise for value, decimals in zip(table[name], by_row, strict=True)]

    columns = {
        "Study": list(map(str, table["study"])),
        "Estimate": figures("estimate", NO_VALUE),
        "SE": figures("std_error"),
        "Plain estimate": figures("plain_estimate", NO_VALUE),
        "Plain SE": figures("plain_std_error"),
        "Plain method": list(table["method"]),
        "Verdict": list(table["verdict"]),
    }
    return _table(caption, columns)


def _key(table: pd.DataFrame, is_timed: bool) -> str:
    sentences = [verdict_sentence(table), "The effects are differences, whatever the scale of the other results."]
    if is_timed:
        sentences.append(
            "The plain analysis is of the pseudo-values of each arm's Kaplan–Meier or Aalen–Johansen curve."
        )
    if (table["verdict"] == EXPLAINED).any():
        sentences.append(
            "A difference is explained if it goes once the plain analysis may use the learners' curves and weights."
        )
    return " ".join(sentences)


def _with_limits(ratios: pd.DataFrame, prefix: str) -> list[str]:
    with np.errstate(divide="ignore"):
        logarithms = np.log(ratios[[prefix + name for name in ("hazard_ratio", "conf_low", "conf_high")]].to_numpy())
    return [
        NO_VALUE if np.isnan(estimate) else f"{ratio(estimate)} ({ratio(low)} to {ratio(high)})"
        for estimate, low, high in logarithms
    ]


def _table(caption: str, columns: dict[str, list[str]]) -> Table:
    return Table(caption, tuple(columns), tuple(zip(*columns.values(), strict=True)))
