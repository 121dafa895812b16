"""Who was analysed: a first table by study, and in detail each variable by study and arm."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hetdecomp.analyses.bundle import Bundle
from hetdecomp.analyses.chapter import About, Chapter, Computed, Shown
from hetdecomp.analyses.pieces import sentences
from hetdecomp.disclosure.baseline import ARMS, POOLED_LEVELS, baseline_rule, exclusions_rule, rounded_sizes
from hetdecomp.disclosure.exhibit import Exhibit, private, public, table
from hetdecomp.presentation.blocks import Block, Folded, Section, parts_of
from hetdecomp.presentation.names import arm_names, study_name
from hetdecomp.presentation.numbers import decimals_for, fixed
from hetdecomp.presentation.summary import Table
from hetdecomp.results.baseline import REASONS
from hetdecomp.results.notes import whom_effects_describe

Sizes = Mapping[Hashable, Mapping[str, int]]
_MOST_DESCRIBED = 25
# In the first table, more studies than these are summarised, and more lines are left to the detail.
_MOST_ACROSS = 6
_MOST_LINES = 32
# Of a table of rounded figures, which has three columns a study.
_STUDIES_A_TABLE = 2


def compute(bundle: Bundle) -> Computed | None:
    if not bundle.wants("baseline", bears=lambda: True):
        return None
    found = bundle.attempt(bundle.fit.baseline, "the baseline table")
    if found is None:
        return None
    analysis = bundle.fit.analysis
    effects = bundle.effects[~analysis.roster.is_published]
    sizes = {study: {"both": size} for study, size in zip(effects["study"], effects["n"], strict=True)}
    whom = whom_effects_describe(effects["n"], effects["estimate"].notna())
    return Computed(
        {
            "baseline": table(found.tidy().assign(scale=None), baseline_rule),
            "exclusions": table(found.exclusions().assign(scale=None), exclusions_rule),
            "sizes": Exhibit(sizes, rounded_sizes),
            "exact_flow": private([found.flow(), *whom]),
            "exact_tables": private(parts_of(found.summary(), without=[found.flow()])),
            "lacks_columns": public(not analysis.samples and "fewest" not in analysis.baseline),
        }
    )


def write(shown: Shown, about: About) -> Section:
    if about.is_cleared:
        flow = _rounded_flow(shown.get("exclusions"), about)
        detail = _rounded_tables(shown, about) if "baseline" in shown else []
    else:
        flow = shown["exact_flow"]
        detail = shown["exact_tables"]
    blocks: list[Block] = [*flow]
    if detail:
        blocks.append(Folded("By study and arm", detail, too_long=len(shown["sizes"]) > _MOST_DESCRIBED))
    main = _first_table(shown["baseline"], shown["sizes"], about) if about.is_document and "baseline" in shown else []
    return Section("baseline", "Who was analysed", blocks, main=main)


def _first_table(cells: pd.DataFrame, sizes: Sizes, about: About) -> list[Block]:
    """The covariates in both arms together: it is between the studies that they matter here."""
    roles = about.settings.roles
    cells = cells[(cells["arm"] == "both") & cells["variable"].isin(list(map(str, roles.covariates)))]
    if "share" not in cells:
        cells = cells.assign(share=cells["mean"].where(cells["count"].notna()))
    counts = [of_study["both"] for of_study in sizes.values()]
    people = "People, rounded" if about.is_cleared else "People"
    if len(sizes) <= _MOST_ACROSS:
        header = ("Characteristic", *map(study_name, sizes))
        rows = [(people, *(f"{count:,}" for count in counts))]
        for label, texts in _lines_of(cells):
            rows.append((label, *(texts.get((study, "both"), "") for study in sizes)))
        caption = "The people of each study at baseline"
    else:
        header = ("Characteristic", "Lowest", "Lower quartile", "Median", "Upper quartile", "Highest")
        rows = [(people, *(f"{count:,.0f}" for count in _five_numbers(pd.Series(counts))))]
        rows += _across_studies(cells)
        caption = f"How the people of the {len(sizes):,} studies vary at baseline: each study gives one value to a row"
    if about.has_published:
        caption += ". Studies known only from their papers are not included"
    if roles.weights:
        caption += f". Means and percentages are weighted by {roles.weights}"
    if len(rows) > _MOST_LINES:
        caption += f". The first {_MOST_LINES} of {len(rows)} lines; the tables by study and arm have all"
    return [Table(caption, header, tuple(rows[:_MOST_LINES]))]


def _five_numbers(values: pd.Series) -> list[float]:
    return values.dropna().quantile([0, 0.25, 0.5, 0.75, 1], interpolation="nearest").tolist()


def _across_studies(cells: pd.DataFrame) -> Iterator[tuple[str, ...]]:
    named = cells[cells["level"] != POOLED_LEVELS]
    # Of two categories, one says it all.
    has_two = named.groupby("variable")["level"].transform("nunique") == 2
    named = named[~has_two | (named["level"] == named.groupby("variable")["level"].transform("last"))]
    for (variable, level), rows in named.groupby(["variable", "level"], sort=False):
        if rows["share"].isna().all():
            decimals = decimals_for(rows["std_dev"] / 3)
            yield f"{variable}, mean", *(fixed(mean, decimals) for mean in _five_numbers(rows["mean"]))
        else:
            label = f"{variable}: {level}, %" if level else f"{variable}, %"
            yield label, *(fixed(100 * share, 0) for share in _five_numbers(rows["share"]))


def _rounded_flow(exclusions: pd.DataFrame | None, about: About) -> list[Block]:
    if exclusions is None:
        return []
    lines = tuple(
        (
            REASONS[row["reason"]].format(row["variable"]),
            f"fewer than {about.least}" if np.isnan(row["rows"]) else f"about {row['rows']:,.0f}",
        )
        for row in exclusions.to_dict("records")
    )
    return [Table("Rows left out", ("First reason that applies", "Rows"), lines)]


def _rounded_tables(shown: Shown, about: About) -> list[Block]:
    cells = shown["baseline"]
    sizes: Sizes = shown["sizes"]
    described = list(sizes)
    names = dict(zip(ARMS, ("all", *arm_names(about.settings)), strict=True))
    blocks: list[Block] = []
    for first in range(0, len(described), _STUDIES_A_TABLE):
        studies = described[first : first + _STUDIES_A_TABLE]
        groups = [(study, arm) for study in studies for arm in ARMS]
        lines = [("Rows, rounded", *(f"{sizes[study][arm]:,}" for study, arm in groups))]
        for label, texts in _lines_of(cells[cells["study"].isin(studies)], with_missing=True):
            lines.append((label, *(texts.get(group, "") for group in groups)))
        header = ("Variable", *(f"{study_name(study)}, {names[arm]}" for study, arm in groups))
        blocks.append(Table(f"Characteristics in {' and '.join(map(study_name, studies))}", header, tuple(lines)))
    weights = about.settings.roles.weights
    key = sentences(
        "Means, standard deviations (SD) and percentages are of the observed values"
        f"{f', weighted by {weights}' if weights else ''}.",
        f"A blank is hidden: it rests on fewer than {about.least} people or mostly on one, or would reveal a cell that "
        "does. What is hidden in every column is not listed. Each figure is rounded to a step that stands for a few "
        "people, so percentages need not add up.",
    )
    if shown["lacks_columns"]:
        key += " This fit was saved without its data, so the means of covariates and mediators cannot be checked."
    return [*blocks, key]


def _lines_of(cells: pd.DataFrame, *, with_missing: bool = False) -> Iterator[tuple[str, dict[tuple[Any, str], str]]]:
    """Each line's label, and its texts by study and arm. A category's heading has none."""
    is_exact = "count" in cells

    def by_group(rows: pd.DataFrame, texts: Iterable[str]) -> dict[tuple[Any, str], str]:
        return dict(zip(zip(rows["study"], rows["arm"], strict=True), texts, strict=True))

    for variable, rows in cells.groupby("variable", sort=False):
        if rows["share"].isna().all():
            # Rounded figures have lost the further digit.
            text = partial(fixed, decimals=decimals_for(rows["std_dev"] / (3 if is_exact else 1)))
            known = rows.dropna(subset="mean")
            means = (f"{text(mean)} ({text(sd)})" for mean, sd in zip(known["mean"], known["std_dev"], strict=True))
            yield f"{variable}, mean (SD)", by_group(known, means)
        else:
            if "" not in set(rows["level"]):
                yield f"{variable}, %", {}
            for level in sorted(rows["level"].unique(), key=lambda level: level == POOLED_LEVELS):
                own = rows[(rows["level"] == level) & rows["share"].notna()]
                shares = (f"{100 * share:.1f}" if is_exact else f"{100 * share:.3g}" for share in own["share"])
                yield f"  {level}" if level else f"{variable}, %", by_group(own, shares)
        if with_missing and rows["missing"].notna().any():
            with_gaps = rows.dropna(subset="missing")
            yield "  Missing, rounded", by_group(with_gaps, (f"{count:,.0f}" for count in with_gaps["missing"]))


CHAPTER = Chapter(name="baseline", compute=compute, write=write)
