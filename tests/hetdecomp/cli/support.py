import numpy as np
import pandas as pd

QUICK = "--learners glm --folds 2 --n-jobs 1"
COLUMNS = "--treatment moved --outcome ill --covariates age,race --mediators school"
FLAGS = f"--study site {COLUMNS} {QUICK}"
ANALYZE = f"analyze data.csv {FLAGS}"


def results(content):
    return {name: content[name] for name in ("study_effects", "tau", "delta")}


def assert_numbers(records, expected):
    numbers = expected.select_dtypes("number")
    np.testing.assert_allclose(pd.DataFrame(records)[numbers.columns].astype(float), numbers, rtol=1e-9, atol=1e-12)
