from pathlib import Path

import pytest

import hetdecomp as hd
from tests.hetdecomp.cli.support import ANALYZE, assert_numbers
from tests.hetdecomp.samples import quick_fit

SETTINGS = """
files = ["../data.csv"]
study = "site"
treatment = "moved"
outcome = "ill"
covariates = ["age", "race"]
mediators = "school"
missing = "drop"
folds = 3
n-jobs = 1
paper = true
save = "fit.hd"

[learners]
default = ["glm"]
treatment = "mean"

[missing_codes]
age = [1]

[control]
normalize = true
draws = 300
"""


@pytest.mark.filterwarnings("ignore::hetdecomp.HetdecompWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_settings_file_and_the_flags_that_override_it(run, data, encoding):
    data.loc[:4, "age"] = 1
    data.to_csv("data.csv", index=False)
    Path("project").mkdir()
    Path("project/a.toml").write_text(SETTINGS, encoding)
    content = run("analyze --config project/a.toml --folds 2 --covariates age --format json").json
    fit = quick_fit(
        data[data["age"] != 1],
        covariates="age",
        learners={"default": ["glm"], "treatment": ["mean"]},
        control=hd.Control.paper(normalize=True, draws=300),
    )
    assert_numbers(content["tau"], hd.tau_decomp(fit).tidy())
    assert Path("project/fit.hd").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('covariate = ["age"]', "'covariate' is not a setting. Did you mean 'covariates'?"),
        ("[control]\nnormalise = true", "Did you mean 'normalize'?"),
        ("clip = 0.1", "Put it under [control]"),
        ("[control]\nclip = 2", "[control] clip"),
        ("[control]\nseed = 2", "Move it above"),
        ("[missing_codes]\nage = [99]\nseed = 2", "Move it above"),
        ('folds = "five"', "folds must be a whole number"),
        ('paper = "no"', "true or false"),
        ('weights = ["a", "b"]', "needs one value"),
        ("n_jobs = 1\nn-jobs = 2", "set twice"),
        ("study = site", "not valid TOML"),
    ],
)
def test_a_faulty_settings_file_is_refused(run, data, no_fitting, text, message):
    Path("a.toml").write_text(text)
    error = run(f"{ANALYZE} --config a.toml").error
    assert error.startswith("a.toml: ") and message in error
