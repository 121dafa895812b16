"""What to do about missing values: refuse them, drop their rows, or leave them to a later step."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from hetdecomp.data.roles import Roles
from hetdecomp.errors import HetdecompError
from hetdecomp.support.arrays import Ints, Mask
from hetdecomp.support.wording import counted, listed, studies_named

STRATEGIES = ("error", "drop", "impute", "weight")


def rows_to_keep(missing: Mapping[str, Mask], roles: Roles, strategy: str, notes: list[str]) -> Mask:
    """Apply ``strategy`` to the columns' masks of missing cells."""
    measurements = {*roles.covariates, *roles.mediators} | ({roles.outcome} if roles.time is None else set())
    handled_later = {"impute": measurements, "weight": {roles.outcome}}.get(strategy, set())
    gaps = {name: mask for name, mask in missing.items() if mask.any() and name not in handled_later}
    if not gaps:
        return np.ones(len(missing[roles.study]), dtype=bool)

    incomplete = np.logical_or.reduce(list(gaps.values()))
    where = listed(f"{name!r} ({counted(int(mask.sum()), 'row')})" for name, mask in gaps.items())
    if strategy == "drop":
        if incomplete.all():
            raise HetdecompError(f"Every row has a missing value: {where}. Leave out the emptiest columns.")
        notes.append(f"Dropped {incomplete.sum():,} of {len(incomplete):,} rows for missing values in {where}.")
        return ~incomplete

    if roles.time is not None and gaps.keys() & {roles.time, roles.outcome}:
        remedy = (
            "Times and statuses are never imputed. For someone who was lost to follow-up, give the time when they "
            'were last seen, and the status for censoring. Otherwise remove those rows, or pass missing="drop".'
        )
    elif not measurements.issuperset(gaps):
        remedy = (
            "Study, treatment, weights and cluster are never imputed: fill in or remove those rows, "
            'or pass missing="drop".'
        )
    elif strategy == "weight":
        remedy = 'missing="weight" handles only the outcome: remove those rows first, or pass missing="impute".'
    else:
        weighting = ', missing="weight" to model who is observed,' if set(gaps) == {roles.outcome} else ""
        remedy = f'Pass missing="impute" to impute them{weighting} or missing="drop" to leave those rows out.'
    # The error would otherwise hide the notes that say which words were read as missing.
    readings = [note for note in notes if note.startswith(tuple(f"Column {name!r}: read " for name in gaps))]
    raise HetdecompError(" ".join([f"There are missing values in {where}.", *readings, remedy]))


def refuse_unmeasured(missing: Mapping[str, Mask], study: Ints, studies: Sequence[Hashable]) -> None:
    """No method can recover how a column is distributed in a study that never recorded it."""
    for name, mask in missing.items():
        recorded = np.bincount(study[~mask & (study >= 0)], minlength=len(studies))
        if not recorded.all():
            never = [label for label, count in zip(studies, recorded, strict=True) if not count]
            raise HetdecompError(
                f"Column {name!r} was never measured in {studies_named(never)}: every value there is missing. "
                "Leave the column out, or name such studies in `exclude_studies`."
            )
