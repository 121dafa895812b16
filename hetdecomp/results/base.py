"""What all results share."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from hetdecomp.inference.surface import Wald
from hetdecomp.presentation.summary import Summary


class Result(ABC):
    """Prints as its summary, in a terminal and in a notebook."""

    @abstractmethod
    def summary(self) -> Summary:
        """The result as readable text: a ``str`` that a notebook shows as tables."""

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def wald_columns(wald: Wald, level: float, *, p_value: bool = True, ratio: bool = False) -> pd.DataFrame:
    low, high = wald.interval(level)
    table = pd.DataFrame({"estimate": wald.estimate, "std_error": wald.std_error, "conf_low": low, "conf_high": high})
    if p_value:
        table["p_value"] = wald.p_value
    if ratio:
        with np.errstate(over="ignore"):
            table[["ratio", "ratio_low", "ratio_high"]] = np.exp(table[["estimate", "conf_low", "conf_high"]])
    return table
