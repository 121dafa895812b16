"""δ: why one pair of studies differs, or every pair."""

from dataclasses import replace
from functools import partial
from math import comb

import pandas as pd

from hetdecomp.analyses.bundle import Bundle
from hetdecomp.analyses.chapter import About, Chapter, Computed, Shown
from hetdecomp.analyses.pieces import named_pair, sentences, side_by_side
from hetdecomp.decompositions import delta_decomp
from hetdecomp.disclosure.exhibit import Exhibit, private, public, table
from hetdecomp.disclosure.rules import row_by_row
from hetdecomp.disclosure.screen import Screen
from hetdecomp.inference.orders import PAPER_DELTA_ORDER, Order
from hetdecomp.notes.results import too_many_pairs
from hetdecomp.presentation.blocks import Block, Folded, Heading, Picture, Section
from hetdecomp.presentation.names import sources, study_name
from hetdecomp.presentation.numbers import level_name
from hetdecomp.presentation.tables import assessed, estimates_table, pairs_table
from hetdecomp.report.chapters.pair_findings import about_pair, about_pairs
from hetdecomp.report.chapters.variance import SEE_MISSING
from hetdecomp.report.methods import split_in_words
from hetdecomp.results.delta_wording import (
    contrast_name,
    draw_pairs,
    draw_waterfall,
    how_to_read,
    largest_pair,
    pairs_tables,
)

_HEADING = "Differences between studies (δ)"
_MOST_PAIRS_SHOWN = 15
_MOST_PAIRS_PRINTED = 45
# Four studies make six pairs, which still fit on a terminal's screen.
_MOST_STUDIES_IN_PAIRS = 4
_WATERFALL = (
    "From one study's effect to the other's. Each bar is one source's step, with its interval under it. The total's "
    "bar starts from the first study's effect."
)
_AVERAGED = (
    "Each part is averaged over the orders in which the sources can change, so it does not depend on which study is "
    "named first."
)
_AVERAGED_UNLIKE_TABLES = (
    "For these findings each part is averaged over the orders in which the sources can change, so they do not depend "
    "on which study is named first. The tables are in the paper's order."
)


def compute(bundle: Bundle) -> Computed | None:
    if bundle.omits_pairs or not (bundle.pair or bundle.reference is not None or bundle.everything):
        return None
    if not bundle.full and bundle.reference is None and len(bundle.fit.studies) > _MOST_STUDIES_IN_PAIRS:
        return Computed({}, [too_many_pairs()])
    if bundle.delta is None:
        return Computed({"has_no_value": private(True)})
    exhibits = {"delta": table(bundle.delta, _cleared, essential=True), "is_one_pair": public(bundle.pair is not None)}
    if bundle.is_papers_order and len(sources(bundle.fit.settings)) > 1:
        exhibits["averaged"] = Exhibit(bundle.averaged_delta, _cleared)
        exhibits["exchanged"] = Exhibit(_exchanged(bundle), _cleared)
    return Computed(exhibits)


def write(shown: Shown, about: About) -> Section:
    if "delta" not in shown:
        said = [f"No difference can be estimated on this scale. {SEE_MISSING}"] if shown.get("has_no_value") else []
        return Section("differences", _HEADING, said)
    return _one_pair(shown, about) if shown["is_one_pair"] else _many_pairs(shown, about)


def _exchanged(bundle: Bundle) -> pd.DataFrame | None:
    """With the comparison as the reference, and then with the signs changed back."""
    if bundle.pair is None:
        return None
    reference, comparison = bundle.pair
    result = bundle.attempt(partial(delta_decomp, bundle.fit, comparison, reference, **bundle.shared))
    if result is None:
        return None
    back = result.tidy()
    turned = {"estimate": -back["estimate"], "conf_low": -back["conf_high"], "conf_high": -back["conf_low"]}
    return back[["component", "std_error"]].assign(**turned, reference=reference, comparison=comparison)


def _cleared(screen: Screen, _name: str, pairs: pd.DataFrame) -> pd.DataFrame | None:
    passing = screen.cleared("delta", pairs, ["component"])
    return passing if passing is None or screen.is_split_whole else row_by_row(passing)


def _for_findings(shown: Shown, about: About) -> tuple[pd.DataFrame, Order]:
    """With take-up, the mean over orders needs both studies' first stages. The paper's order needs the reference's."""
    if "averaged" not in shown:
        return shown["delta"], about.delta_order
    lacks_first_stage = about.settings.roles.received is not None and shown["averaged"]["estimate"].hasnans
    return (shown["delta"], about.delta_order) if lacks_first_stage else (shown["averaged"], "shapley")


def _waterfall(parts: pd.DataFrame, order: Order, shown: Shown, about: About, caption: str) -> Picture:
    effects = shown["study_effects"]
    ends = pd.concat([effects[effects["study"].isin([study])] for study in named_pair(parts)], ignore_index=True)
    draw = partial(draw_waterfall, ends, parts, order, about.settings, about.scale, about.level)
    return Picture(draw, caption, for_phones=True)


