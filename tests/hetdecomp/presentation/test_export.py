import csv
import html
import io
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import hetdecomp as hd
from hetdecomp.presentation.export import csv_text, markdown_text
from hetdecomp.presentation.latex import latex_text
from hetdecomp.presentation.summary import Summary, Table
from tests.hetdecomp.presentation.fits import AWKWARD, awkward, every_result, four, many


def cells(text):
    return list(csv.reader(io.StringIO(text.removeprefix("\ufeff"), newline="")))


def test_csv_holds_the_tidy_numbers_exactly():
    for result in every_result(four()):
        header, *rows = cells(result.to_csv())
        numbers = result.tidy().select_dtypes("number")
        assert header == list(result.tidy())
        read = [[float(row[header.index(name)] or "nan") for name in numbers] for row in rows]
        np.testing.assert_array_equal(read, numbers)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "-1+1"])
def test_csv_runs_no_text_as_a_formula(text):
    frame = pd.DataFrame({text: pd.Categorical([text]), "names": [(text, "b")], "number": [-1.5]})
    assert cells(csv_text(frame)) == [[f"'{text}", "names", "number"], [f"'{text}", f"'{text}, b", "-1.5"]]


def test_csv_keeps_numbers_gaps_and_line_breaks():
    frame = pd.DataFrame({"a": [-1, "-2.5", "x\r=1", None], "b": [-1e-300, float("nan"), 0.1 + 0.2, 1]})
    expected = [["-1", "-1e-300"], ["-2.5", ""], ["x\n=1", "0.30000000000000004"], ["", "1.0"]]
    assert cells(csv_text(frame))[1:] == expected


def test_csv_has_a_byte_order_mark_only_where_excel_needs_one(tmp_path):
    awkward().to_csv(tmp_path / "cells.csv")
    assert (tmp_path / "cells.csv").read_bytes().startswith(b"\xef\xbb\xbfoutcome_study")
    assert set(pd.read_csv(tmp_path / "cells.csv")["outcome_study"]) == {*AWKWARD, "'=1+1"} - {"=1+1"}
    assert four().to_csv().startswith("outcome_study")


@pytest.mark.parametrize("method", ["to_csv", "to_markdown", "to_latex"])
def test_the_file_holds_the_returned_text(method, tmp_path):
    export = getattr(awkward(), method)
    assert export(tmp_path / "table") is None
    assert (tmp_path / "table").read_bytes().decode() == export()
    assert "Next:" not in export()
    with pytest.raises(hd.HetdecompError, match="Cannot write"):
        export(tmp_path / "absent" / "table")


def test_markdown_renders_names_as_text():
    names = [*AWKWARD, "a|b", "*x*", "[a](b)", "`c`", "back\\", "&amp;"]
    summary = Summary("<b>x</b>", [Table("", ("Name", "n"), tuple((name, "1") for name in names))])
    page = MarkdownIt("commonmark").enable("table").render(markdown_text(summary))
    shown = re.findall(r'<td style="text-align:left">([^<]*)</td>', page)
    assert list(map(html.unescape, shown)) == names
    assert "<b>" not in page and r"\$a\$" in markdown_text(summary)


def test_latex_escapes_names_and_our_own_symbols():
    text = awkward().to_latex()
    for name in (r"50\% \& \$up\_1", r"\textless{}b\textgreater{}x", r"\$a\$", r"\_x", "São Paulo"):
        assert name in text
    assert hd.tau_decomp(four()).to_latex().isascii()


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and poppler")
def test_latex_compiles_and_fits_the_page(tmp_path):
    results = [*every_result(four()), *every_result(awkward()), hd.delta_pairs(many())]
    results.append(hd.delta_decomp(four(), "Boston", "Denver", scale="odds_ratio", simultaneous=True))
    letters = [chr(code) for code in range(33, 0x250)] + list("τθΩ≤–’€ệ北Ж")
    with pytest.warns(hd.HetdecompWarning, match="code points"):
        alphabet = latex_text(Summary("All", [Table("", ("Letter",), tuple((letter,) for letter in letters))]))
    body = "\n".join([*(result.to_latex() for result in results), alphabet])
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "all.tex").write_text(f"{preamble}\n{body}\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, re.findall(r"^!.*\n.*", run.stdout, re.MULTILINE)
    assert not re.findall(r"Overfull \\vbox|Overfull \\hbox \(\d\d+\.", run.stdout)
    text = subprocess.check_output(["pdftotext", "all.pdf", "-"], cwd=tmp_path, encoding="utf-8")
    assert all(name in text for name in ("<b>x</b>", "=1+1", "50% & $up", "$a$", "[U+5317]"))
