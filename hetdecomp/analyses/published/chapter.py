"""What was taken from each paper, and the result with and without the published studies."""

from collections.abc import Iterator
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from hetdecomp.analyses.bundle import Bundle
from hetdecomp.analyses.chapter import About, Chapter, Computed, Shown
from hetdecomp.analyses.pieces import Weighting, sentences
from hetdecomp.analyses.spread import words as worded
from hetdecomp.analyses.spread.estimate import spread
from hetdecomp.analyses.spread.steps import Wording
from hetdecomp.disclosure.exhibit import private, public, table
from hetdecomp.disclosure.rules import round_count
from hetdecomp.disclosure.screen import Screen
from hetdecomp.presentation.blocks import Block, Folded, Section
from hetdecomp.presentation.numbers import level_name, p_value
from hetdecomp.presentation.summary import Table
from hetdecomp.presentation.tables import columns_table
from hetdecomp.published.described import Described
from hetdecomp.support.wording import MARK, counted

_STUDIES_A_TABLE = 4
_ADJUSTED = {True: "yes", False: "no", None: "not stated"}
_METHOD = (
    "For each study that we knew only from its paper, we weighted the individual records by entropy balancing until "
    "they had its published means and standard deviations, as in a matching-adjusted indirect comparison. Its case mix "
    "was the weighted mean of the fitted effect, and the rest of its published effect was its effect heterogeneity. "
    "Intervals allowed for the error of the published effect and means, and for the unknown shape of the distributions."
)


def compute(bundle: Bundle) -> Computed | None:
    fit = bundle.fit
    published = fit.analysis.published
    if published is None:
        return None
    listing = pd.DataFrame(
        {"study": list(published.labels), "n": published.sizes, "effective_rows": published.effective_rows}
    )
    exhibits = {
        "published_studies": table(listing, _rounded_rows, essential=True),
        # It names the data's categories, of which some may be rare.
        "as_read": private(list(_as_read(published, bundle.scale))),
        "columns": private(fit.columns.query("role == 'published'")),
        "with_rows": public(fit.analysis.rows.n_studies),
    }
    if bundle.spread and fit.analysis.rows.n_studies > 1:
        shares = np.array(bundle.spread.study_weights) * ~fit.analysis.roster.is_published
        estimate = partial(spread, fit, scale=bundle.scale, level=bundle.level, study_weights=shares.tolist())
        without = bundle.attempt(estimate)
        if without:
            rule = Weighting.of(fit.studies, without.study_weights).over_all("step")
            exhibits["spread_without_published"] = table(without.tidy(), rule)
            exhibits["wording"] = public(without.wording)
    return Computed(exhibits)


def write(shown: Shown, about: About) -> Section:
    listing = shown["published_studies"]
    one = len(listing) == 1
    known = (
        f"Of the {about.n_studies:,} studies, {len(listing):,} {'is' if one else 'are'} known only from "
        f"{'its paper' if one else 'their papers'}, with {counted(listing['n'].sum(), 'person', 'people')}. "
        f"{'It is' if one else 'They are'} marked {MARK}."
    )
    blocks: list[Block] = []
    without = None
    if shown["with_rows"] == 1:
        without = "Only one study has individual records, so all that is known of the covariates' part comes from it."
    elif "spread_without_published" in shown and "spread" in shown:
        without = _without(shown["spread"], shown["spread_without_published"], shown["wording"], one)
        blocks.append(_with_and_without(shown["spread"], shown["spread_without_published"], shown["wording"]))
    blocks += shown.get("as_read", []) if about.is_document else []
    blocks.append(_effective_rows(listing, about))
    if "columns" in shown and about.is_document:
        caption = "How each column of the published table was understood"
        blocks.append(Folded(caption, [columns_table(shown["columns"], caption)]))
    return Section("published", "Studies known from their papers", blocks, _METHOD, [sentences(known, without)])


