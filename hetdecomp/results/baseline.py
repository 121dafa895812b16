"""The first table of a paper: who was analysed, by study and arm, and who was left out."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from hetdecomp.errors import HetdecompError
from hetdecomp.nuisance.analysis import Analysis
from hetdecomp.presentation.names import arm_names, horizon_name, person_time_name, study_name
from hetdecomp.presentation.numbers import decimals_for, fixed, own_decimals
from hetdecomp.presentation.summary import Hint, NoteLine, Summary, Table
from hetdecomp.results.base import Result
from hetdecomp.results.notes import whom_effects_describe
from hetdecomp.settings import Settings
from hetdecomp.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to this many studies stand side by side in one table. Beyond twice as many, they run down the page.
_ACROSS = 4
REASONS = {
    "subset": "Outside the subset",
    "study_not_chosen": "In a study that was not chosen",
    "missing": "Missing: {}",
    "zero_weight": "Weight of 0",
    "other_arm": "In another arm",
    "other": "Outside the analysed group",
    "restriction": "Restriction: {}",
}
_MISSING = "  Missing, n"


class _Line(NamedTuple):
    """A label, and a cell for each arm of each study. A category's heading has no cells."""

    label: str
    cells: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Baseline(Result):
    """The analysed rows by study and arm, and the rows that were left out. Made by `ThetaFit.baseline`."""

    _table: pd.DataFrame
    _exclusions: pd.DataFrame
    _settings: Settings

    def tidy(self) -> pd.DataFrame:
        """One row for each ``variable``, ``level``, ``study`` and ``arm``: "both" first, "control", then "treated".

        ``n`` counts the group's rows, and ``missing`` those that lack the variable. ``mean`` and ``std_dev`` are of
        the observed values, never the imputed ones, and use any survey weights. For a category or a 0/1 column,
        ``mean`` is the share and ``count`` the unweighted rows. ``level`` is empty for a number. ``role`` says
        whether the variable is a covariate, a mediator, the outcome or its time.
        """
        return self._table.copy()

    def exclusions(self) -> pd.DataFrame:
        """The ``rows`` left out, by ``reason``, ``variable`` and ``study``. Each counts under its first reason.

        The reasons are ``"restriction"`` (of the MTO recipe), ``"subset"``, ``"study_not_chosen"``, ``"missing"``,
        ``"zero_weight"``, ``"other_arm"`` and ``"other"``. ``study`` is None where no analysed study has the rows.
        """
        return self._exclusions.copy()

    def summary(self) -> Summary:
        """The rows left out; the covariates; and then the mediators and the outcome."""
        before = self._table["role"] == "covariate"
        after = "Mediators and outcome" if self._settings.roles.mediators else "Outcome"
        if self._settings.roles.received is not None:
            after = "Treatment received and outcome"
        return Summary(
            "Who was analysed",
            [
                self.flow(),
                *map(NoteLine, self._whom()),
                *self._tables(self._table[before], "Baseline characteristics by study and arm"),
                *self._tables(self._table[~before], f"{after} by study and arm, unadjusted"),
                *self._rates(),
                self._key(),
                Hint("tidy() and exclusions() give these numbers as data frames, and plot() draws the balance."),
            ],
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Each covariate's standardised difference between the arms, with a mark for each study. Returns the axes."""
        from hetdecomp.presentation.plots.populations import arm_balance

        covariates = self._table[self._table["role"] == "covariate"]
        if covariates.empty:
            raise HetdecompError("This fit has no covariates, so there is no balance to draw. Fit with some.")
        return arm_balance(covariates, ax)

    @property
    def _sizes(self) -> pd.DataFrame:
        return self._table.drop_duplicates(["study", "arm"])

    def _rates(self) -> list[Table]:
        """Totals are left out where there are weights, whose size is arbitrary."""
        kind = self._settings.outcome_kind
        if kind is None or kind.name != "rate":
            return []
        by_arm = self._table[self._table["arm"] != "both"]
        events = by_arm[by_arm["role"] == "outcome"]
        mean_events = events["mean"].to_numpy()
        mean_time = by_arm.loc[by_arm["role"] == "person_time", "mean"].to_numpy()
        people = (events["n"] - events["missing"]).to_numpy()
        lines = []
        if not self._settings.roles.weights:
            lines.append(_Line("Events", [f"{total:,.0f}" for total in np.nan_to_num(people * mean_events)]))
            lines.append(_Line("Person-time", _aligned(np.nan_to_num(people * mean_time))))
        rates = _aligned(kind.per * mean_events / mean_time)
        lines.append(_Line(f"Rate per {person_time_name(self._settings)}", rates))
        groups = list(zip(events["study"], arm_names(self._settings) * (len(events) // 2), strict=True))
        header = ("Study", "Arm", *(line.label for line in lines))
        cells = zip(*(line.cells for line in lines), strict=True)
        rows = tuple((str(study), arm, *own) for (study, arm), own in zip(groups, cells, strict=True))
        return [Table("Rates by study and arm, unadjusted", header, rows, label_columns=2)]

    def _key(self) -> str:
        roles = self._settings.roles
        survival = self._settings.survival
        control, treated = self._settings.treatment_labels
        key = ""
        if arm_names(self._settings) != (control, treated):
            key += f"Treated is {roles.treatment} = {treated}, and control is {control}. "
        key += "Means, standard deviations (SD) and percentages are of the observed values"
        key += f", weighted by {roles.weights}; counts are not weighted." if roles.weights else "."
        if self._settings.kind_name == "standardized":
            key += f" {roles.outcome} is in each study's own units, and is not reversed."
        if self._settings.kind_name == "rate" and self._table.query("role == 'outcome'")["missing"].any():
            key += " Events and person-time are of the rows that have both."
        if survival:
            key += f" Events and censoring are counted {horizon_name(survival, max(survival.horizons))}."
        return key

    # It serves the report, and is not public.
    def flow(self) -> Table | str:
        analysed = self._sizes.query("arm == 'both'")
        excluded = self._exclusions
        if excluded.empty:
            return f"All {analysed['n'].sum():,} rows entered the fit."
        studies = analysed["study"].tolist() if len(analysed) <= 2 * _ACROSS else []

        def line(label: str, rows: pd.DataFrame) -> tuple[str, ...]:
            own = [rows.loc[rows["study"] == study, "rows"].sum() for study in studies]
            by_study = [f"{count:,}" for count in own] if rows["study"].notna().any() else [""] * len(own)
            return (label, f"{rows['rows'].sum():,}", *by_study)

        kept = analysed.rename(columns={"n": "rows"})
        lines = [line("Supplied", pd.concat([kept[["study", "rows"]], excluded]))]
        for (reason, variable), rows in excluded.groupby(["reason", "variable"], sort=False):
            lines.append(line("  " + REASONS[str(reason)].format(variable), rows))
        lines.append(line("Analysed", kept))
        header = ("Rows", "All", *map(str, studies))
        return Table("Rows left out, each under the first reason that applies", header, tuple(lines))

    def _whom(self) -> list[str]:
        """As far as this table shows: a study has no effect of its own if an arm has no outcome."""
        outcomes = self._table.query("role == 'outcome' and arm != 'both'")
        has_effect = outcomes["n"] > (0 if self._settings.imputations else outcomes["missing"])
        sizes = self._sizes.query("arm == 'both'").set_index("study")["n"]
        return whom_effects_describe(sizes, has_effect.groupby(outcomes["study"], sort=False).all())

    def _tables(self, figures: pd.DataFrame, caption: str) -> list[Table]:
        lines = list(_lines(figures[figures["arm"] != "both"]))
        if not lines:
            return []
        sizes = self._sizes.query("arm != 'both'")
        lines.insert(0, _Line("Rows", [f"{n:,}" for n in sizes["n"]]))
        n_studies = len(sizes) // 2
        groups = list(zip(sizes["study"], arm_names(self._settings) * n_studies, strict=True))
        if n_studies > 2 * _ACROSS:
            return [_down_the_page(caption, groups, lines)]
        return _across_the_page(caption, groups, lines)


def _down_the_page(caption: str, groups: list[tuple[Hashable, str]], lines: list[_Line]) -> Table:
    """A row for each group, which is one arm of one study."""
    columns = list(_unindented(lines))
    header = ("Study", "Arm", *(column.label for column in columns))
    rows = []
    for position, (study, arm) in enumerate(groups):
        rows.append((str(study), arm, *(column.cells[position] for column in columns)))
    return Table(caption, header, tuple(rows), label_columns=2)


def _across_the_page(caption: str, groups: list[tuple[Hashable, str]], lines: list[_Line]) -> list[Table]:
    """A column for each group; in two tables, if one would be too wide."""
    header = [f"{study_name(study)}, {arm}" for study, arm in groups]
    width = len(groups) if len(groups) <= 2 * _ACROSS else 2 * math.ceil(len(groups) / 4)
    blanks = [""] * len(groups)
    tables = []
    for first in range(0, len(groups), width):
        shown = slice(first, first + width)
        rows = tuple((line.label, *(line.cells or blanks)[shown]) for line in lines)
        title = caption if first == 0 else f"{caption} (continued)"
        tables.append(Table(title, ("Variable", *header[shown]), rows))
    return tables


def _lines(figures: pd.DataFrame) -> Iterator[_Line]:
    for variable, rows in figures.groupby("variable", sort=False):
        first_level = rows["level"].iloc[0]
        if rows["count"].isna().all():
            yield _Line(f"{variable}, mean (SD)", _means(rows))
        elif first_level:
            yield _Line(f"{variable}, n (%)", [])
            for level, of_level in rows.groupby("level", sort=False):
                yield _Line(f"  {level}", _shares(of_level))
        else:
            yield _Line(f"{variable}, n (%)", _shares(rows))
        if rows["missing"].any():
            yield _Line(_MISSING, [f"{count:,}" for count in rows.loc[rows["level"] == first_level, "missing"]])


def _means(rows: pd.DataFrame) -> list[str]:
    shared = decimals_for(rows["std_dev"] / 3)
    cells = []
    for mean, std_dev in zip(rows["mean"], rows["std_dev"], strict=True):
        # A study that varies far less than the others needs more digits for its arms to be compared.
        decimals = own_decimals(std_dev / 4, shared)
        cell = fixed(mean, decimals)
        cells.append(cell if math.isnan(std_dev) else f"{cell} ({fixed(std_dev, decimals)})")
    return cells


def _aligned(values: Floats) -> list[str]:
    """With the decimals that give a typical one three digits."""
    decimals = decimals_for(values / 10)
    return [fixed(value, decimals) for value in values]


def _shares(rows: pd.DataFrame) -> list[str]:
    pairs = zip(rows["count"], rows["mean"], strict=True)
    return ["" if math.isnan(share) else f"{count:,.0f} ({100 * share:.1f})" for count, share in pairs]


def _unindented(lines: list[_Line]) -> Iterator[_Line]:
    """As headings of columns, where an indent cannot show which variable a level belongs to."""
    variable = ""
    for line in lines:
        if line.label.startswith("  "):
            heading = f"{variable}: {line.label.removeprefix('  ')}"
            yield _Line(heading if line.label == _MISSING else f"{heading}, n (%)", line.cells)
        else:
            variable, _, _ = line.label.rpartition(", ")
            if line.cells:
                yield line


def baseline(analysis: Analysis) -> Baseline:
    if analysis.baseline.empty:
        if any(note.code == "results_for_subgroup" for note in analysis.notes):
            raise HetdecompError("A subgroup of an imputed fit has no baseline table. Use that of the whole fit.")
        raise HetdecompError("This fit was saved by an earlier release, which kept no baseline table. Fit it again.")
    studies = pd.Series(list(analysis.rows.studies))
    table = analysis.baseline.drop(columns=["varied", "dominance", "fewest"], errors="ignore").astype({"count": float})
    table["study"] = studies.array.take(table["study"].to_numpy())
    return Baseline(table, _exclusions(analysis), analysis.settings)


def _exclusions(analysis: Analysis) -> pd.DataFrame:
    records: list[tuple[str, str, Hashable, int]] = []
    for note in analysis.notes:
        if note.code == "sample_restricted":
            records += [("restriction", why, None, rows) for why, rows in note.fields.get("removed", ()) if rows]
    labels = [*analysis.rows.studies, None]
    for reason, variable, study, rows in analysis.exclusions.itertuples(index=False):
        records.append((reason, variable, labels[study], rows))
    return pd.DataFrame(records, columns=["reason", "variable", "study", "rows"], dtype=object).astype({"rows": int})
