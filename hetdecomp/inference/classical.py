"""Classical meta-analysis of the study effects, for comparison."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from hetdecomp.support.arrays import Floats


def meta_analyze(effects: Floats, std_errors: Floats) -> dict[str, Any]:
    """Cochran's Q, I² in percent, and the DerSimonian–Laird τ² with its random-effects mean."""
    from statsmodels.stats.meta_analysis import combine_effects

    with np.errstate(all="ignore"):
        classical = combine_effects(effects, std_errors**2, method_re="dl")
    # statsmodels leaves negative moment estimates as they are; convention floors them at zero.
    q, freedom, tau_squared = float(classical.q), len(effects) - 1, max(float(classical.tau2), 0.0)
    precision = 1 / (std_errors**2 + tau_squared)
    return {
        "q": q,
        "df": freedom,
        "p_value": float(chdtrc(freedom, q)),
        "i_squared": 100 * float(classical.i2) if q > freedom else 0.0,
        "tau_squared": tau_squared,
        "pooled_effect": float(np.average(effects, weights=precision)),
        "pooled_std_error": float(precision.sum() ** -0.5),
    }
