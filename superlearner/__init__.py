"""Super Learner: cross-validated stacking of any scikit-learn estimators, with five fast ones built in."""

from superlearner.ensemble import SuperLearner, SuperLearnerClassifier
from superlearner.errors import AllLearnersFailedError, SuperLearnerWarning
from superlearner.learners.glm import GLM
from superlearner.learners.mean import Mean

__all__ = [
    "GLM",
    "AllLearnersFailedError",
    "Mean",
    "SuperLearner",
    "SuperLearnerClassifier",
    "SuperLearnerWarning",
]
