"""Super Learner: cross-validated stacking of any scikit-learn estimators, with five fast ones built in."""

from superlearner.ensemble import SuperLearner, SuperLearnerClassifier
from superlearner.errors import AllLearnersFailedError, SuperLearnerWarning
from superlearner.learners.boosting import XGBoost
from superlearner.learners.elastic_net.learner import ElasticNet
from superlearner.learners.glm import GLM
from superlearner.learners.mars.earth import Earth
from superlearner.learners.mars.learner import MARS
from superlearner.learners.mean import Mean

__all__ = [
    "GLM",
    "MARS",
    "AllLearnersFailedError",
    "Earth",
    "ElasticNet",
    "Mean",
    "SuperLearner",
    "SuperLearnerClassifier",
    "SuperLearnerWarning",
    "XGBoost",
]
