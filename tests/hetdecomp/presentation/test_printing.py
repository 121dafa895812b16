import io
import sys
from contextlib import redirect_stdout

import pytest

import hetdecomp as hd
from hetdecomp.presentation.summary import Summary, Table
from hetdecomp.support.printing import Text, printable
from tests.hetdecomp.presentation.fits import every_result, fitted, synthetic


def output(encoding):
    return redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))


@pytest.mark.filterwarnings("ignore:pdflatex")
@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_every_result_prints(encoding):
    results = [*every_result(fitted(synthetic(["Łódź", "São Paulo", "Αθήνα"], 150))), hd.datasets.paper_truth()]
    with output(encoding) as stream:
        for result in results:
            print(result, [result], result.summary(), result.to_markdown(), result.to_latex(), result.to_csv())
            sys.stdout.write(result.summary())
        # Exports keep every letter until they are printed.
        assert "τ²" in results[3].to_markdown() and "Łódź" in results[0].to_csv()
    text = stream.buffer.getvalue().decode(encoding)
    assert "Heterogeneity tau" in text and r"\u03c4" not in text


def test_a_table_is_aligned_after_it_is_respelled():
    summary = Summary("θ", [Table("", ("δ", "τ² × 10"), (("Łódź", "1.5"), ("Paris", "−12.5")))])
    with output("ascii"):
        lines = str(summary).splitlines()
    assert lines[0] == "theta" and lines[2].split() == ["delta", "tau^2", "x", "10"]
    assert len(set(map(len, lines[2:]))) == 1


def test_only_what_the_output_lacks_is_respelled():
    assert printable("τ² Σλ λ Δ São ≤", "cp1252") == r"tau² \u03a3lambda lambda Delta São <="
    assert printable("τ² Σλ", "utf-8") == "τ² Σλ"
    with output("ascii"):
        assert (str(Text("τ")), str([Text("τ")]), f"{Text('τ')}") == ("tau", "['tau']", "τ")
