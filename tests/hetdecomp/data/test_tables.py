"""Tables of other libraries become the pandas frame that they stand for."""

import pandas as pd
import pyarrow as pa
import pytest

import hetdecomp as hd
from hetdecomp.data.roles import as_frame
from tests.hetdecomp.samples import sites

IDS = [10**17 + 1, 10**17 + 2, None]


def test_arrow_tables_keep_their_values_and_long_ids():
    pd.testing.assert_frame_equal(as_frame(pa.table(sites())), sites())
    assert as_frame(pa.record_batch({"id": IDS}))["id"].dropna().tolist() == IDS[:2]


def test_polars_frames_eager_and_lazy():
    pl = pytest.importorskip("polars")
    table = pl.DataFrame({"id": IDS, "arm": pl.Series(["b", "a", None], dtype=pl.Enum(["b", "a"]))})
    for frame in map(as_frame, (table, table.lazy())):
        assert frame["id"].dropna().tolist() == IDS[:2]
        assert list(frame["arm"].cat.categories) == ["b", "a"]


@pytest.mark.parametrize("other", ["trial.csv", {"a": [1]}, pd.Series([1]), pa.chunked_array([[1]])])
def test_anything_else_is_refused_under_the_name_of_its_argument(other):
    with pytest.raises(hd.HetdecompError, match=r"target must be .*DataFrame; got a"):
        as_frame(other, "target")
