"""Do a column's numbers mean what they seem to, and the same in every study? Nothing here changes a value."""

from collections.abc import Hashable, Sequence
from itertools import combinations

import numpy as np

from hetdecomp.data.columns import Column
from hetdecomp.data.stray_codes import is_customary, is_round_loss, stray_codes, usual_range
from hetdecomp.errors import HetdecompError
from hetdecomp.notes import Note
from hetdecomp.notes import columns as worded
from hetdecomp.support.arrays import Floats, Ints

_ENOUGH_ROWS = 30
_LONGEST_SCALE = 11


def check_coding(
    column: Column,
    role: str,
    study: Ints,
    studies: Sequence[Hashable],
    notes: list[Note],
    *,
    can_standardize: bool = True,
) -> None:
    """Note what may be a code or another unit. Refuse it in a yes/no outcome, where it cannot be meant."""
    if column.levels is not None:
        return
    values = column.values[~column.missing]
    study = study[~column.missing]
    stray = np.isin(values, stray_codes(values))
    for s in range(len(studies)):
        # One study's code can lie among another's true values. Small numbers are too common to judge on so few rows.
        own = (study == s) & ~stray
        suspects = [code for code in stray_codes(values[own]) if not -2 < code < 10]
        stray |= own & np.isin(values, [code for code in suspects if not is_round_loss(code, values[~stray])])
    low, high = usual_range(values[~stray])
    far = ~stray & ((values < low) | (values > high))
    if stray.any():
        rest = values[~stray & ~far]
        codes = np.unique(values[stray])
        holders = np.unique(study[stray])
        where = [] if len(holders) == len(studies) else [studies[s] for s in holders]
        # A code that is a true value in another study is set against the studies that hold it as a code.
        others = np.unique(values[~stray & np.isin(study, holders)] if np.isin(codes, rest).any() else rest)
        found = (role, column.name, tally(values[stray]), where, np.unique(others[[0, len(others) // 2, -1]]).tolist())
        yes_or_no = np.isin(rest, (0, 1)).all() and min(rest.sum(), (1 - rest).sum()) >= _ENOUGH_ROWS
        if role == "outcome" and yes_or_no and all(abs(code) >= 7 and is_customary(code) for code in codes):
            raise HetdecompError(
                f"{worded.set_apart(*found)} A code for a missing answer would be averaged with the events, and can "
                f"reverse the effect: {worded.make_missing()}. If the outcome really is a quantity, give it in other "
                "units."
            )
        notes.append(worded.possible_missing_code(*found))

    by_study = [values[~stray & (study == s)] for s in range(len(studies))]
    sides = differing_codes(by_study, studies)
    ranges = None if sides else _differing_units(by_study, studies)
    if sides:
        scales = {tuple(np.unique(own)) for own in by_study}
        if role == "outcome" and scales == {(0, 1), (1, 2)}:
            raise HetdecompError(
                f"The outcome {column.name!r} is coded {worded.coded_as(sides)}. That can reverse a study's effect. "
                "Recode it as 1 for the event and 0 for no event in every study."
            )
        notes.append(worded.different_codes(role, column.name, sides))
    elif ranges:
        notes.append(worded.different_units(role, column.name, ranges, can_standardize))
        # A small study in other units lies far out as a whole.
        far &= (np.bincount(study, far) <= np.bincount(study) / 2)[study]
    if far.any():
        below = tally(values[far & (values < low)])
        above = tally(values[far & (values > high)])
        where = [studies[s] for s in np.unique(study[far])]
        notes.append(worded.far_values(role, column.name, below, above, where, low, high))


def check_coding_by_study(score: Column, study: Ints, studies: Sequence[Hashable], notes: list[Note]) -> None:
    """For an outcome that each study has in units of its own. A small study cannot show what is far out."""
    for s in np.flatnonzero(np.bincount(study[~score.missing]) >= _ENOUGH_ROWS).tolist():
        own = score[study == s]
        found: list[Note] = []
        check_coding(own, "outcome", np.zeros(len(own.values), dtype=np.intp), [studies[s]], found)
        notes += [_in_study(note, studies[s]) for note in found]


def check_coding_of_levels(levels: Column, study: Ints, studies: Sequence[Hashable], notes: list[Note]) -> None:
    """Only the order of ordinal levels is used, so none is far out. But the studies must number them alike."""
    found: list[Note] = []
    check_coding(levels, "outcome", study, studies, found)
    notes += [note for note in found if note.code in ("different_codes", "different_units")]


def _in_study(note: Note, label: Hashable) -> Note:
    """A code that every study holds is reported without their names, but here the others were not looked at."""
    if note.code != "possible_missing_code":
        return note
    return worded.possible_missing_code(**{**note.fields, "studies": [label]})


def note_far_times(time: Column, study: Ints, studies: Sequence[Hashable], notes: list[Note]) -> None:
    """Customary codes are not sought among times, where 99 days is as likely as 98."""
    low = time.values.min()
    _, high = usual_range(time.values)
    far = time.values > high
    if far.any():
        holders = [studies[s] for s in np.unique(study[far])]
        notes.append(worded.far_values("time", time.name, [], tally(time.values[far]), holders, low, high))


def tally(values: Floats) -> worded.Tally:
    distinct, counts = np.unique(values, return_counts=True)
    return list(zip(distinct.tolist(), counts.tolist(), strict=True))


def differing_codes(by_study: Sequence[Floats], studies: Sequence[Hashable]) -> worded.Codings | None:
    """Where two sets of studies use scales of one length but other numbers, such as 0/1 and 1/2: says which."""
    users: dict[tuple[float, ...], list[int]] = {}
    for s, own in enumerate(by_study):
        scale = np.unique(own)
        if 2 <= len(scale) <= _LONGEST_SCALE and scale[0] in (-1, 0, 1):
            users.setdefault(tuple(scale), []).append(s)
    for one_scale, other_scale in combinations(users, 2):
        if len(one_scale) != len(other_scale):
            continue
        one = np.concatenate([by_study[s] for s in users[one_scale]])
        other = np.concatenate([by_study[s] for s in users[other_scale]])
        # The chance that the values which one side lacks would all fall on the other.
        chances = [(len(a) / (len(a) + len(b))) ** np.sum(~np.isin(a, b)) for a, b in ((one, other), (other, one))]
        shifted_pair = len(one_scale) == 2 and min(one_scale) != min(other_scale)
        if (min(chances) if shifted_pair else max(chances)) < 1e-4:
            pairs = ((one_scale, one), (other_scale, other))
            return [([studies[s] for s in users[scale]], tally(own)) for scale, own in pairs]
    return None


def _differing_units(by_study: Sequence[Floats], studies: Sequence[Hashable]) -> list[tuple] | None:
    """A change of unit multiplies size and spread alike, which a change of population seldom does."""
    measured = {s: own[own != 0] for s, own in enumerate(by_study) if len(np.unique(own)) > _LONGEST_SCALE}
    size = {s: float(np.median(np.abs(own))) for s, own in measured.items() if len(own) >= _ENOUGH_ROWS}
    if len(size) < 2:
        return None
    small = min(size, key=size.__getitem__)
    large = max(size, key=size.__getitem__)
    low, high = (np.quantile(measured[s], [0.1, 0.9]) for s in (small, large))
    if not (np.ptp(low) and np.ptp(high)):
        return None
    factor = size[large] / size[small]
    mismatch = np.exp(abs(np.log(np.ptp(high) / np.ptp(low) / factor)))
    are_far_apart = factor >= 7 and mismatch < 3
    are_in_proportion = factor >= 1.9 and mismatch < 1.55 and low.max() < high.min()
    if not (are_far_apart or are_in_proportion):
        return None
    middle = np.sqrt(size[small] * size[large])
    sides = ([s for s in size if size[s] < middle], [s for s in size if size[s] >= middle])
    return [
        ([studies[s] for s in side], *np.quantile(np.concatenate([measured[s] for s in side]), [0.1, 0.9]))
        for side in sides
    ]
