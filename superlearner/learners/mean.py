"""The learner that ignores X."""

from sklearn.utils import Tags

from superlearner.learners.base import Learner
from superlearner.task import Task
from superlearner.training import Constant, Model


class Mean(Learner):
    """Predict the weighted mean of y, or the weighted class frequencies.

    Parameters
    ----------
    family : {"auto", "gaussian", "binomial", "multinomial"}
        "auto" follows the ensemble; alone, it means binomial for a 0/1 target and otherwise gaussian.
    """

    def __init__(self, family: str = "auto") -> None:
        self.family = family

    def _train(self, task: Task) -> Model:
        return Constant(task.mean())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags
