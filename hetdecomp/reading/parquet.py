"""Parquet files."""

import pyarrow as pa
import pyarrow.parquet

from hetdecomp.reading.declared import tidy_declared
from hetdecomp.reading.labels import Column
from hetdecomp.reading.source import Source


def read_parquet(source: Source) -> list[Column]:
    with source.parsing("a Parquet file"), source.path.open("rb") as file:
        table = pyarrow.parquet.ParquetFile(file).read()
    columns = []
    for name, values in zip(table.column_names, table.columns, strict=True):
        if name.startswith("__index_level_"):
            source.note("dropped the unnamed index that pandas saved, which holds row names.")
        elif pa.types.is_nested(values.type):
            source.note(f"dropped column {name!r}, which holds more than one value in a cell.")
        else:
            columns.append(Column(name, values.to_pandas()))
    return tidy_declared(columns, source)
