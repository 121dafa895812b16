"""How each covariate and mediator is distributed in each study, kept to explain poor overlap."""

import numpy as np
import pandas as pd

from hetdecomp.data.sample import Sample

GROUPS = ("all", "control", "treated")


def balance_table(sample: Sample) -> pd.DataFrame:
    """Weighted means and variances of the observed values.

    One row for each variable (or level of one), study (by position) and group of `GROUPS`.
    ``binary`` marks an indicator, for which a mean of 0 or 1 means that a value never occurs.
    """
    rows = sample.rows
    parts = []
    for role, columns in (("covariate", sample.covariates), ("mediator", sample.mediators)):
        for column in columns:
            weights = rows.weights * ~column.missing
            for level in range(column.width):
                values = column.values if column.levels is None else column.values == level
                values = np.where(column.missing, 0.0, values)
                sums = [rows.arm_totals(weights * values**power) for power in (0, 1, 2)]
                total, first, second = (np.column_stack([by_arm.sum(axis=1), by_arm]) for by_arm in sums)
                mean = np.divide(first, total, out=np.full(total.shape, np.nan), where=total > 0)
                variance = np.maximum(second / np.where(total > 0, total, 1) - mean**2, 0)
                label = "" if column.levels is None else str(column.levels[level])
                binary = bool(np.isin(values, (0, 1)).all())
                parts += [
                    (role, column.name, label, binary, study, group, mean[study, g], variance[study, g])
                    for study in range(rows.n_studies)
                    for g, group in enumerate(GROUPS)
                ]
    return pd.DataFrame(parts, columns=["role", "variable", "level", "binary", "study", "group", "mean", "variance"])
