import pickle
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestRegressor

import hetdecomp as hd
from hetdecomp.support.parallel import run_jobs
from superlearner import GLM, MARS, ElasticNet, Mean, XGBoost
from tests.hetdecomp.samples import numbers, quick_fit, sites

QUICK_ENSEMBLE = hd.Control(inner_folds=2)


class Broken(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        raise RuntimeError("out of order")

    def predict(self, X):
        return np.zeros(len(X))


@pytest.mark.parametrize("outcome", ["ill", "score"])
def test_a_folds_outcomes_cannot_affect_its_own_predictions(outcome):
    data = sites(300)
    arguments = {"outcome": outcome, "learners": None, "control": QUICK_ENSEMBLE}
    (first,) = quick_fit(data, **arguments).analysis.cross_fits
    held_out = first.fold == 0
    data.loc[held_out, outcome] = 1 - data.loc[held_out, outcome]
    (second,) = quick_fit(data, **arguments).analysis.cross_fits
    for name, values in first.predictions.items():
        np.testing.assert_array_equal(values[held_out], second.predictions[name][held_out])
    assert not np.allclose(first.predictions["outcome"][~held_out], second.predictions["outcome"][~held_out])


def test_one_seed_gives_the_same_numbers_for_any_n_jobs():
    data = sites(300)
    data.loc[::11, "age"] = np.nan
    learners = {"default": ["glm", RandomForestRegressor(3)], "outcome": None}
    arguments = {"learners": learners, "control": QUICK_ENSEMBLE, "missing": "impute", "imputations": 2}
    one, two, other = (quick_fit(data, n_jobs=jobs, seed=seed, **arguments) for jobs, seed in [(1, 3), (2, 3), (2, 4)])
    np.testing.assert_array_equal(numbers(hd.tau_decomp(one)), numbers(hd.tau_decomp(two)))
    pd.testing.assert_frame_equal(one.diagnostics().learners, two.diagnostics().learners)
    assert not np.array_equal(numbers(one), numbers(other))


@pytest.mark.parametrize(("n_jobs", "workers"), [(2, "threads"), (3, "processes")])
def test_the_default_library_gives_the_same_numbers_in_threads_and_processes(monkeypatch, n_jobs, workers):
    arguments = {"learners": None, "control": QUICK_ENSEMBLE}
    alone = quick_fit(sites(300), n_jobs=1, **arguments)
    spy = Mock(wraps=run_jobs)
    monkeypatch.setattr("hetdecomp.nuisance.crossfit.run_jobs", spy)
    np.testing.assert_array_equal(numbers(quick_fit(sites(300), n_jobs=n_jobs, **arguments)), numbers(alone))
    assert spy.call_args.args[1:] == (n_jobs, workers)


def test_a_drawn_seed_is_recorded():
    fit = quick_fit(seed=None)
    np.testing.assert_array_equal(numbers(fit), numbers(quick_fit(seed=fit.settings.seed)))


def test_folds_are_stratified_by_study_and_treatment():
    data = sites()
    counts = pd.crosstab([data["site"], data["moved"]], quick_fit(data, folds=5).analysis.cross_fits[0].fold)
    assert counts.shape == (6, 5)
    assert (counts.max(axis=1) - counts.min(axis=1)).max() <= 1


def test_no_cluster_is_on_both_sides_of_any_split():
    splits = []

    class Spy(RegressorMixin, BaseEstimator):
        def fit(self, X, y):
            self.seen_ = set(np.asarray(X)[:, 0])
            self.mean_ = np.mean(y)
            return self

        def predict(self, X):
            held_out = set(np.asarray(X)[:, 0]) - self.seen_
            if held_out:
                splits.append(set(np.floor(list(held_out))) & set(np.floor(list(self.seen_))))
            return np.full(len(X), self.mean_)

    # The whole part of the tag is the cluster, and the fraction tells rows apart.
    data = sites().assign(tag=lambda d: d["family"] + d.index / 1000)
    learners = {"default": "mean", "outcome": [Spy(), "mean"]}
    control = hd.Control(inner_folds=5)
    quick_fit(data, covariates="tag", mediators=[], cluster="family", learners=learners, control=control)
    assert len(splits) >= 10
    assert not any(splits)


def test_named_and_unnamed_designs_agree():
    class Renamed(GLM):
        pass

    np.testing.assert_allclose(numbers(quick_fit(learners=[Renamed()])), numbers(quick_fit()), atol=1e-10)


def test_a_formula_sees_the_users_column_names():
    formula = {"default": "glm", "outcome": GLM(formula="site * moved + age + race + school")}
    np.testing.assert_allclose(numbers(quick_fit(learners=formula)), numbers(quick_fit()), atol=1e-6)


def test_added_columns_let_a_glm_see_heterogeneity():
    def spread(interactions):
        fit = quick_fit(outcome="score", folds=1, mediators=[], control=hd.Control(interactions=interactions))
        return np.ptp(fit.tidy()["plug_in"])

    assert spread(False) < 1e-9
    assert spread(True) > 0.5


def test_learners_are_set_by_nuisance_and_recorded_by_fold():
    learners = {"default": Mean(), "outcome": [XGBoost(), ElasticNet(), MARS()], "study": ["mean", "glm"]}
    record = quick_fit(learners=learners).diagnostics().learners
    used = record.groupby("nuisance")["learner"].agg(set)
    assert used["outcome"] == {"xgboost", "elastic_net", "mars"}
    assert used["study"] == {"mean", "glm"}
    assert used["treatment"] == {"mean"}
    totals = record.groupby(["nuisance", "fold", "outcome_study"], dropna=False)["weight"].sum()
    assert len(totals) == 2 * (3 + 5)
    np.testing.assert_allclose(totals, 1)


@pytest.mark.parametrize("settings", [{"metalearner": "discrete"}, {"metalearner": "loglik"}, {"inner_folds": 4}])
def test_ensemble_settings_reach_the_ensembles(settings):
    def weights(control):
        return quick_fit(outcome="score", learners=["mean", "glm"], control=control).diagnostics().learners["weight"]

    assert not np.allclose(weights(hd.Control(**settings)), weights(hd.Control()))


def test_a_failing_learner_is_left_out_and_reported():
    with pytest.warns(hd.HetdecompWarning, match="out of order"):
        fit = quick_fit(learners=["glm", Broken()])
    np.testing.assert_allclose(numbers(fit), numbers(quick_fit()))
    with pytest.raises(hd.HetdecompError, match=r"(?s)'treatment' nuisance.*out of order"):
        quick_fit(learners={"default": "glm", "treatment": [Broken()]})


def test_one_event_in_forty_rows_gives_finite_numbers_and_warnings():
    data = sites(40, k=2).assign(ill=[1] + [0] * 39)
    with pytest.warns(hd.HetdecompWarning) as caught:
        fit = quick_fit(data, learners=None, covariates="age")
    messages = " ".join(str(warning.message) for warning in caught)
    assert "takes a single value" in messages
    assert "fewer than 15 outcomes in studies 'A' and 'B'" in messages
    assert "outcome" in set(fit.diagnostics().learner_notes["nuisance"])
    assert np.isfinite(numbers(fit)).all()


def test_known_probabilities_replace_the_treatment_model():
    data = sites().assign(chance=0.5)
    fits = [
        quick_fit(data, treatment_probability=given, mediators=[], learners="mean", folds=1, control=hd.Control.paper())
        for given in (0.5, {"A": 0.5, "B": "chance", "C": 0.5})
    ]
    residual = (data["ill"] - data["ill"].mean()) * (4 * data["moved"] - 2)
    for fit in fits:
        assert "treatment" not in fit.settings.learners
        np.testing.assert_allclose(fit.study_effects()["estimate"], residual.groupby(data["site"]).mean())
    with pytest.warns(hd.HetdecompWarning, match="far from treatment_probability"):
        quick_fit(data, treatment_probability=0.2)


def test_progress_shows_only_when_asked_or_watched(capsys):
    quick_fit()
    assert capsys.readouterr().err == ""
    quick_fit(progress=True)
    assert "Fitting: " in capsys.readouterr().err


def attributes_within(value):
    if isinstance(value, tuple | list):
        return [attributes_within(each) for each in value]
    if type(value).__module__.startswith("hetdecomp") and hasattr(value, "__dict__"):
        return {name: attributes_within(None if each is value else each) for name, each in vars(value).items()}
    return None


@pytest.mark.parametrize(
    "arguments",
    [
        {"cluster": "family"},
        {"design": hd.Survey("weight", replicates="rep*", replicate_method="bootstrap")},
        {"covariates": ["patchy", "race"], "missing": "impute", "imputations": 6, "target": sites(50)},
        {"outcome": hd.Survival("days", "ill", horizon=1), "model": "additive"},
    ],
    ids=["clusters", "replicates", "imputations", "survival"],
)
@pytest.mark.filterwarnings("ignore::hetdecomp.HetdecompWarning")
def test_a_job_gains_no_cached_value_while_another_thread_may_be_sending_it(monkeypatch, arguments):
    """Pickling fails if an object's attributes change under it."""
    random = np.random.default_rng(0)
    data = sites().assign(days=random.exponential(2, 600), patchy=lambda rows: rows["age"].mask(rows.index % 9 == 0))
    data = data.assign(**{f"rep{each}": data["weight"] * random.exponential(size=600) for each in range(20)})
    if "target" in arguments:
        arguments = arguments | {"target": arguments["target"].rename(columns={"age": "patchy"})}
    sent = []

    def send(key, job):
        sent.append((job, attributes_within(job)))
        return key, pickle.loads(pickle.dumps(job))

    def as_if_in_processes(jobs, *workers):
        yield from run_jobs((send(key, job) for key, job in jobs), *workers)
        assert all(attributes_within(job) == at_dispatch for job, at_dispatch in sent)

    monkeypatch.setattr("hetdecomp.nuisance.crossfit.run_jobs", as_if_in_processes)
    quick_fit(data, **arguments)
    assert sent
