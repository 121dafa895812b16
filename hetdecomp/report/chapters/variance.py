"""The paper's τ², by source and without each study."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hetdecomp.analyses.bundle import Bundle
from hetdecomp.analyses.chapter import About, Chapter, Computed, Shown
from hetdecomp.analyses.pieces import MOST_ROWS_PRINTED, Weighting, sentences
from hetdecomp.disclosure.exhibit import Exhibit, figures, table
from hetdecomp.disclosure.screen import Screen
from hetdecomp.inference.orders import PAPER_TAU_ORDER
from hetdecomp.notes import Gravity, Note
from hetdecomp.notes.note import reworded
from hetdecomp.presentation.blocks import Block, Finding, Folded, Heading, Picture, Section
from hetdecomp.presentation.names import component_names, sources, why_no_value
from hetdecomp.presentation.numbers import decimals_for, fixed, level_name, lower_limit, p_statement
from hetdecomp.presentation.tables import left_out_table, tau_tables, why_negative
from hetdecomp.report.methods import split_in_words
from hetdecomp.results.notes import LOST_POWER, NO_CASE_MIX, order_sentence
from hetdecomp.results.tau_wording import tau_sentences
from hetdecomp.settings import Settings
from hetdecomp.support.wording import listed

SEE_MISSING = "The note on missing estimates says why."
_HEADING = "The variance τ², as Gilbert et al. split it"
# Unasked, each study is left out in turn up to so many: if there is a finding that could hang on one, and if not.
_MOST_LEFT_OUT = 60
_ALWAYS_LEFT_OUT = 10


def compute(bundle: Bundle) -> Computed | None:
    is_asked = bundle.asked.get("leave_one_out") or bundle.test != "precision" or not bundle.is_papers_order
    if not (bundle.full or bundle.everything or is_asked):
        return None
    tau = bundle.tau
    if tau is None:
        return Computed({})
    tidy = tau.tidy()
    is_found = (tidy["p_value"] <= 1 - tau.level).any()
    is_telling = np.count_nonzero(tau.study_weights) <= (_MOST_LEFT_OUT if is_found else _ALWAYS_LEFT_OUT)
    left_out = None
    if bundle.asked.get("leave_one_out"):
        left_out = bundle.attempt(tau.leave_one_out, "τ² without each study")
    elif is_telling and bundle.wants("leave_one_out", bears=lambda: False):
        left_out = bundle.attempt(tau.leave_one_out)
    weighting = Weighting.of(bundle.fit.studies, tau.study_weights)
    return Computed(
        {
            "tau": table(tidy, weighting.over_all("component"), essential=True),
            "leave_one_out": table(left_out, figures("component", of_all=True)),
            "weighting": weighting.exhibit(),
            "fragility": Exhibit(list(map(reworded, bundle.fragility)), _that_it_is_fragile),
        }
    )


def write(shown: Shown, about: About) -> Section:
    if "tau" not in shown:
        return Section(
            "heterogeneity", _HEADING, [f"τ² cannot be estimated {why_no_value(about.settings)}. {SEE_MISSING}"]
        )
    tau = shown["tau"]
    settings = about.settings
    detail: list[Block] = [
        _bars(tau, about),
        Heading(f"Heterogeneity τ² across {shown['weighting'].among} ({about.scale_name})."),
        *tau_tables(tau, about.level, about.names, paper_shares=False),
        *([] if settings.roles.covariates else [NO_CASE_MIX]),
        *tau_sentences(tau, about.level, about.test, about.names),
        *order_sentence(about.tau_order, PAPER_TAU_ORDER, settings),
    ]
    blocks: list[Block] = [
        *_not_the_spread(settings),
        about_tau(tau, about),
        *shown["fragility"],
        Folded("τ² by source", detail),
    ]
    method = _method(shown["weighting"], about)
    if "leave_one_out" in shown:
        blocks.append(_left_out(tau, shown["leave_one_out"], about, already_said=detail))
        method += " We repeated the test of τ² without each study in turn."
    return Section("heterogeneity", _HEADING, blocks, method)


def total_p(tidy: pd.DataFrame) -> float:
    """Of τ², or of one pair's δ."""
    return float(tidy.set_index("component")["p_value"]["total"])


