import os

import joblib
import numpy as np
import pytest

from hetdecomp.support.parallel import run_jobs, starting_processes
from tests.hetdecomp.samples import numbers, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def test_the_multiprocessing_backend_gives_the_same_numbers():
    with joblib.parallel_config(backend="multiprocessing"):
        fit = quick_fit(n_jobs=2)
    np.testing.assert_array_equal(numbers(fit), numbers(quick_fit()))


def test_the_multiprocessing_backend_takes_lambdas_and_gives_results_before_the_end():
    jobs = ((key, lambda: os.getpid()) for key in range(100))
    with joblib.parallel_config(backend="multiprocessing"), starting_processes(2):
        results = run_jobs(jobs, 2)
        assert next(results)[1] != os.getpid()
        results.close()
    assert len(list(jobs)) > 50
