"""Bounds on the parts of δ when a covariate is omitted (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis 2022).

    |bias| ≤ strength × max_bias,      strength = √(c_y c_d / (1 − c_d)),      max_bias = Σ_routes √(σ² ν²)

σ² is the residual variance of a route's regression, and ν² the second moment of its weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from hetdecomp.analyses.sensitivity.routes import PairRows, Route, routes_by_component
from hetdecomp.inference.covariance import Covariance
from hetdecomp.inference.delta import delta_contrasts
from hetdecomp.inference.orders import Order, coefficients
from hetdecomp.inference.saturated import SaturatedSurface
from hetdecomp.inference.stacked import Stored, stacked
from hetdecomp.inference.wald import wald
from hetdecomp.nuisance.analysis import Analysis
from hetdecomp.support.arrays import Floats, Ints


def strength_of(outcome_share: Floats | float, study_share: Floats | float) -> Floats:
    return np.asarray(np.sqrt(outcome_share * study_share / (1 - study_share)))


def equal_share(strength: float) -> float:
    """The share that gives this strength when both shares have it."""
    return float(2 / (1 + np.sqrt(1 + 4 / strength**2))) if strength else 0.0


class RouteBias(NamedTuple):
    """√(σ² ν²), and everyone's influence values."""

    max_bias: float
    influence: Floats


class Limits(NamedTuple):
    """Bounds, and the confidence limits of each."""

    bound: Floats
    conf_low: Floats
    conf_high: Floats


def route_bias(rows: PairRows, route: Route, cautious: bool) -> RouteBias:
    """σ² is the mean squared residual. ν² is twice the contrast of α, less the mean of α².

    The studies' sizes count as fixed, so the influence values are centred within each study.
    """
    everyone = rows.everyone
    squared_residuals = rows.squared_residuals(route)
    squared_weights = rows.own_weights(route, rows.v) ** 2
    debiased = 2 * rows.contrast_of_weights(route) - squared_weights

    def mean(values: Floats) -> float:
        return float(values @ rows.weights / len(everyone))

    sigma_squared = mean(squared_residuals)
    nu_squared = mean(debiased)
    # Any error in the weights lowers the debiased ν², and would narrow the bounds just where overlap is thin.
    if cautious or nu_squared <= 0:
        nu_squared = max(nu_squared, mean(squared_weights))

    influence = np.zeros(len(everyone))
    if not sigma_squared * nu_squared > 0:
        return RouteBias(0.0, influence)
    max_bias = float(np.sqrt(sigma_squared * nu_squared))
    influence[rows.i] = (nu_squared * squared_residuals + sigma_squared * debiased) / (2 * max_bias)
    means = np.bincount(everyone.study, everyone.weights * influence) / np.bincount(everyone.study, everyone.weights)
    return RouteBias(max_bias, influence - means[everyone.study])


class BiasBounds:
    """Of one pair's components, on the difference scale.

    Attributes
    ----------
    routes : by component; none for one that cannot move
    rows : by imputation, those of its first repeat
    delta : the components as estimated
    max_bias : (components,)
    route_biases : by component, one for each of its routes
    """

    def __init__(self, analysis: Analysis, surface: SaturatedSurface, pair: tuple[int, int], order: Order) -> None:
        has_mediators = bool(analysis.settings.roles.mediators)
        self.routes = routes_by_component(order, has_mediators)
        contrasts = delta_contrasts([pair], coefficients(order, has_mediators), surface)
        self.delta = surface.contrast(contrasts)

        every_route = [route for routes in self.routes.values() for route in routes]
        # (routes, components): 1 where the route is that component's.
        owner = np.repeat(np.eye(len(self.routes)), [len(routes) for routes in self.routes.values()], axis=0)
        pooled = surface.pooled
        cautious = analysis.settings.control.small_sample
        passes: list[list[Stored]] = [[] for _ in pooled.passes]
        biases_by_pass = []
        self.rows: list[PairRows] = []
        for index, cross_fit in enumerate(analysis.cross_fits):
            rows = PairRows(analysis, pooled, index, pair)
            found = [route_bias(rows, route, cautious) for route in every_route]
            biases = np.array([each.max_bias for each in found])
            influence = np.column_stack([each.influence for each in found])
            passes[cross_fit.imputation].append(Stored(biases @ owner, influence @ owner))
            biases_by_pass.append(biases)
            if cross_fit.repeat == 0:
                self.rows.append(rows)

        mean_biases = np.mean(biases_by_pass, axis=0)
        self.max_bias: Floats = mean_biases @ owner
        self.route_biases = {name: mean_biases[owner[:, index] > 0] for index, name in enumerate(self.routes)}
        with_cells = Covariance(pooled.units, stacked(surface.covariance.passes, passes))
        # Of the components, followed by their max_bias. A search for a limit then need not go through the rows again.
        self._covariance = with_cells.mapped(sparse.block_diag([contrasts, sparse.eye_array(len(self.routes))], "csc"))

    def limits(self, components: Sequence[int] | Ints, strength: Floats, level: float) -> Limits:
        """Each component moved by its signed ``strength`` times its max_bias, and that bound's confidence limits."""
        chosen = np.eye(len(self.max_bias))[components]
        contrasts = sparse.csc_array(np.hstack([chosen, strength[:, None] * chosen]))
        bound = self.delta.estimate[components] + strength * self.max_bias[components]
        _, most = self.delta.bounds
        largest = np.asarray(most)[components]
        conf_low, conf_high = wald(self._covariance, contrasts, bound).within(largest).interval(level)
        return Limits(bound.clip(-largest, largest), conf_low, conf_high)

    def robustness(self, component: int, level: float) -> tuple[float, float]:
        """The equal shares at which the bounds reach zero, and at which their confidence limits do. 1 if none does."""
        estimate = self.delta.estimate[component]
        max_bias = self.max_bias[component]
        low, high = (limit[component] for limit in self.delta.interval(level))
        if not max_bias:
            return float(estimate != 0), float(low > 0 or high < 0)
        for_estimate = abs(estimate) / max_bias
        if low <= 0 <= high:
            return equal_share(for_estimate), 0.0
        sign = np.sign(estimate)

        def margin(strength: float) -> float:
            """How far the interval stays from zero, when the estimate is moved towards it."""
            limits = self.limits([component], np.array([-sign * strength]), level)
            return float(np.min(sign * np.array([limits.conf_low, limits.conf_high])))

        # The margin is concave, so it has one root.
        for_interval = optimize.brentq(margin, 0, for_estimate * (1 + 1e-9), xtol=1e-9)
        return equal_share(for_estimate), equal_share(for_interval)
