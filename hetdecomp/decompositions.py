"""`delta_decomp`, `delta_pairs`, `study_decomp` and `tau_decomp`: from a fit, or from data in one call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hetdecomp.data.limits import MAX_STUDIES
from hetdecomp.errors import HetdecompError
from hetdecomp.fitting import carry_out, plan_for, refuse_unknown
from hetdecomp.inference.orders import PAPER_DELTA_ORDER, PAPER_TAU_ORDER, Order, resolve_order
from hetdecomp.inference.scales import scale_for
from hetdecomp.inference.tau import TESTS
from hetdecomp.notes.results import missing_estimates
from hetdecomp.results.delta import DeltaDecomposition, DeltaPairs, choose_pair, choose_pairs, delta_table
from hetdecomp.results.fit import ThetaFit
from hetdecomp.results.studies import StudyDecomposition, study_table
from hetdecomp.results.tau import (
    TauDecomposition,
    as_table,
    resolve_study_weights,
    tau_estimates,
    usable_shares,
    without_each,
)
from hetdecomp.support.arguments import fraction, one_of
from hetdecomp.support.spelling import option
from hetdecomp.support.wording import quoted


def delta_decomp(
    data: ThetaFit | pd.DataFrame,
    reference: Any = None,
    comparison: Any = None,
    *,
    order: str | Sequence[str] = "paper",
    scale: str = "difference",
    level: float = 0.95,
    simultaneous: bool = False,
    **theta_arguments: Any,
) -> DeltaDecomposition:
    """Split the difference between two studies' effects into its sources.

    With 0 for the reference and 1 for the comparison, in the paper's order:

        total                 = θ(1,1,1) − θ(0,0,0)
        case_mix              = θ(1,1,1) − θ(1,1,0)
        effect_heterogeneity  = θ(1,1,0) − θ(0,0,0)
        effect_modification   = θ(1,1,0) − θ(0,1,0)
        mediator_variability  = θ(0,1,0) − θ(0,0,0)

    Parameters
    ----------
    data
        A fit from `theta`; or a data frame, together with `theta`'s arguments.
    reference, comparison
        Two studies. With only two in the data, ``reference`` defaults to the first in sorted or category order.
    order
        ``"paper"``; ``"shapley"``, the mean over all orders; or a list of ``"mediator_variability"``,
        ``"effect_modification"`` and ``"case_mix"`` in the order in which they switch to the comparison study.
    scale
        ``"difference"``, ``"risk_ratio"`` or ``"odds_ratio"``. Ratios are decomposed in logarithms.
    level
        The confidence level.
    simultaneous
        Add intervals that hold for all components at once.
    """
    request = _Request(data, theta_arguments, order, PAPER_DELTA_ORDER, scale, level)
    pair = choose_pair(request.roster.studies, reference, comparison)
    return request.differences([pair], simultaneous).largest()


def delta_pairs(
    data: ThetaFit | pd.DataFrame,
    reference: Any = None,
    *,
    order: str | Sequence[str] = "paper",
    scale: str = "difference",
    level: float = 0.95,
    simultaneous: bool = True,
    **theta_arguments: Any,
) -> DeltaPairs:
    """`delta_decomp` for every pair of studies, in one table.

    The earlier study of each pair is its reference; with ``reference``, every other study is compared with that
    one. The simultaneous intervals hold for all rows of the table at once. Other arguments are `delta_decomp`'s.
    """
    request = _Request(data, theta_arguments, order, PAPER_DELTA_ORDER, scale, level)
    count = request.roster.n_studies
    if reference is None and count > MAX_STUDIES:
        raise HetdecompError(
            f"{count:,} studies make {count * (count - 1) // 2:,} pairs, too many to list. Name a "
            f"{option('reference')}, or compare each study with the mean of them all, by study_decomp()."
        )
    return request.differences(choose_pairs(request.roster.studies, reference, None), simultaneous)


def study_decomp(
    data: ThetaFit | pd.DataFrame,
    *,
    study_weights: Any = "equal",
    order: str | Sequence[str] = "paper",
    scale: str = "difference",
    level: float = 0.95,
    **theta_arguments: Any,
) -> StudyDecomposition:
    """Split each study's distance from the mean of the studies into its sources.

    It is `delta_decomp` with that study as the comparison, averaged over every study as the reference. In the additive
    model the parts are α(s), β(s) and γ(s) less their means, in any order.

    ``study_weights`` says how the studies count in the mean, as in `tau_decomp`. Other arguments are `delta_decomp`'s.
    """
    request = _Request(data, theta_arguments, order, PAPER_DELTA_ORDER, scale, level)
    wanted = resolve_study_weights(study_weights, request.roster)
    fit = request.fit()
    surface = fit.surface(scale)
    shares = surface.complete_studies(wanted)
    table = study_table(fit, shares, **request.shared)
    reason = None if fit.settings.is_additive else surface.why_missing(np.arange(len(surface.estimate)))
    missing = () if reason is None else (missing_estimates(reason),)
    return StudyDecomposition(
        fit=fit, study_weights=tuple(shares.tolist()), _table=table, _missing=missing, **request.shared
    )


def tau_decomp(
    data: ThetaFit | pd.DataFrame,
    *,
    study_weights: Any = "equal",
    order: str | Sequence[str] = "paper",
    scale: str = "difference",
    level: float = 0.95,
    test: str = "precision",
    **theta_arguments: Any,
) -> TauDecomposition:
    """Split the variance of θ over all the studies into its sources.

    Draw S_Y, S_M and S_W independently from the studies, and let κ(S_Y, S_M) be θ's mean over S_W. In the
    paper's order:

        total                 = Var θ(S_Y, S_M, S_W)
        case_mix              = E Var(θ | S_Y, S_M)
        effect_heterogeneity  = Var κ
        effect_modification   = Var E(κ | S_Y)
        mediator_variability  = E Var(κ | S_Y)

    The paper's estimates square the sampling noise in θ, so they are too large. Beside them come corrected
    values, with tests and intervals that hold when the truth is zero.

    Parameters
    ----------
    data
        A fit from `theta`; or a data frame, together with `theta`'s arguments.
    study_weights
        The chance of drawing each study: ``"equal"``, ``"size"`` (its share of the survey weights, if any), or a
        dict by study. They are treated as fixed.
    order
        ``"paper"``; ``"shapley"``, the mean over all orders; or a list of ``"effect_modification"``,
        ``"mediator_variability"`` and ``"case_mix"`` in the order in which they are conditioned on.
    scale
        ``"difference"``, ``"risk_ratio"`` or ``"odds_ratio"``. Ratios are decomposed in logarithms.
    level
        The confidence level.
    test
        ``"precision"`` gives most weight to the precise comparisons between studies; a lower limit is above 0 exactly
        when the p-value is at most 1 − ``level``. ``"unweighted"`` weighs all cells of θ alike, and has equal-tailed
        intervals; it finds much less under thin overlap. The estimates are the same.
    """
    one_of("test", test, TESTS)
    request = _Request(data, theta_arguments, order, PAPER_TAU_ORDER, scale, level)
    return _tau(request, study_weights, scale, test, leave_each_out=False)


def tau_with_each_left_out(
    fit: ThetaFit, *, study_weights: Any, order: str | Sequence[str], scale: str, level: float, test: str
) -> TauDecomposition:
    """`tau_decomp`, for a report that will go on to leave out each study. The same draws then serve both."""
    request = _Request(fit, {}, order, PAPER_TAU_ORDER, scale, level)
    return _tau(request, study_weights, scale, test, leave_each_out=True)


def _tau(request: "_Request", study_weights: Any, scale: str, test: str, *, leave_each_out: bool) -> TauDecomposition:
    wanted = resolve_study_weights(study_weights, request.roster)
    fit = request.fit()
    shares, missing = usable_shares(fit, scale, wanted)
    further = without_each(shares) if leave_each_out else []
    found = tau_estimates(fit, shares, test=test, further=further, **request.shared)
    return TauDecomposition(
        fit=fit,
        study_weights=tuple(shares.tolist()),
        test=test,
        _table=as_table(found, fit, request.level),
        _missing=missing,
        _each_left_out=found.further,
        **request.shared,
    )


class _Request:
    """Checks every argument first, so that a typing error costs no fit."""

    def __init__(self, data: Any, theta_arguments: dict[str, Any], order: Any, paper: tuple, scale: str, level: float):
        refuse_unknown(theta_arguments, ["reference", "comparison", "study_weights", "order", "scale", "level"])
        if isinstance(data, ThetaFit):
            if theta_arguments:
                raise HetdecompError(
                    f"{quoted(theta_arguments)} cannot change a finished fit. Pass it to theta() instead."
                )
            self.roster = data.analysis.roster
            settings = data.settings
            outcome = data.analysis.first_pass.outcome
        else:
            unnamed = [name for name in ("study", "treatment", "outcome") if name not in theta_arguments]
            if unnamed:
                raise HetdecompError(f"Give a fit from theta(), or a data frame and the columns {quoted(unnamed)}.")
            data = plan_for(data, **theta_arguments)
            self.roster = data.roster
            settings = data.settings
            outcome = data.sample.outcome.values
        scale_for(scale, settings, outcome)
        self.order: Order = resolve_order(order, paper, settings.roles.splits_heterogeneity)
        self.level = fraction("level", level)
        self.shared: dict[str, Any] = {"order": self.order, "scale": scale, "level": self.level}
        self._source = data

    def fit(self, stacklevel: int = 4) -> ThetaFit:
        return self._source if isinstance(self._source, ThetaFit) else carry_out(self._source, stacklevel)

    def differences(self, pairs: list[tuple[int, int]], simultaneous: bool) -> DeltaPairs:
        fit = self.fit(stacklevel=5)
        table, missing = delta_table(fit, pairs, simultaneous=simultaneous, **self.shared)
        return DeltaPairs(fit=fit, _table=table, _missing=missing, **self.shared)
