"""What all results share."""

import os
from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from hetdecomp.inference.wald import Wald
from hetdecomp.presentation.export import csv_text, markdown_text
from hetdecomp.presentation.latex import latex_text
from hetdecomp.presentation.summary import Summary
from hetdecomp.support.atomic import write_atomically


class Result(ABC):
    """Prints as its summary, in a terminal and in a notebook."""

    @abstractmethod
    def summary(self) -> Summary:
        """The result as readable text: a ``str`` that a notebook shows as tables."""

    @abstractmethod
    def tidy(self) -> pd.DataFrame:
        """The numbers as a data frame."""

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write `tidy` as CSV at full precision, or return the text if there is no ``path``.

        Excel opens it with accents intact. A label that it would run as a formula gets a leading apostrophe.
        """
        return _deliver(csv_text(self.tidy()), path)

    def to_markdown(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the readable tables and their notes as Markdown, or return the text if there is no ``path``."""
        return _deliver(markdown_text(self._document()), path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the readable tables and their notes as LaTeX, or return the text if there is no ``path``.

        It is a fragment for a document that loads the booktabs package.
        """
        return _deliver(latex_text(self._document()), path)

    def _document(self) -> Summary:
        """What is exported; more than is printed, where printing is cut short."""
        return self.summary()

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _deliver(text: str, path: str | os.PathLike[str] | None) -> str | None:
    if path is None:
        return text
    with write_atomically(path) as file:
        file.write(text.encode())
    return None


def wald_columns(wald: Wald, level: float, *, p_value: bool = True, ratio: bool = False) -> pd.DataFrame:
    low, high = wald.interval(level)
    table = pd.DataFrame({"estimate": wald.estimate, "std_error": wald.std_error, "conf_low": low, "conf_high": high})
    if p_value:
        table["p_value"] = wald.p_value
    if ratio:
        with np.errstate(over="ignore"):
            table[["ratio", "ratio_low", "ratio_high"]] = np.exp(table[["estimate", "conf_low", "conf_high"]])
    return table
