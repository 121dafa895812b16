import os
import shutil

import pytest

import hetdecomp as hd
from tests.hetdecomp.presentation.fits import AWKWARD, awkward
from tests.hetdecomp.report.browser import chromium

pytestmark = pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("chromedriver")) and os.environ.get("CI") != "true",
    reason="needs chromium and chromedriver on PATH",
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_the_report_stands_alone_and_shows_names_as_text(browser, tmp_path):
    title = "Synthetic </title><b>x</b>"
    hd.write_report(awkward(), tmp_path / "report.html", title=title)
    assert browser.visit(tmp_path / "report.html") == ([], [])
    assert browser.evaluate("document.title") == title
    assert browser.evaluate("document.querySelectorAll('b, i, script').length") == 0
    cells = browser.evaluate("[...document.querySelectorAll('td')].map(cell => cell.innerText)")
    assert {*AWKWARD, "<i>age</i>", "$y_1$ & 5%"} <= set(cells)
    widths = browser.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 7 and min(widths) > 300


def test_the_check_sees_a_request_and_an_error(browser, tmp_path):
    (tmp_path / "faulty.html").write_text('<!DOCTYPE html><img src="absent.png"><script>undefinedName()</script>')
    requests, errors = browser.visit(tmp_path / "faulty.html")
    assert requests == [(tmp_path / "absent.png").as_uri()]
    assert any("undefinedName" in error for error in errors)
