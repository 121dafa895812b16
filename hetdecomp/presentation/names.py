"""What components and scales are called in tables and plots."""

DEPTH = {
    "total": 0,
    "case_mix": 1,
    "effect_heterogeneity": 1,
    "effect_modification": 2,
    "mediator_variability": 2,
}
COMPONENT_NAMES = {name: name.replace("_", " ").capitalize() for name in DEPTH}
NUISANCE_NAMES = {
    "outcome": "Outcome",
    "integrated_outcome": "Integrated outcome",
    "treatment": "Treatment",
    "treatment_given_mediator": "Treatment given mediator",
    "study": "Study",
    "study_given_mediator": "Study given mediator",
    "observed": "Outcome observed",
}


def words(name: str) -> str:
    """One of our own column names as a heading. Never for a user's label."""
    return name.replace("_", " ").capitalize()


def study_name(label: object) -> str:
    """A study in a sentence. "The effect in 1 differs from 0" would be misread, so a number becomes "study 1"."""
    text = str(label)
    return text if any(character.isalpha() for character in text) else f"study {text}"


def indented(component: str) -> str:
    """The name, indented under the component that it is part of."""
    return "  " * DEPTH[component] + COMPONENT_NAMES[component]


def effect_name(scale: str, binary_outcome: bool) -> str:
    """The effect as it is drawn and spoken of: a ratio, not its logarithm."""
    return scale_name(scale, binary_outcome).removeprefix("log ")


def scale_name(scale: str, binary_outcome: bool) -> str:
    if scale == "odds_ratio":
        return "log odds ratio"
    kind = "risk" if binary_outcome else "mean"
    return f"{kind} difference" if scale == "difference" else f"log {kind} ratio"
