"""What the formats that declare their column types have in common."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from hetdecomp.reading.cells import TextColumn, blank_out, is_one_of, trim, trim_one
from hetdecomp.reading.inference import typed_columns
from hetdecomp.reading.labels import Column
from hetdecomp.reading.source import Source


def tidy_declared(columns: Sequence[Column], source: Source) -> list[Column]:
    """Treat text as it would be in a CSV file, and give columns of Python objects a proper dtype."""
    tidied = list(columns)
    texts = {}
    for position, column in enumerate(columns):
        values, labels = column.values, column.labels
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = _trim_categories(values)
        elif values.dtype.kind == "O":
            kind = pd.api.types.infer_dtype(values, skipna=True)
            if values.isna().all() or kind in ("integer", "floating", "mixed-integer-float", "decimal"):
                values = values.astype(object).where(values.notna(), float("nan")).astype(float)
            elif kind == "boolean":
                values = values.astype("boolean")
            elif kind in ("date", "datetime"):
                values = pd.Series(values.where(values.notna(), None).to_numpy().astype("datetime64[us]"))
            else:
                strings = values if kind == "string" else values.map(str, na_action="ignore")
                text = trim(pa.array(strings.to_numpy(dtype=object), pa.string(), from_pandas=True))
                if labels:
                    values = blank_out(text, is_one_of(text, [""])).to_pandas()
                    labels = {trim_one(str(code)): label for code, label in labels.items()}
                else:
                    texts[position] = (column.name, TextColumn(text))
        tidied[position] = Column(column.name, values, labels)
    for position, column in zip(texts, typed_columns(list(texts.values()), None, source), strict=True):
        tidied[position] = column
    return tidied


def _trim_categories(values: pd.Series) -> pd.Series:
    levels = [trim_one(level) if isinstance(level, str) else level for level in values.cat.categories]
    kept = pd.Index(list(dict.fromkeys(level for level in levels if level != "")))
    # The last entry serves the code -1 of a missing value.
    positions = pd.Series([*kept.get_indexer(pd.Index(levels)), -1]).to_numpy()
    return pd.Series(pd.Categorical.from_codes(positions[values.cat.codes], kept, values.cat.ordered))
