"""Super Learner: cross-validated stacking of any scikit-learn estimators, with five fast ones built in."""

from superlearner.ensemble import SuperLearner, SuperLearnerClassifier
from superlearner.errors import AllLearnersFailedError, SuperLearnerWarning
from superlearner.evaluation import EnsembleEvaluation, cross_validate_ensemble
from superlearner.importance import permutation_importance
from superlearner.learners.boosting import XGBoost
from superlearner.learners.elastic_net.learner import ElasticNet
from superlearner.learners.glm import GLM
from superlearner.learners.mars.earth import Earth
from superlearner.learners.mars.learner import MARS
from superlearner.learners.mean import Mean
from superlearner.library import learner_grid, r_default_learners
from superlearner.screening import CorrelationScreener, LassoScreener, Screened, TopKScreener

__all__ = [
    "GLM",
    "MARS",
    "AllLearnersFailedError",
    "CorrelationScreener",
    "Earth",
    "ElasticNet",
    "EnsembleEvaluation",
    "LassoScreener",
    "Mean",
    "Screened",
    "SuperLearner",
    "SuperLearnerClassifier",
    "SuperLearnerWarning",
    "TopKScreener",
    "XGBoost",
    "cross_validate_ensemble",
    "learner_grid",
    "permutation_importance",
    "r_default_learners",
]