def about_tau(tidy: pd.DataFrame, about: About) -> Finding:
    """Each claim rests on a test or an interval that the tables show. Sizes are the square roots of variances."""
    by_component = tidy.set_index("component")
    total = by_component.loc["total"]
    is_clear = by_component["p_value"] <= 1 - about.level
    names = component_names(about.settings)
    parts = sources(about.settings)
    root = _Roots(decimals_for([math.sqrt(total["conf_high"])]), about)
    p = p_statement(total["p_value"])
    if not is_clear["total"]:
        detail = (
            f"That does not show that the studies agree: its square root could be up to {root(total['conf_high'])}."
        )
        alone = [names[source].lower() for source in parts if is_clear[source]]
        if alone:
            detail += f" Tested separately, without allowing for several tests, {listed(alone)} may add to it."
        return Finding(f"τ² cannot be told from zero ({p}).", detail)

    def point(source: str) -> str:
        row = by_component.loc[source]
        own_p = p_statement(row["p_value"])
        if is_clear[source]:
            return f"{names[source]}: clear ({own_p}). Its square root is {root.with_limits(row)}."
        return (
            f"{names[source]}: cannot be told from zero ({own_p}), but not ruled out. Its square root could be up to "
            f"{root(row['conf_high'])}."
        )

    said = [f"With sampling noise removed, its square root is {root.with_limits(total)}."]
    said += why_negative(by_component.loc[["total"]], about.level)
    measured = [by_component["corrected"][x] for x in parts if is_clear[x] and _is_measured(by_component.loc[x])]
    largest = max(measured, default=0)
    if _is_measured(total) and largest > total["corrected"] and root(largest) != root(total["corrected"]):
        said.append("A source comes out above the total because another's estimate, with noise removed, is below zero.")
    if total["conf_low"] == 0:
        said.append("The evidence is borderline: this test is one-sided, and the two-sided interval reaches zero.")
    return Finding(f"τ² is above zero ({p}).", sentences(*said, "By source:"), tuple(map(point, parts)))


@dataclass(frozen=True)
class _Roots:
    """Variances as the text of their square roots."""

    decimals: int
    about: About

    def __call__(self, variance: float) -> str:
        return fixed(math.sqrt(max(variance, 0)), self.decimals)

    def with_limits(self, row: Any) -> str:
        level = level_name(self.about.level)
        limits = f"{lower_limit(math.sqrt(row['conf_low']), self.decimals)} to {self(row['conf_high'])}"
        if _is_measured(row):
            return f"{self(row['corrected'])} ({level} CI {limits})"
        return f"poorly measured ({level} CI {limits})"


def _is_measured(row: Any) -> bool:
    return bool(row["corrected"] > 0 and row["conf_low"] <= row["corrected"] <= row["conf_high"])


def _not_the_spread(settings: Settings) -> list[str]:
    if len(sources(settings)) == 1:
        return []
    return [
        "τ² is not the square of the spread. It is the variance of the effect if each source came from a study drawn "
        "by itself. So it leaves out how the sources go together in the real studies, and it changes with the "
        "variables that are named. In return, its parts add up."
    ]


def _that_it_is_fragile(_screen: Screen, _name: str, notes: list[Note]) -> list[str]:
    if not any(note.gravity < Gravity.RECORD for note in notes):
        return []
    return ["Part of this finding is fragile. A report without disclosure control says why."]


def _draw_bars(tau: pd.DataFrame, about: About, ax: Any) -> Any:
    from hetdecomp.presentation.plots.variances import tau_bars

    return tau_bars(tau, about.scale_name, about.level, ax, about.names)


def _draw_left_out(tau: pd.DataFrame, left_out: pd.DataFrame, about: About, ax: Any) -> Any:
    from hetdecomp.presentation.plots.variances import left_out_dots

    return left_out_dots(tau, left_out, about.scale_name, about.level, ax, about.names)


def _bars(tau: pd.DataFrame, about: About) -> Picture:
    caption = (
        "τ² and its sources. A whole bar is the uncorrected estimate, of which sampling noise gives the hatched part."
    )
    if about.settings.roles.splits_heterogeneity:
        caption += " The two parts in italics add up to effect heterogeneity."
    return Picture(partial(_draw_bars, tau, about), caption)


def _left_out(tau: pd.DataFrame, left_out: pd.DataFrame, about: About, already_said: list[Block]) -> Folded:
    draw = partial(_draw_left_out, tau, left_out, about)
    dots = Picture(draw, "τ² and its sources without each study in turn, with sampling noise removed.")
    listing = [part for part in left_out_table(tau, left_out, about.level, about.names) if part not in already_said]
    is_long = left_out["left_out"].nunique() > MOST_ROWS_PRINTED
    return Folded("Leaving out each study in turn", [dots, *listing, LOST_POWER], too_long=is_long)


def _method(weighting: Weighting, about: About) -> str:
    if about.test == "unweighted":
        test = "weighted all comparisons between studies alike"
    elif about.settings.is_additive:
        test = (
            "took the most extreme Cochran's Q among the sources, and own effects, that its null hypothesis makes equal"
        )
    else:
        test = (
            "weighted the comparisons between studies by their precision, as a network meta-analysis does, and summed "
            "Cochran's Q over the sources that its null hypothesis makes equal"
        )
    split = split_in_words(about.tau_order, PAPER_TAU_ORDER, about.settings)
    return (
        f"The variance τ², {weighting.in_words()}, was {split}. Beyond the published method, we subtracted from each "
        "variance the bias due to sampling noise, and took its test and interval from "
        f"{about.settings.control.draws:,} multiplier-bootstrap draws. Each test {test}."
    )


CHAPTER = Chapter(name="heterogeneity", compute=compute, write=write)
