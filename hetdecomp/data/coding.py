"""Do a column's numbers mean what they seem to, and the same in every study? Nothing here changes a value."""

from collections.abc import Hashable, Sequence
from itertools import combinations

import numpy as np

from hetdecomp.data.columns import Column
from hetdecomp.data.labels import plain
from hetdecomp.data.stray_codes import is_customary, stray_codes
from hetdecomp.errors import HetdecompError
from hetdecomp.support.arrays import Floats, Ints
from hetdecomp.support.wording import counted, listed, studies_named

_ENOUGH_ROWS = 30
_LONGEST_SCALE = 11
MAKE_MISSING = "make those cells missing (`missing_codes` does so when a file is read)"


def check_coding(column: Column, role: str, study: Ints, studies: Sequence[Hashable], notes: list[str]) -> None:
    """Note what may be a code or another unit. Refuse it in a yes/no outcome, where it cannot be meant."""
    if column.levels is not None:
        return
    values, study = column.values[~column.missing], study[~column.missing]
    subject = f"The {role} {column.name!r}"
    stray = np.isin(values, stray_codes(values))
    for s in range(len(studies)):
        # One study's code can lie among another's true values. Small numbers are too common to judge on so few rows.
        own = (study == s) & ~stray
        stray |= own & np.isin(values, [code for code in stray_codes(values[own]) if not -2 < code < 10])
    if stray.any():
        rest, codes, holders = values[~stray], np.unique(values[stray]), np.unique(study[stray])
        where = "" if len(holders) == len(studies) else f" in {studies_named(studies[s] for s in holders)}"
        # A code that is a true value in another study is set against the studies that hold it as a code.
        others = values[~stray & np.isin(study, holders)] if np.isin(codes, rest).any() else rest
        found = f"{subject} holds {with_counts(values[stray])}{where}, while its other values are {_span(others)}."
        yes_or_no = np.isin(rest, (0, 1)).all() and min(rest.sum(), (1 - rest).sum()) >= _ENOUGH_ROWS
        if role == "outcome" and yes_or_no and all(abs(code) >= 7 and is_customary(code) for code in codes):
            raise HetdecompError(
                f"{found} A code for a missing answer would be averaged with the events, and can reverse the "
                f"effect: {MAKE_MISSING}. If the outcome really is a quantity, give it in other units."
            )
        notes.append(
            f"{found} This looks like a code for a missing value, but was analysed as a number, which can distort "
            f"every estimate. If it is a code, {MAKE_MISSING}."
        )

    by_study = [values[~stray & (study == s)] for s in range(len(studies))]
    if sides := different_codes(by_study, studies):
        scales = {tuple(np.unique(own)) for own in by_study}
        if role == "outcome" and scales == {(0, 1), (1, 2)}:
            raise HetdecompError(
                f"{subject} is coded {sides}. That can reverse a study's effect. Recode it as 1 for the event "
                "and 0 for no event in every study."
            )
        problem = f"is {sides}, so the studies may code it differently"
    elif sides := _different_units(by_study, studies):
        problem = f"is typically {sides}, so the studies may record it in different units"
    else:
        return
    notes.append(
        f"{subject} {problem}. It was analysed as it stands, which would mistake that for a real difference between "
        "the studies. Check the codebooks, and put every study on the same scale."
    )


def with_counts(values: Floats) -> str:
    """``9 (23 rows) and 99 (1 row)``."""
    distinct, counts = np.unique(values, return_counts=True)
    return listed(f"{_shown(x)} ({counted(int(n), 'row')})" for x, n in zip(distinct, counts, strict=True))


def different_codes(by_study: Sequence[Floats], studies: Sequence[Hashable]) -> str | None:
    """Where two sets of studies use scales of one length but other numbers, such as 0/1 and 1/2: says which."""
    users: dict[tuple[float, ...], list[int]] = {}
    for s, own in enumerate(by_study):
        scale = np.unique(own)
        if 2 <= len(scale) <= _LONGEST_SCALE and scale[0] in (-1, 0, 1):
            users.setdefault(tuple(scale), []).append(s)
    for scales in combinations(users, 2):
        if len(scales[0]) != len(scales[1]):
            continue
        one, other = (np.concatenate([by_study[s] for s in users[scale]]) for scale in scales)
        # The chance that the values which one side lacks would all fall on the other.
        chances = [(len(a) / (len(a) + len(b))) ** np.sum(~np.isin(a, b)) for a, b in ((one, other), (other, one))]
        shifted_pair = len(scales[0]) == 2 and scales[0][0] != scales[1][0]
        if (min(chances) if shifted_pair else max(chances)) < 1e-4:
            return ", but ".join(
                f"{with_counts(own) if len(scale) == 2 else _span(own)} in "
                f"{studies_named(studies[s] for s in users[scale])}"
                for scale, own in zip(scales, (one, other), strict=True)
            )
    return None


def _different_units(by_study: Sequence[Floats], studies: Sequence[Hashable]) -> str | None:
    """A change of unit multiplies size and spread alike, which a change of population seldom does."""
    measured = {
        s: own[own != 0]
        for s, own in enumerate(by_study)
        if np.count_nonzero(own) >= _ENOUGH_ROWS and len(np.unique(own)) > _LONGEST_SCALE
    }
    size = {s: float(np.median(np.abs(own))) for s, own in measured.items()}
    if len(size) < 2:
        return None
    small, large = min(size, key=size.__getitem__), max(size, key=size.__getitem__)
    low, high = (np.quantile(measured[s], [0.1, 0.9]) for s in (small, large))
    if not (np.ptp(low) and np.ptp(high)):
        return None
    factor = size[large] / size[small]
    mismatch = np.exp(abs(np.log(np.ptp(high) / np.ptp(low) / factor)))
    if not ((factor >= 7 and mismatch < 3) or (factor >= 1.9 and mismatch < 1.55 and low[1] < high[0])):
        return None
    middle = np.sqrt(size[small] * size[large])
    sides = ([s for s in size if size[s] < middle], [s for s in size if size[s] >= middle])
    return ", but ".join(
        "{:.4g} to {:.4g} in ".format(*np.quantile(np.concatenate([measured[s] for s in side]), [0.1, 0.9]))
        + studies_named(studies[s] for s in side)
        for side in sides
    )


def _span(values: Floats) -> str:
    distinct = np.unique(values)
    return listed(map(_shown, distinct)) if len(distinct) <= 2 else f"{_shown(distinct[0])} to {_shown(distinct[-1])}"


def _shown(value: float) -> str:
    return str(plain(value)) if float(value).is_integer() else f"{value:.6g}"
