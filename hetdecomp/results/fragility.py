"""Sentences on findings about τ² that hang on one study, or on one choice of folds.

A p-value that merely slips past the threshold is no news, since fewer studies or one repeat give less evidence.
So a finding counts as lost only when its p-value is more than twice the threshold.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse

from hetdecomp.presentation.numbers import p_statement, p_value
from hetdecomp.results.fit import ThetaFit
from hetdecomp.support.wording import listed, studies_named

_CLEARLY = 2


def study_sentences(found: pd.Series, left_out: pd.DataFrame, fit: ThetaFit, scale: str, level: float) -> list[str]:
    """``found`` holds the p-values with all studies, by component."""
    sentences: list[str] = []
    hanging: dict[Hashable, dict[str, float]] = {}
    for component in _findings(found, level):
        rows = left_out[left_out["component"] == component]
        lost = rows[rows["p_value"] > _CLEARLY * (1 - level)]
        if len(lost) == 1 and (component == "total" or (rows["p_value"] > 1 - level).sum() == 1):
            hanging.setdefault(lost["left_out"].tolist()[0], {})[component] = lost["p_value"].iloc[0]
        elif len(lost) > 1 and component == "total":
            sentences.append(
                f"The evidence of heterogeneity needs each of {studies_named(lost['left_out'])}: without any one of "
                f"them it is no longer clear (p from {_span(lost['p_value'])})."
            )
    included = [fit.studies.index(study) for study in dict.fromkeys(left_out["left_out"])]
    for study, p_values in hanging.items():
        what, name = listed(map(_name, p_values)), studies_named([study])
        without = listed(map(p_statement, p_values.values()))
        apart = _stands_apart(fit, scale, fit.studies.index(study), included)
        sentences.append(
            f"The evidence of {what} comes from {name}, whose own effect differs from the others' "
            f"({p_statement(apart)}). Among the other studies there is no clear sign of it ({without})."
            if apart <= 1 - level
            else f"The evidence of {what} hangs on {name}: without it, {without}. Its own effect cannot be told from "
            f"the others' ({p_statement(apart)}), so the finding rests on estimates that mix it with other studies. "
            "Check its size and its overlap with them."
        )
    return sentences


def repeat_sentences(found: pd.Series, by_repeat: pd.DataFrame, level: float) -> list[str]:
    """``by_repeat`` holds p-values, with a column for each component."""
    sentences = []
    for component in dict.fromkeys(["total", *_findings(found, level)]):
        each = by_repeat[component]
        detected = each <= 1 - level
        if (detected.any() or found[component] <= 1 - level) and (each > _CLEARLY * (1 - level)).any():
            sentences.append(
                f"The evidence of {_name(component)} changes with the random choice of folds: it is found in "
                f"{detected.sum()} of {len(each)} repeats (p from {_span(each)}). More repeats steady the result."
            )
    return sentences


def _findings(found: pd.Series, level: float) -> list[str]:
    """The total and the sources that are told from zero. Effect heterogeneity is a source only if it is not split."""
    found = found.drop("effect_heterogeneity") if "effect_modification" in found else found
    return found.index[found <= 1 - level].tolist()


def _stands_apart(fit: ThetaFit, scale: str, study: int, included: list[int]) -> float:
    """The p-value of a study's own effect against the precision-weighted mean of the others'."""
    surface = fit.surface(scale)
    own = surface.selector(surface.own_cells[[study, *(s for s in included if s != study)]])
    variance = surface.contrast(own).std_error[1:] ** 2
    # A study without events has almost no variance, and must not stand for all the others.
    precision = 1 / np.maximum(variance + np.median(variance) / 10, 1e-100)
    contrast = np.append(1, -precision / precision.sum())
    return float(surface.contrast(sparse.csc_array(contrast[None] @ own)).p_value[0])


def _name(component: str) -> str:
    return "heterogeneity" if component == "total" else component.replace("_", " ")


def _span(p_values: pd.Series) -> str:
    return f"{p_value(p_values.min())} to {p_value(p_values.max())}"
