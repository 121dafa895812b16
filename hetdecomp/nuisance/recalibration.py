"""Mending q_Y and q_M after they are fitted, in the directions that the decomposition reads.

A standard error is only as good as these slopes: case mix's rests on how the covariates change the effect, and
mediator variability's on the mediators' slopes in one study and arm. An ensemble shrinks them all, and a main-terms
model lacks those that differ by study or arm. So the training residuals are regressed on the covariates and
mediators, and the fit is added to every prediction. A risk q moves by q(1 − q) times the fit, as in one Newton step
of a logistic regression. Taking that step on the logit scale would overshoot for rare events, and fall short for
common ones.
"""

import numpy as np

from hetdecomp.data.columns import standardized
from hetdecomp.data.sample import Sample
from hetdecomp.nuisance.directions import discriminants, most_related
from hetdecomp.support.arrays import Floats, Ints

# The least ridge is worth this many rows of a numeric outcome, or of a risk of one half.
_PRIOR_ROWS = 4
# A risk moves at most this part of the way to 0 or 1.
_FARTHEST = 0.9
_TINY = 1e-9
# Twice the log-likelihood that a set of slopes must gain. Pure noise does so about once in fifty times.
_EVIDENCE = 4
# The same for the best of p single slopes, beyond 2 log p. Pure noise does so about once in ten times.
_EVIDENCE_FOR_ONE = 2
_RIDGES = 2.0 ** np.arange(0, 20, 0.25)
_ROUNDING = 1e-7


