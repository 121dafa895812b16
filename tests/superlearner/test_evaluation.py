import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, cross_val_predict

from superlearner import GLM, cross_validate_ensemble, permutation_importance
from tests.superlearner.samples import Faulty, ensemble_for, frozen, mixed


def test_risks_and_standard_errors_match_a_plain_cross_validation():
    X, data = frozen()
    result = cross_validate_ensemble(ensemble_for("gaussian", ["mean", "glm"]), X, data.gaussian, folds=KFold(4))
    losses = ((cross_val_predict(GLM(), X, data.gaussian, cv=4) - data.gaussian) ** 2).to_numpy()
    by_fold = losses.reshape(4, -1).mean(axis=1)
    expected = [losses.mean(), losses.std(ddof=1) / np.sqrt(200), by_fold.min(), by_fold.max()]
    assert_allclose(result.summary().loc[["glm", "Discrete Super Learner"]], [expected] * 2)
    weights = result.weights.loc[np.arange(200) // 50]
    mixture = sum(weights[label].to_numpy() * result.predictions[label] for label in weights)
    assert_allclose(result.predictions["Super Learner"], mixture)


@pytest.mark.parametrize("target", ["gaussian", "multinomial"])
def test_a_fold_cannot_affect_its_own_predictions(target):
    X, data = frozen()
    changed = np.concatenate([data[target][:100][::-1], data[target][100:]])
    first, second = (
        cross_validate_ensemble(ensemble_for(target), X, y, folds=KFold(2)).predictions["Super Learner"]
        for y in (data[target], changed)
    )
    assert_allclose(first[:100], second[:100])
    assert not np.allclose(first[100:], second[100:])


def test_the_plot_ranks_by_risk_and_leaves_out_a_failed_learner():
    X, data = frozen()
    result = cross_validate_ensemble(
        ensemble_for("gaussian", ["mean", "glm", Faulty((100,))]), X, data.gaussian, folds=2
    )
    assert "cheese" in result.notes[0]
    labels = [label.get_text() for label in result.plot(Figure().subplots()).get_yticklabels()]
    assert labels[0] == "mean" and len(labels) == 4


def test_importance_in_a_linear_model_is_twice_the_variance_of_each_term():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=6000), "site": rng.choice(list("abc"), 6000), "noise": rng.random(6000)})
    y = X.x + 3 * (X.site == "a") + rng.normal(size=6000)
    ensemble = ensemble_for("gaussian", "glm").fit(X[:3000], y[:3000])
    table = permutation_importance(ensemble, X[3000:], y[3000:], random_state=0)
    assert list(table.index) == ["site", "x", "noise"]
    assert_allclose(table.importance, [4, 2, 0], rtol=0.1, atol=0.01)


def test_importance_takes_class_labels():
    X, y, _ = mixed(600)
    labels = np.where(y, "ill", "well")
    ensemble = ensemble_for("multinomial", "glm").fit(X[:300], labels[:300])
    table = permutation_importance(ensemble, X[300:], labels[300:], random_state=0)
    assert set(table.index[:3]) == {"age", "site", "smoker"}
    with pytest.raises(ValueError, match="class 'dead'"):
        permutation_importance(ensemble, X[:1], ["dead"])