def _one_pair(shown: Shown, about: About) -> Section:
    delta = shown["delta"]
    reference, comparison = named_pair(delta)
    parts, order = _for_findings(shown, about)
    main: list[Block] = [about_pair(parts, about)]
    remarks = [_AVERAGED] if "averaged" in shown and order == "shapley" else []
    if about.n_studies > 2:
        remarks.append(f"This makes no allowance for choosing the pair among {comb(about.n_studies, 2):,} pairs.")
    if remarks:
        main.append(sentences(*remarks))
    if len(sources(about.settings)) > 1:
        main.append(_waterfall(parts, order, shown, about, _WATERFALL))
    in_order = f"In the paper's order, from {study_name(reference)}" if "averaged" in shown else ""
    blocks: list[Block] = [
        Heading(f"{contrast_name(reference, comparison, about.scale)} ({about.effect_name})."),
        estimates_table(delta, ["component"], about.level, in_order, about.names),
        *how_to_read(comparison, about.scale, about.delta_order, about.settings),
    ]
    if "averaged" in shown and "exchanged" in shown:
        splits = {
            f"From {study_name(reference)}": delta,
            f"From {study_name(comparison)}": shown["exchanged"],
            "Averaged over orders": shown["averaged"],
        }
        listing = side_by_side({name: assessed(split) for name, split in splits.items()}, "component", about)
        caption = f"The same difference, split from either study. {listing.caption}"
        blocks.append(replace(listing, caption=caption))
    method = (
        f"The difference between {study_name(comparison)} and {study_name(reference)} was "
        f"{split_in_words(order, PAPER_DELTA_ORDER, about.settings)}, with {level_name(about.level)} Wald confidence "
        "intervals, not adjusted for multiplicity."
    )
    heading = f"The difference between {study_name(reference)} and {study_name(comparison)}"
    return Section("differences", heading, blocks, method, main)


def _many_pairs(shown: Shown, about: About) -> Section:
    delta = shown["delta"]
    parts, order = _for_findings(shown, about)
    is_simultaneous = "simultaneous_low" in delta
    has_every_pair = is_simultaneous and not about.some_hidden
    blocks: list[Block] = []
    if has_every_pair:
        blocks.append(about_pairs(parts, shown.get("tau"), about))
        blocks += [_AVERAGED_UNLIKE_TABLES] if "averaged" in shown and order == "shapley" else []
    other = "the comparison study"
    listing: list[Block] = [
        Heading(f"{contrast_name('the reference', other, about.scale)} ({about.effect_name})."),
        *pairs_tables(delta, about.scale, about.level, _MOST_PAIRS_SHOWN if about.is_document else None, about.names),
        *how_to_read(other, about.scale, about.delta_order, about.settings),
    ]
    if about.is_document:
        studies = list(shown["study_effects"]["study"])
        draw = partial(draw_pairs, delta, "total", studies, about.settings, about.scale, about.level)
        blocks.append(Folded("The pairs, by source", [Picture(draw, "The total difference for each pair."), *listing]))
        blocks += [_largest(parts, order, shown, about)] if has_every_pair else []
        blocks.append(_every_pair(delta, about))
    else:
        blocks += listing
    references = delta["reference"].unique()
    which = f"each study and {study_name(*references)}" if len(references) == 1 else "each pair of studies"
    level = level_name(about.level)
    intervals = f"simultaneous {level} confidence intervals over all comparisons and components"
    method = (
        f"The difference between {which} was {split_in_words(about.delta_order, PAPER_DELTA_ORDER, about.settings)}, "
        f"with {intervals if is_simultaneous else 'intervals for each part alone'}."
    )
    if has_every_pair and about.is_document:
        method += (
            " We drew the steps for the pair with the largest estimated difference, which was picked after seeing the "
            "data."
        )
    return Section("differences", _HEADING, blocks, method)


def _largest(parts: pd.DataFrame, order: Order, shown: Shown, about: About) -> Folded:
    rows = largest_pair(parts)
    reference, comparison = named_pair(rows)
    caption = (
        f"{_WATERFALL} From {study_name(reference)} to {study_name(comparison)}. This pair was picked because its "
        "estimated difference is the largest, so that estimate is probably too large; the simultaneous intervals of "
        "the steps allow for the choice."
    )
    return Folded("The largest difference, step by step", [_waterfall(rows, order, shown, about, caption)])


def _every_pair(delta: pd.DataFrame, about: About) -> Folded:
    count = (delta["component"] == "total").sum()
    if count > _MOST_PAIRS_SHOWN:
        return Folded(
            f"All {count:,} pairs",
            [pairs_table(delta, about.level, names=about.names)],
            too_long=count > _MOST_PAIRS_PRINTED,
        )
    in_full = estimates_table(delta, ["reference", "comparison", "component"], about.level, names=about.names)
    return Folded("Every part of every pair, with its intervals", [in_full])


CHAPTER = Chapter(name="differences", compute=compute, write=write)