class Recalibration:
    """``slopes`` has a row for each study and arm, over an intercept, the covariates and the mediators.

    ``target`` and ``fitted`` are for the ``training`` rows.
    """

    def __init__(
        self, sample: Sample, training: Ints, target: Floats, fitted: Floats, *, mediators: bool, binomial: bool
    ) -> None:
        rows, self._sample, self._training, self._binomial = sample.rows, sample, training, binomial
        self._mediating = sample.mediators if mediators else ()
        covariates = standardized(sample.everyones_covariates, training, training)
        self._kept = most_related(covariates, fitted)
        covariates, mediating = covariates[:, self._kept], standardized(self._mediating, training, training)
        ends = np.cumsum([1, covariates.shape[1], mediating.shape[1]])
        self._covariates, self._mediators = slice(*ends[:2]), slice(*ends[1:])
        weights, arm = rows.weights[training], rows.arm[training]
        information, residuals = weights * (fitted * (1 - fitted) if binomial else 1), weights * (target - fitted)

        self._gram = np.empty((2 * rows.n_studies, ends[-1], ends[-1]))
        self._score, self.slopes = np.zeros((2, *self._gram.shape[:2]))
        for each in range(len(self._gram)):
            i = np.flatnonzero(arm == each)
            x = np.column_stack([np.ones(len(i)), covariates[i], mediating[i]])
            self._gram[each], self._score[each] = x.T @ (x * information[i, None]), residuals[i] @ x
        self._ridge = _PRIOR_ROWS * (0.25 if binomial else 1)
        # A fit that is exact but for rounding gives no evidence of anything.
        self._dispersion = (residuals @ residuals + _ROUNDING**2 * len(arm)) / max(information.sum(), _TINY)
        self._by_study = covariates, rows.study[training]

    def undo_shrinkage(self) -> None:
        """Refit each arm's mean, the mediators' slopes, and in each arm those that best tell the studies apart."""
        arms, width = self.slopes.shape
        identity, directions = np.eye(width), discriminants(*self._by_study)
        basis = np.array(
            [
                np.column_stack(
                    [
                        np.outer(identity[0], np.arange(arms) == each),
                        identity[:, self._mediators],
                        *(identity[:, self._covariates] @ directions * (each % 2 == a) for a in (0, 1)),
                    ]
                )
                for each in range(arms)
            ]
        )
        gram = (basis.transpose(0, 2, 1) @ self._gram @ basis).sum(axis=0) + self._ridge * np.eye(basis.shape[2])
        self._add(basis @ np.linalg.solve(gram, np.einsum("aqp,aq->p", basis, self._score)))

    def add_modifiers(self) -> None:
        """Give the covariates that clearly change the effect their whole slopes, the clearest first.

        A shrunken slope would serve the estimate, but case mix's variance grows with its square.
        """
        means, grams, scores = self._centered(self._covariates)
        if not means.size:
            return
        treated = np.arange(len(means)) % 2
        contrast = treated - np.average(treated, weights=self._gram[:, 0, 0] + _TINY)
        gram = np.tensordot(contrast**2, grams, 1) + self._ridge / 4 * np.eye(means.shape[1])
        score, slopes, chosen = contrast @ scores, np.zeros(len(gram)), np.zeros(len(gram), dtype=bool)
        needed = (2 * np.log(len(gram)) + _EVIDENCE_FOR_ONE) * self._dispersion
        while (gains := (score - gram @ slopes) ** 2 / gram.diagonal() * ~chosen).max() > needed:
            chosen[gains.argmax()] = True
            slopes[chosen] = np.linalg.solve(gram[np.ix_(chosen, chosen)], score[chosen])
        self._add_centered(self._covariates, np.outer(contrast, slopes), means)

    def add_products(self) -> None:
        """Let slopes differ by arm, then by study, then by both, as far as the data give evidence of."""
        arms = np.arange(len(self.slopes))
        for group in (arms % 2, arms // 2, arms):
            for columns in (self._covariates, self._mediators):
                if columns.stop > columns.start:
                    self._add_slopes(columns, group)

    def applied(self, predicted: Ints, values: Floats) -> Floats:
        """``values`` is by study, for each row's own arm; or by arm and study."""
        if not self.slopes.any():
            return values
        covariates = standardized(self._sample.everyones_covariates, self._training, predicted)[:, self._kept]
        x = np.hstack([covariates, standardized(self._mediating, self._training, predicted)])
        shift = (self.slopes[:, 0] + x @ self.slopes[:, 1:].T).reshape(len(x), -1, 2).transpose(0, 2, 1)
        if values.ndim == 2:
            shift = shift[np.arange(len(x)), self._sample.rows.treatment[predicted]]
        if not self._binomial:
            return values + shift
        return values + np.clip(values * (1 - values) * shift, -_FARTHEST * values, _FARTHEST * (1 - values))

    def _add_slopes(self, columns: slice, group: Ints) -> None:
        """A ridge regression for each group of arms."""
        means, grams, scores = self._centered(columns)
        member = np.eye(group.max() + 1)[group].T
        sizes, axes = np.linalg.eigh(np.tensordot(member, grams, 1))
        scores = np.einsum("gpq,gp->gq", axes, member @ scores)
        sizes = np.maximum(sizes, 0)
        ridge = _likeliest_ridge(sizes.ravel(), scores.ravel() ** 2 / self._dispersion, self._ridge * _RIDGES)
        self._add_centered(columns, np.einsum("gpq,gq->gp", axes, scores / (sizes + ridge))[group], means)

    def _centered(self, columns: slice) -> tuple[Floats, Floats, Floats]:
        """Each arm's means of the columns, and its Gram matrix and score about them, so that no arm's mean moves."""
        means = self._gram[:, 0, columns] / np.maximum(self._gram[:, :1, 0], _TINY)
        grams = self._gram[:, columns, columns] - self._gram[:, columns, :1] * means[:, None]
        return means, grams, self._score[:, columns] - self._score[:, :1] * means

    def _add_centered(self, columns: slice, slopes: Floats, means: Floats) -> None:
        step = np.zeros_like(self.slopes)
        step[:, columns], step[:, 0] = slopes, -(slopes * means).sum(axis=1)
        self._add(step)

    def _add(self, step: Floats) -> None:
        self.slopes += step
        self._score -= np.einsum("apq,aq->ap", self._gram, step)


def _likeliest_ridge(sizes: Floats, squares: Floats, ridges: Floats) -> float:
    """Empirical Bayes: a score along an axis of this size has variance size × (1 + size / ridge). Infinite if none."""
    gains = (squares / (sizes + ridges[:, None]) - np.log1p(sizes / ridges[:, None])).sum(axis=1)
    return ridges[gains.argmax()] if gains.max() > _EVIDENCE else np.inf
