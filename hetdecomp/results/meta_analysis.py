"""The classical view of the same study effects."""

from dataclasses import asdict, dataclass

import pandas as pd

from hetdecomp.presentation import numbers
from hetdecomp.presentation.summary import Summary
from hetdecomp.results.base import Result


@dataclass(frozen=True, repr=False, kw_only=True)
class MetaAnalysis(Result):
    """A random-effects meta-analysis that treats the study effects as independent.

    Attributes
    ----------
    q, df, p_value
        Cochran's test of equal effects.
    i_squared
        In percent.
    tau_squared
        DerSimonian and Laird's between-study variance. It is not the τ² of `tau_decomp`.
    pooled_effect, pooled_std_error
        The random-effects mean.
    """

    q: float
    df: int
    p_value: float
    i_squared: float
    tau_squared: float
    pooled_effect: float
    pooled_std_error: float

    def tidy(self) -> pd.DataFrame:
        """The attributes as one row."""
        return pd.DataFrame([asdict(self)])

    def summary(self) -> Summary:
        """The statistics as readable text."""
        text = (
            f"Cochran's Q = {self.q:.2f} on {self.df} df (p: {numbers.p_value(self.p_value)}); "
            f"I² = {self.i_squared:.0f}%; random-effects τ² = {self.tau_squared:.3g}; "
            f"pooled effect {self.pooled_effect:.3g} (SE {self.pooled_std_error:.2g})."
        )
        return Summary("Classical meta-analysis of the study effects", [text])
