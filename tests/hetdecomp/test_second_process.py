import os
import sys
import threading
import warnings
from functools import partial

import pytest
from numpy.testing import assert_array_equal

from hetdecomp.nuisance.regression import Regression
from hetdecomp.presentation.blocks import Picture
from hetdecomp.report import drawing
from hetdecomp.support.second_process import second_process, spare_process, working_ahead
from tests.hetdecomp.samples import numbers, quick_fit, sites


def finished(jobs):
    """Each job's result, once the second process has had its turn at all of them."""
    before = set(threading.enumerate())
    with working_ahead(jobs) as result_of:
        for thread in set(threading.enumerate()) - before:
            thread.join()
        return {key: result_of(key) for key in jobs}


def test_it_does_what_it_can_and_leaves_the_rest():
    jobs = {
        "works": os.getpid,
        "prints": partial(print, "noise", flush=True),
        "fails": partial(int, "x"),
        "warns": partial(warnings.warn, "careful"),
        "cannot be sent": lambda: 1,
        "is too large": partial(len, bytes(30_000_000)),
    }
    with second_process("os:getpid"):
        results = finished(jobs)
    assert results.pop("works") not in (None, os.getpid())
    assert set(results.values()) == {None}


def test_its_death_loses_nothing():
    with second_process("os:getpid"):
        results = finished({"after": os.getpid, "dies": partial(os._exit, 1), "before": partial(int, "3")})
    assert results == {"after": None, "dies": None, "before": 3}


def test_it_may_fail_to_start(monkeypatch):
    monkeypatch.setattr(sys, "executable", "no-such-python")
    with second_process("os:getpid"):
        assert finished({"job": os.getpid}) == {"job": None}


def test_a_failed_preparation_puts_no_answer_out_of_step():
    with second_process("no_such_module:prepare"):
        assert finished({"one": partial(int, "1"), "two": partial(int, "2")}) == {"one": 1, "two": 2}


def test_a_spare_one_is_taken_up_and_does_no_work_before_that():
    with spare_process("json"):
        assert finished({"job": os.getpid}) == {"job": None}
        ids = []
        for _ in range(2):
            with second_process("os:getpid"):
                ids.append(finished({"job": os.getpid})["job"])
    first, second = ids
    assert first == second and first not in (None, os.getpid())


def test_it_draws_the_same_bytes(monkeypatch):
    picture = Picture(quick_fit().diagnostics().plot, "", for_phones=True)
    expected = [drawing.drawn(picture, "svg", narrow) for narrow in (True, False)]
    before = set(threading.enumerate())
    with second_process(f"{drawing.__name__}:prepare"), drawing.drawing_ahead([picture], "svg"):
        for thread in set(threading.enumerate()) - before:
            thread.join()
        monkeypatch.setattr(drawing, "_draw", lambda *_: pytest.fail("drawn here"))
        assert [drawing.drawn(picture, "svg", narrow) for narrow in (True, False)] == expected


def test_it_takes_a_share_of_a_fit_and_changes_no_number(monkeypatch):
    fit = partial(quick_fit, sites(300), learners=None)
    here = []
    run = Regression.__call__
    monkeypatch.setattr(Regression, "__call__", lambda self: here.append(self.name) or run(self))
    alone = fit(n_jobs=1)
    n_regressions = len(here)
    here.clear()
    with second_process("hetdecomp.nuisance.workers:prepare"):
        finished({"wait until it is ready": os.getpid})
        assert_array_equal(numbers(fit(n_jobs=2)), numbers(alone))
    assert len(here) < n_regressions
