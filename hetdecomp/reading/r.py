"""R's .rds and .rda files.

Columns are built from the parsed objects, without rdata's converter: that loses dates, haven's value labels
and repeated names, and fails on the whole file over one object that it does not know.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObject, RObjectType

from hetdecomp.reading.declared import tidy_declared
from hetdecomp.reading.decoding import decode_legacy
from hetdecomp.reading.labels import Column
from hetdecomp.reading.r_parser import parse_r
from hetdecomp.reading.source import Source, option

NUMERIC_TYPES = (RObjectType.INT, RObjectType.REAL, RObjectType.LGL)


def read_r(source: Source) -> list[Column]:
    with source.parsing("an R data file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern the suffix, and objects that are not read.
        parsed = parse_r(source.path.read_bytes())
        reader = _Reader(source, source.encoding or parsed.extra.encoding or "utf-8")
        columns = reader.columns(reader.choose(parsed.object))
    return tidy_declared(columns, source)


def _resolved(item: RObject) -> RObject:
    while item.referenced_object is not None:
        item = item.referenced_object
    return item


class _Reader:
    def __init__(self, source: Source, encoding: str) -> None:
        self.source, self.encoding = source, encoding

    def choose(self, top: RObject) -> RObject:
        if top.info.type == RObjectType.LIST:
            objects = self.pairs(top)
        elif top.info.type == RObjectType.VEC and not self.is_frame(top) and self.attribute(top, "names"):
            objects = dict(zip(self.attribute(top, "names"), top.value, strict=True))
        else:
            objects = {self.source.path.stem: top}
        frames = [name for name, item in objects.items() if self.is_frame(item)]
        name = self.source.choose(list(objects), frames, "object") if frames else None
        if name is None or name not in frames:
            raise self.source.error(
                f"{'it holds no' if name is None else f'object {name!r} is not a'} data frame. "
                f"Save the result of as.data.frame() in R, or choose an object with {option('sheet')}."
            )
        return objects[name]

    def is_frame(self, item: RObject) -> bool:
        return item.info.type == RObjectType.VEC and "data.frame" in self.attribute(item, "class")

    def pairs(self, item: RObject | None) -> dict[str, RObject]:
        found = {}
        while item is not None and item.info.type == RObjectType.LIST:
            if item.tag is not None:
                found[self.string(_resolved(item.tag).value) or ""] = _resolved(item.value[0])
            item = item.value[1]
        return found

    def string(self, item: RObject) -> str | None:
        if item.value is None:
            return None
        if item.info.gp & CharFlags.LATIN1:
            return item.value.decode("cp1252", "replace")  # R itself reads Latin-1 as cp1252.
        try:
            return item.value.decode("utf-8" if item.info.gp & CharFlags.UTF8 else self.encoding)
        except (UnicodeDecodeError, LookupError) as error:
            if self.source.encoding:
                raise self.source.error(
                    f"its text is not valid {self.encoding}. Name another encoding with {option('encoding')}."
                ) from error
            try:
                return item.value.decode("utf-8")
            except UnicodeDecodeError:
                return decode_legacy(item.value, self.source)

    def vector(self, item: RObject) -> np.ndarray:
        if item.info.type == RObjectType.STR:
            distinct = {id(cell): cell for cell in item.value}
            decoded = {key: self.string(cell) for key, cell in distinct.items()}
            return np.array([decoded[id(cell)] for cell in item.value], dtype=object)
        return np.ma.filled(item.value.astype(float), np.nan)

    def attribute(self, item: RObject, name: str) -> list[Any]:
        value = self.pairs(item.attributes).get(name)
        known = value is not None and value.info.type in (*NUMERIC_TYPES, RObjectType.STR)
        return self.vector(value).tolist() if value is not None and known else []

    def columns(self, frame: RObject) -> list[Column]:
        columns = []
        for position, (name, item) in enumerate(zip(self.attribute(frame, "names"), frame.value, strict=True)):
            name = name or f"column_{position + 1}"
            is_vector = item.info.type in (*NUMERIC_TYPES, RObjectType.STR)
            if is_vector and np.prod(self.attribute(item, "dim")[1:]) == 1:  # scale() gives one column.
                columns.append(Column(name, self.values(item), self.labels(item)))
            else:
                self.source.note(f"dropped column {name!r}, which is a list or a matrix.")
        return columns

    def values(self, item: RObject) -> pd.Series:
        classes = self.attribute(item, "class")
        if "integer64" in classes:
            integers = np.asarray(item.value, dtype=float).view("int64")
            return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo("int64").min))
        values = pd.Series(self.vector(item))
        if "factor" in classes:
            levels = pd.Series(self.attribute(item, "levels"), dtype=object)
            positions = np.append(-1, np.where(levels.isna(), -1, levels.notna().cumsum() - 1))
            codes = positions[values.fillna(0).to_numpy(dtype=int)]
            return pd.Series(pd.Categorical.from_codes(codes, levels.dropna().tolist(), "ordered" in classes))
        if "Date" in classes or "POSIXct" in classes:
            microseconds = values.to_numpy() * (86_400e6 if "Date" in classes else 1e6)
            finite = np.where(np.isfinite(microseconds), microseconds.round(), np.nan)
            return pd.Series(finite.astype("datetime64[us]"))
        if item.info.type == RObjectType.LGL:
            return values.astype("boolean")
        # haven keeps SPSS's user-missing codes in these two attributes.
        if codes_missing := self.attribute(item, "na_values"):
            values = values.mask(values.isin(codes_missing))
        if bounds := self.attribute(item, "na_range"):
            values = values.mask(values.between(*bounds))
        return values

    def labels(self, item: RObject) -> dict[Any, str]:
        labels = self.pairs(item.attributes).get("labels")
        if labels is None:
            return {}
        pairs = zip(self.attribute(item, "labels"), self.attribute(labels, "names"), strict=False)
        return {code: label for code, label in pairs if label}
