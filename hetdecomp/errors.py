"""The errors and warnings that users meet."""


class HetdecompError(ValueError):
    """The input cannot be analysed. The message names the column or argument, the cause and the remedy."""


class HetdecompWarning(UserWarning):
    """The analysis went ahead, but something about it needs the user's attention."""


class OverlapWarning(HetdecompWarning):
    """Some studies, or arms, hold people who have few counterparts in another."""
