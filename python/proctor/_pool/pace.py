"""How long calls take, judged from here, since the sandbox's clock does not move.

A blank batch at the head of a job shows how much of a task's time is not its calls': the network's
delay, fetching, and starting Python. That may be a tenth of a second or ten seconds.
"""

import math

# Long enough to dwarf a task's start, and short enough that results keep coming.
_BATCH_SECONDS = 1.0
_BATCH_OVERHEADS = 4


class Pace:
    def __init__(self) -> None:
        self._overhead_seconds = 0.0
        self._batch_seconds = _BATCH_SECONDS

    def note_blank(self, seconds: float) -> None:
        # One slow blank may have waited for a compiler or a liar. Two are a slow network.
        usual_seconds = min(seconds, self._overhead_seconds)
        self._batch_seconds = max(_BATCH_SECONDS, _BATCH_OVERHEADS * usual_seconds)
        self._overhead_seconds = seconds

    def load(self, seconds: float, place: int, lanes: int) -> float:
        """The share of a batch's due time that was taken by the one to arrive in this `place`."""
        turns = math.ceil(place / lanes)
        return (seconds - self._overhead_seconds) / turns / self._batch_seconds
