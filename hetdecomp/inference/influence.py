"""The one-step estimator and its influence function (Proposition 2), for all K³ cells at once.

For arm a and cell (s_Y, s_M, s_W), the influence function is the sum of three terms:

    I(A=a, S=s_Y) · u(s_M) · v(s_W) · {Y − q_Y(W, S, A, M)}                  the outcome term
    I(A=a, S=s_M) · t · v(s_W) · {q_Y(W, s_Y, A, M) − q_M(W, s_Y, S, A)}      the mediator term
    I(S=s_W) / h(s_W) · {q_M(W, s_Y, s_M, a) − θ_a}                          the covariate term

    u(s) = [g_M(A|W,s,M) e_M(s|W,M)] / [g_M(A|W,S,M) e_M(S|W,M)] / [g(A|W,s) e(s|W)] · R / P(R=1|W,S,A,M)
    v(s) = e(s|W) / h(s)
    t    = 1 / [g(A|W,S) e(S|W)]

R says whether Y is observed. A row touches only cells that name its study, and each weight is a product of a
factor in s_M and a factor in s_W, so everything costs O(nK²). The arms stay apart, for the ratio scales.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hetdecomp.arrays import Floats, Ints, Mask
from hetdecomp.data.sample import Rows
from hetdecomp.errors import HetdecompError
from hetdecomp.nuisance.predictions import Predictions

_LEAST_RISK = 1e-4
_BLOCK_VALUES = 1_000_000


@dataclass(frozen=True)
class Factors:
    """Each row's share of the formula, without its survey weight.

    Attributes
    ----------
    u, v : (n, K), by s_M and by s_W
    t, observed, outcome_residual : (n,)
    outcome_spread : (n,) proportional to the variance that the model expects of the outcome
    mediator_residual : (n, K), by s_Y
    q_m : (n, 2, K, K), by a, s_Y and s_M
    """

    u: Floats
    v: Floats
    t: Floats
    observed: Mask
    outcome_residual: Floats
    outcome_spread: Floats
    mediator_residual: Floats
    q_m: Floats


def factorize(rows: Rows, outcome: Floats, predictions: Predictions) -> Factors:
    n, k = len(rows), rows.n_studies
    own = np.arange(n), rows.study
    treated = rows.treatment[:, None] == 1
    g = np.where(treated, predictions.treatment, 1 - predictions.treatment)
    g_m = np.where(treated, predictions.treatment_given_mediator, 1 - predictions.treatment_given_mediator)
    e, e_m, q_y = predictions.study, predictions.study_given_mediator, predictions.outcome
    q_m = np.broadcast_to(predictions.integrated_outcome, (n, 2, k, k))
    observed = ~np.isnan(outcome)

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        u = g_m * e_m / (g * e) / ((g_m * e_m)[own] * predictions.observed)[:, None]
        t = 1 / (g * e)[own]
    u[~observed] = 0
    if not (np.all(u < 1e100) and np.all(t < 1e100)):
        raise HetdecompError(
            "An estimated probability of a study or an arm is 0, so its inverse weight is infinite: some rows have "
            "no counterparts in another study or arm. Turn clipping on, as hd.Control() does, or use smoother learners."
        )
    risk = np.clip(q_y[own], _LEAST_RISK, 1 - _LEAST_RISK)
    return Factors(
        u=u,
        v=e / rows.study_shares,
        t=t,
        observed=observed,
        outcome_residual=np.where(observed, outcome - q_y[own], 0.0),
        outcome_spread=risk * (1 - risk) if np.isin(outcome[observed], (0, 1)).all() else np.ones(n),
        mediator_residual=q_y - q_m[np.arange(n), rows.treatment, :, rows.study],
        q_m=q_m,
    )


class OneStep:
    """One cross-fit's estimates. Arrays over cells are indexed [a, s_Y, s_M, s_W]."""

    def __init__(self, rows: Rows, factors: Factors, *, normalize: bool) -> None:
        self._rows, self.factors, self._normalize = rows, factors, normalize
        n, k, f = len(rows), rows.n_studies, factors
        self._shares = rows.study_shares
        self.plug_in = np.empty((2, k, k, k))
        outcome_term, mediator_term = np.empty((2, 2, k, k, k))
        # What each inverse weight averages to. In expectation it is 1; normalising divides by it.
        self._outcome_mean_weight, self._mediator_mean_weight = np.ones((2, k, k, k)), np.ones((2, k, k))
        # Normalised weights ignore a constant in the residuals, so the variance must too. The constant is the
        # arm's plain mean. The inverse-weighted mean is the same in the limit, but it leans towards the rows of
        # large weight and hides their residuals: under thin overlap that loses a quarter of the variance.
        self._outcome_center, self._mediator_center = np.zeros((2, k)), np.zeros((2, k, k))

        for s in range(k):
            in_study = rows.study == s
            weights = rows.weights[in_study]
            self.plug_in[:, :, :, s] = np.tensordot(weights / weights.sum(), f.q_m[in_study], 1)
            for a in (0, 1):
                i = np.flatnonzero(in_study & (rows.treatment == a))
                v = f.v[i] * rows.weights[i, None] / n
                outcome_term[a, s] = (f.u[i] * f.outcome_residual[i, None]).T @ v
                mediator_term[a, :, s] = (f.t[i, None] * f.mediator_residual[i]).T @ v
                if normalize:
                    self._outcome_mean_weight[a, s] = f.u[i].T @ v
                    self._mediator_mean_weight[a, s] = f.t[i] @ v
                    observed = rows.weights[i] * f.observed[i]
                    self._outcome_center[a, s] = np.average(f.outcome_residual[i], weights=observed)
                    self._mediator_center[a, s] = np.average(f.mediator_residual[i], axis=0, weights=rows.weights[i])
        if not (self._outcome_mean_weight.all() and self._mediator_mean_weight.all()):
            raise HetdecompError(
                "Some arm has no rows with any weight towards another study: the studies do not overlap. "
                "Turn clipping on, as hd.Control() does, or leave out the covariates that separate them."
            )
        outcome_term /= self._outcome_mean_weight
        mediator_term /= self._mediator_mean_weight[:, None]
        self.estimate = self.plug_in + outcome_term + mediator_term

    def influence(self, i: Ints, cells: tuple[Ints, Ints, Ints], slope: Floats) -> Floats:
        """(rows, cells) influence values of Σ_a slope[a, cell] · θ_a(cell), for rows ``i`` of one study."""
        f, s, a = self.factors, self._rows.study[i[0]], self._rows.treatment[i]
        u, v = f.u[i], f.v[i]
        values = np.zeros((len(i), slope.shape[1]))

        at = np.flatnonzero(cells[0] == s)
        y, m, w = (axis[at] for axis in cells)
        residual = (f.outcome_residual[i] - self._outcome_center[a, s])[:, None]
        values[:, at] = (slope[:, at] / self._outcome_mean_weight[:, y, m, w])[a] * u[:, m] * v[:, w] * residual

        at = np.flatnonzero(cells[1] == s)
        y, m, w = (axis[at] for axis in cells)
        residual = (f.mediator_residual[i] - self._mediator_center[a, s])[:, y]
        values[:, at] += (slope[:, at] / self._mediator_mean_weight[:, m, w])[a] * f.t[i, None] * v[:, w] * residual

        at = np.flatnonzero(cells[2] == s)
        y, m, w = (axis[at] for axis in cells)
        center = (self.plug_in if self._normalize else self.estimate)[:, y, m, w]
        deviation = f.q_m[i[:, None], :, y, m] - center.T
        values[:, at] += np.einsum("ica,ac->ic", deviation, slope[:, at] / self._shares[s])
        return values

    def shortfalls(
        self, s: int, cells: tuple[Ints, Ints, Ints], slope: Floats, share: float
    ) -> Iterator[tuple[str, Ints, Floats, Floats]]:
        """By how much study ``s``'s squared terms fall short of ``share`` times what the models expect of them.

        Yields the term, the cells that it touches, vectors z and numbers c; the shortfall is Σ c z z′.
        """
        rows, f = self._rows, self.factors
        weights = rows.weights / len(rows)
        for a in (0, 1):
            in_arm = (rows.study == s) & (rows.treatment == a)
            i, at = np.flatnonzero(in_arm & f.observed), np.flatnonzero(cells[0] == s)
            y, m, w = (axis[at] for axis in cells)
            squares = (f.outcome_residual - self._outcome_center[a, s]) ** 2
            expected = f.outcome_spread * (squares[i].mean() / f.outcome_spread[i].mean())
            for j in np.array_split(i, 1 + len(i) * len(at) // _BLOCK_VALUES):
                z = slope[a, at] / self._outcome_mean_weight[a, y, m, w] * f.u[j][:, m] * f.v[j][:, w]
                yield "outcome", at, z, weights[j] ** 2 * (share * expected[j] - squares[j])

            i, at = np.flatnonzero(in_arm), np.flatnonzero(cells[1] == s)
            y, m, w = (axis[at] for axis in cells)
            size = slope[a, at] / self._mediator_mean_weight[a, m, w]
            heavy = (weights[i] * f.t[i])[:, None] * f.v[i]
            residual = f.mediator_residual[i] - self._mediator_center[a, s]
            for j in np.array_split(np.arange(len(i)), 1 + len(i) * len(at) // _BLOCK_VALUES):
                yield "mediator", at, size * heavy[j][:, w] * residual[j][:, y], -np.ones(len(j))
            # Every weight with every residual of the arm; the triangular factors hold all that matters of both.
            for root in np.linalg.qr(residual, mode="r"):
                z = size * np.linalg.qr(heavy, mode="r")[:, w] * root[y]
                yield "mediator", at, z, np.full(len(z), share / len(i))

        i, at = np.flatnonzero(rows.study == s), np.flatnonzero(cells[2] == s)
        y, m, w = (axis[at] for axis in cells)
        if np.ptp(weights[i]) > 0:
            for j in np.array_split(i, 1 + len(i) * len(at) // _BLOCK_VALUES):
                deviation = f.q_m[j[:, None], :, y, m] - self.plug_in[:, y, m, w].T
                z = np.einsum("ica,ac->ic", deviation, slope[:, at] / self._shares[s])
                yield "covariate", at, z, share * np.mean(weights[i] ** 2) - weights[j] ** 2
