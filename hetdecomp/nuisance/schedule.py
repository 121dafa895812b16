"""The order in which the regressions begin."""

from collections import deque
from collections.abc import Callable, Iterator

from hetdecomp.nuisance.split import Step


class Schedule:
    """A round begins once the regressions that it builds on are done. It does not wait for the rest.

    ``is_needed`` says whether any later regression builds on a step.
    """

    def __init__(self, rounds: list[list[Step]], is_needed: Callable[[Step], bool]) -> None:
        self._waiting = deque((number, step) for number, steps in enumerate(rounds) for step in steps)
        self._needed = [set(filter(is_needed, steps)) for steps in rounds]
        self._finished: set[Step] = set()

    @property
    def has_waiting(self) -> bool:
        return any(step not in self._finished for _, step in self._waiting)

    def ready(self) -> Iterator[Step]:
        """Each step in turn, until one is asked for too early. Steps may `finish` meanwhile, in another thread."""
        while self._waiting:
            number, step = self._waiting[0]
            if not all(needed <= self._finished for needed in self._needed[:number]):
                return
            self._waiting.popleft()
            if step not in self._finished:
                yield step

    def finish(self, step: Step) -> None:
        """Call it once the step's predictions have been recorded."""
        self._finished.add(step)
