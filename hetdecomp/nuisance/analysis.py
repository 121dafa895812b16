"""The whole record of a fitted analysis. Every later step is a pure function of it."""

from dataclasses import dataclass

import pandas as pd

from hetdecomp.data.sample import Rows
from hetdecomp.nuisance.predictions import CrossFit
from hetdecomp.settings import Settings

STEP_COLUMNS = ["nuisance", "imputation", "repeat", "fold", "outcome_study"]


@dataclass(frozen=True)
class Analysis:
    """In the tables, a study is its position in ``rows.studies``; ``outcome_study`` is −1 except for q_M.

    Attributes
    ----------
    cross_fits : one for each imputation and repeat
    columns : how each column was understood
    balance : each covariate's and mediator's mean and variance by study
    learners : `STEP_COLUMNS`, then ``learner``, ``weight`` and ``risk``
    learner_notes : `STEP_COLUMNS`, then ``note``
    notes : what was dropped, merged or assumed on the way in
    """

    settings: Settings
    rows: Rows
    cross_fits: tuple[CrossFit, ...]
    columns: pd.DataFrame
    balance: pd.DataFrame
    learners: pd.DataFrame
    learner_notes: pd.DataFrame
    notes: tuple[str, ...]
