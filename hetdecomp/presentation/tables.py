"""Tidy data frames as readable tables."""

import math
from collections.abc import Sequence

import pandas as pd

from hetdecomp.presentation.names import indented
from hetdecomp.presentation.numbers import decimals_for, fixed, interval, level_name, p_value
from hetdecomp.presentation.summary import Table


def estimates_table(tidy: pd.DataFrame, labels: Sequence[str], level: float, caption: str = "") -> Table:
    """Estimates with their intervals, after the ``labels`` columns."""
    decimals = decimals_for(tidy["std_error"])
    columns = {
        label.replace("_", " ").capitalize(): list(map(indented if label == "component" else str, tidy[label]))
        for label in labels
    }
    if "n" in tidy:
        columns["Rows"] = [f"{n:,}" for n in tidy["n"]]
    columns["Estimate"] = [fixed(value, decimals) for value in tidy["estimate"]]
    columns["SE"] = [fixed(value, decimals) for value in tidy["std_error"]]
    columns[f"{level_name(level)} CI"] = _intervals(tidy, "conf", decimals)
    if "simultaneous_low" in tidy:
        columns["Simultaneous CI"] = _intervals(tidy, "simultaneous", decimals)
    if "ratio" in tidy:
        columns["Ratio"] = [fixed(value, 2) for value in tidy["ratio"]]
        columns["Its CI"] = _intervals(tidy, "ratio", 2)
    if "p_value" in tidy:
        columns["p"] = list(map(p_value, tidy["p_value"]))
    return _table(caption, columns, len(labels))


def variance_multiplier(tidy: pd.DataFrame) -> float:
    """A power of 1,000 that makes τ² readable. The paper uses 1,000."""
    size = max(tidy["estimate"].max(), tidy["conf_high"].max())
    return 1000.0 ** max(0, math.ceil(math.log10(0.3 / size) / 3)) if size > 0 else 1.0


def tau_tables(tidy: pd.DataFrame, level: float) -> tuple[Table, Table]:
    """The paper's table, then the noise-corrected one."""
    multiplier = variance_multiplier(tidy)
    unit = f" (variances × {multiplier:,.0f})" if multiplier > 1 else ""
    shown = tidy.copy()
    shown[["estimate", "std_error", "corrected", "conf_low", "conf_high"]] *= multiplier
    decimals = max(2, decimals_for(shown["std_error"]))
    names = list(map(indented, tidy["component"]))
    paper = {
        "Component": names,
        "Variance": [fixed(value, decimals) for value in shown["estimate"]],
        "SE": [fixed(value, decimals) for value in shown["std_error"]],
        "%": [fixed(value, 1) for value in shown["percent"]],
        "SE of %": ["", *(fixed(value, 1) for value in shown["percent_std_error"].iloc[1:])],
    }
    corrected = {
        "Component": names,
        "Variance": [fixed(value, decimals) for value in shown["corrected"]],
        f"{level_name(level)} CI": _intervals(shown, "conf", decimals),
        "%": [fixed(value, 1) for value in shown["corrected_percent"]],
        "p": list(map(p_value, shown["p_value"])),
    }
    if shown["corrected_percent"].isna().all():
        del corrected["%"]
    return (
        _table(f"The paper's estimates, which include sampling noise{unit}", paper),
        _table(f"With sampling noise removed{unit}", corrected),
    )


def plain_table(frame: pd.DataFrame, caption: str = "", label_columns: int = 1) -> Table:
    """Any data frame, with its numbers to three significant digits."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)

    columns = {str(name).replace("_", " ").capitalize(): list(map(text, frame[name])) for name in frame}
    return _table(caption, columns, label_columns)


def _intervals(tidy: pd.DataFrame, prefix: str, decimals: int) -> list[str]:
    limits = zip(tidy[f"{prefix}_low"], tidy[f"{prefix}_high"], strict=True)
    return [interval(low, high, decimals) for low, high in limits]


def _table(caption: str, columns: dict[str, list[str]], label_columns: int = 1) -> Table:
    return Table(caption, tuple(columns), tuple(zip(*columns.values(), strict=True)), label_columns)
