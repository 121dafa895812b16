import numpy as np
import pandas as pd
import pytest

import hetdecomp as hd
from hetdecomp.data.imputation import impute
from hetdecomp.nuisance.plan import make_plan
from tests.hetdecomp.samples import ROLES, quick_fit, sites


def completed(data, **roles):
    sample = make_plan(data, **ROLES | roles, missing="impute", learners="glm").sample
    return sample, impute(sample, np.random.SeedSequence(0))


def test_observed_values_stay_and_each_column_keeps_its_type():
    data = sites().assign(age=lambda d: (10 * d["age"]).round())
    for offset, name in enumerate(["age", "race", "school", "ill"]):
        data[name] = data[name].mask(np.arange(600) % 6 == offset)
    before, after = completed(data)
    for old, new in zip(before.measurements, after.measurements, strict=True):
        assert old.missing.sum() == 100
        np.testing.assert_array_equal(new.values[~old.missing], old.values[~old.missing])
        assert set(new.values[old.missing]) <= set(old.values[~old.missing])
        assert len(set(new.values[old.missing])) > 1


def test_differences_between_studies_and_arms_survive():
    data = sites(6000)
    slope = np.where(data["site"] == "A", 1.5, -1.5) * (2 * data["moved"] - 1)
    truth = slope * (1 + data["age"]) + np.random.default_rng(1).normal(size=6000)
    lost = np.arange(6000) % 2 == 0
    _, after = completed(data.assign(score=truth.mask(lost)), outcome="score")
    imputed = data.assign(score=after.outcome.values, slope=slope)[lost]
    for _, arm in imputed.groupby(["site", "moved"]):
        fitted = np.polyfit(arm["age"], arm["score"], 1)
        assert fitted == pytest.approx([arm["slope"].iloc[0]] * 2, abs=0.3)
        assert np.std(arm["score"] - np.polyval(fitted, arm["age"])) == pytest.approx(1, abs=0.2)


def test_category_shares_by_study_survive():
    data = sites(6000)
    data["race"] = data["race"].mask((data["site"] == "A") & (np.arange(6000) % 5 > 0), "white")
    lost = np.arange(6000) % 2 == 0
    _, after = completed(data.assign(race=data["race"].mask(lost)))
    race = after.covariates[1]
    imputed = np.array(race.levels)[race.values.astype(int)]
    shares = [pd.crosstab(data["site"][lost], x[lost], normalize="index") for x in (imputed, data["race"])]
    np.testing.assert_allclose(*shares, atol=0.08)


def test_imputed_values_share_their_clusters_level():
    data = sites(3000)
    level = pd.Series(np.random.default_rng(2).normal(size=3000))[data["family"]].to_numpy()
    lost = np.arange(3000) % 2 == 0
    _, after = completed(data.assign(score=(data["score"] + level).mask(lost)), outcome="score", cluster="family")
    assert np.polyfit(level[lost], after.outcome.values[lost], 1)[0] == pytest.approx(1, abs=0.2)


def test_one_imputation_warns_and_several_are_the_default():
    data = sites()
    data.loc[::9, "age"] = np.nan
    with pytest.warns(hd.HetdecompWarning, match="standard errors are too small"):
        quick_fit(data, missing="impute", imputations=1)
    assert quick_fit(data, missing="impute").settings.imputations == 5
    assert quick_fit(missing="impute").settings.imputations == 0
