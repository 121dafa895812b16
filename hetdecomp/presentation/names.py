"""What components and scales are called in tables and plots."""

COMPONENT_NAMES = {
    "total": "Total",
    "case_mix": "Case mix",
    "effect_heterogeneity": "Effect heterogeneity",
    "effect_modification": "Effect modification",
    "mediator_variability": "Mediator variability",
}
_DEPTH = {
    "total": 0,
    "case_mix": 1,
    "effect_heterogeneity": 1,
    "effect_modification": 2,
    "mediator_variability": 2,
}


def indented(component: str) -> str:
    """The name, indented under the component that it is part of."""
    return "  " * _DEPTH[component] + COMPONENT_NAMES[component]


def scale_name(scale: str, binary_outcome: bool) -> str:
    if scale == "odds_ratio":
        return "log odds ratio"
    kind = "risk" if binary_outcome else "mean"
    return f"{kind} difference" if scale == "difference" else f"log {kind} ratio"
