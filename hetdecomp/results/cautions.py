"""What each of a fit's notes is about, and how much it matters.

Notes are plain text, also in saved fits, so they are recognised by their words. One that is not recognised counts
as a caution.
"""

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

# Below this share of the rows, dropping them is only recorded.
_MANY_DROPPED = 0.05
_DROPPED = re.compile(r"Dropped ([\d,]+) of ([\d,]+) rows")


class Gravity(IntEnum):
    """The gravest first."""

    STANDING = 0  # changes what every number means, so no result is shown without it
    MISREAD = 1  # the data may not be what the user thinks
    BIAS = 2
    UNKNOWN = 3
    PRECISION = 4
    RECORD = 5  # what was done, with nothing to mend


class Topic(NamedTuple):
    gravity: Gravity
    name: str


_READ = Topic(Gravity.RECORD, "how the data were read")
# Within a gravity the earlier matters more.
_TOPICS = {
    r"^The data are synthetic": Topic(Gravity.STANDING, "synthetic data"),
    r"^These results are for the overlap": Topic(Gravity.STANDING, "the overlap population"),
    r"every effect is reversed|suggests the reverse": Topic(Gravity.MISREAD, "a coding that may be reversed"),
    r"code for (a )?missing|outcome is unknown": Topic(Gravity.MISREAD, "a possible code for missing values"),
    r"same scale|same unit": Topic(Gravity.MISREAD, "a column that may differ in units or coding"),
    r"read as a competing event": Topic(Gravity.MISREAD, "a status read as a competing event"),
    r"If they are codes|as a category of its own|so it stays text|keeps its codes|files code it alike": Topic(
        Gravity.MISREAD, "a column that may be misread"
    ),
    r"^The weights in .* times as large": Topic(Gravity.MISREAD, "survey weights in different units"),
    r"far from treatment_probability": Topic(Gravity.MISREAD, "doubtful probabilities of treatment"),
    r"cluster ids .* more than one study": Topic(Gravity.MISREAD, "cluster ids that studies share"),
    r"^This is not the paper's sample": Topic(Gravity.MISREAD, "not the paper's sample"),
    r"^Poor overlap": Topic(Gravity.BIAS, "poor overlap"),
    r"^Trouble with the models": Topic(Gravity.BIAS, "trouble with the models"),
    r"^Extreme weights were capped": Topic(Gravity.BIAS, "capped weights"),
    r"takes a single value in|^There is no event by": Topic(Gravity.PRECISION, "an arm whose outcome never varies"),
    r"imputed once": Topic(Gravity.PRECISION, "a single imputation"),
    r"much of the survey weight": Topic(Gravity.PRECISION, "very uneven survey weights"),
    r"still at risk": Topic(Gravity.PRECISION, "few people still at risk"),
    r"^An arm has fewer than": Topic(Gravity.PRECISION, "small arms"),
    r"fewer than \d+ clusters": Topic(Gravity.PRECISION, "few clusters"),
    r"^Rare values": Topic(Gravity.RECORD, "rare values that some studies lack"),
    r"^Kept [\d,]+ of|^Real data|with weight 0 in|merged labels|stored as text|: read .* as missing|keep that relation"
    r"|: read (sheet|table|object) |is not UTF-8|has merged cells|: (skipped|joined the headings|took the) "
    r"|holds row names|labels were matched|lists are now missing|is now called": _READ,
}
_OTHER = Topic(Gravity.UNKNOWN, "a point to check in the data")


def topic_of(note: str) -> Topic:
    if dropped := _DROPPED.search(note):
        count, total = (int(number.replace(",", "")) for number in dropped.groups())
        whose = "the target's " if note.startswith("In the target") else ""
        if count > _MANY_DROPPED * total:
            return Topic(Gravity.BIAS, f"{count / total:.0%} of {whose}rows dropped")
        return Topic(Gravity.RECORD, f"{count:,} of {whose}{total:,} rows dropped")
    return next((topic for pattern, topic in _TOPICS.items() if re.search(pattern, note)), _OTHER)


def by_gravity(notes: Iterable[str]) -> list[str]:
    places = {topic: place for place, topic in enumerate(_TOPICS.values())}
    topics = {note: topic_of(note) for note in notes}
    return sorted(topics, key=lambda note: (topics[note].gravity, places.get(topics[note], -1)))


def named(notes: Iterable[str]) -> str:
    """``poor overlap; few clusters``."""
    return "; ".join(dict.fromkeys(topic_of(note).name for note in notes))
