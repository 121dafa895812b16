"""Numbers as people read them."""

import math
from collections.abc import Iterable


def decimals_for(std_errors: Iterable[float]) -> int:
    """Enough decimals to show a typical standard error to two digits."""
    positive = sorted(value for value in std_errors if value > 0 and math.isfinite(value))
    return max(0, 1 - math.floor(math.log10(positive[len(positive) // 2]))) if positive else 3


def fixed(value: float, decimals: int) -> str:
    return "" if math.isnan(value) else f"{value:z,.{decimals}f}"


def interval(low: float, high: float, decimals: int) -> str:
    return f"{fixed(low, decimals)} to {fixed(high, decimals)}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def level_name(level: float) -> str:
    return f"{100 * level:g}%"