def _without(with_all: pd.DataFrame, without: pd.DataFrame, wording: Wording, is_one: bool) -> str:
    decimals = worded.decimals_of(with_all)
    before = worded.rows_by_step(with_all)
    after = worded.rows_by_step(without)

    def compared(key: str) -> str:
        return ", against ".join(worded.sd_with_interval(rows[key], decimals) for rows in (after, before))

    observed, *later = wording.steps
    text = (
        f"Without {'it' if is_one else 'them'}, the standard deviation of the {worded.measure(wording)} between the "
        f"studies is {compared(observed.key)} in all the studies."
    )
    return sentences(text, *(f"Among the same people it is {compared(step.key)}." for step in later))


def _with_and_without(with_all: pd.DataFrame, without: pd.DataFrame, wording: Wording) -> Table:
    decimals = worded.decimals_of(with_all)
    lines = []
    for step in wording.steps:
        line = [step.title]
        for tidy in (with_all, without):
            row = worded.rows_by_step(tidy)[step.key]
            line += [worded.sd_with_interval(row, decimals), p_value(row["p_value"])]
        lines.append(tuple(line))
    caption = (
        f"Standard deviation of the {worded.measure(wording)} ({level_name(wording.level)} CI), with and without the "
        "published studies"
    )
    return Table(caption, ("Effects", "All the studies", "p", "Those with records", "p"), tuple(lines))


def _effective_rows(listing: pd.DataFrame, about: About) -> Table:
    lines = tuple(
        (str(row["study"]), f"{row['n']:,}", "" if np.isnan(row["effective_rows"]) else f"{row['effective_rows']:,.0f}")
        for row in listing.to_dict("records")
    )
    effective = "Effective records, rounded" if about.is_cleared else "Effective records"
    return Table("How many individual records resemble each published study", ("Study", "People", effective), lines)


def _rounded_rows(screen: Screen, name: str, listing: pd.DataFrame) -> pd.DataFrame:
    """The sizes are from the papers. Only the effective rows tell of our own people."""
    is_shown = screen.divisible[screen.fit.analysis.roster.is_published]
    exact = listing["effective_rows"].round()
    screen.record(name, pd.DataFrame({"study": listing["study"], "rows": exact, "shown": is_shown}))
    rounded = [round_count(int(count), screen.least) for count in exact]
    return listing.assign(effective_rows=np.where(is_shown, rounded, np.nan))


def _as_read(published: Described, scale: str) -> Iterator[Table]:
    """Each paper's figures as they entered the analysis, a few studies to a table."""
    effects = published.on_scale(scale)
    name = "Log ratio" if scale == "risk_ratio" else "Difference"
    texts = {
        f"{name} (SE)": [_pair(row["estimate"], row["std_error"]) for row in effects.to_dict("records")],
        "  From": effects["source"].fillna("").tolist(),
        "  Adjusted": [_ADJUSTED.get(answer, "") for answer in effects["adjusted"]],
    }
    levels = published.table_one.groupby("variable")["level"].unique()
    # The first of two levels follows from the second.
    implied = {(variable, own[0]) for variable, own in levels.items() if len(own) == 2}
    for (variable, level), lines in published.table_one.groupby(["variable", "level"], sort=False):
        if lines["is_measurement"].all():
            texts[f"{variable}, mean (SD)"] = list(map(_pair, lines["mean"], lines["std_dev"]))
        elif lines["mean"].notna().any() and (variable, level) not in implied:
            shares = ["" if np.isnan(share) else f"{100 * share:.1f}" for share in lines["mean"]]
            texts[f"{variable}: {level}, %"] = shares

    group = np.arange(len(published)) // _STUDIES_A_TABLE
    for is_in_table in (group == each for each in np.unique(group)):
        header = ("As read", *map(str, compress(published.labels, is_in_table)))
        cells = tuple((label, *compress(by_study, is_in_table)) for label, by_study in texts.items())
        yield Table("What was taken from each paper. A blank was not given", header, cells)


def _pair(value: float, spread: float) -> str:
    if np.isnan(value):
        return ""
    if np.isnan(spread):
        return f"{value:.6g}"
    # A mean such as a year of birth needs more digits, to be as exact as its spread.
    digits = 4 if abs(value) < 100 * spread else 6
    return f"{value:.{digits}g} ({spread:.3g})"


CHAPTER = Chapter(name="published", compute=compute, write=write)
