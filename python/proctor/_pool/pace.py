"""How long calls take, judged from here, since the sandbox's clock does not move.

A blank batch at the head of a job shows how much of a task's time is not its calls': the network's
delay, fetching, and starting Python. That may be a tenth of a second or ten seconds.
"""

import math
from collections import deque
from dataclasses import dataclass

# Long enough to dwarf a task's start, and short enough that results keep coming.
_BATCH_SECONDS = 1.0
_BATCH_OVERHEADS = 4


@dataclass
class Lap:
    """What has come back from one job."""

    batches: int = 0
    overhead_seconds: float | None = None


class Pace:
    def __init__(self) -> None:
        # How many tasks the network runs at once.
        self.lanes = 1
        self._blanks_seconds: deque[float] = deque(maxlen=4)

    def note_blank(self, lap: Lap, seconds: float) -> None:
        self._blanks_seconds.append(seconds)
        # One that was overtaken has waited for a liar, and the other tasks have not.
        if lap.batches < self.lanes:
            lap.overhead_seconds = seconds

    def load(self, lap: Lap, seconds: float) -> float:
        """The share of a batch's due time that was taken by the one which has just come back."""
        # One slow blank may have waited for a compiler. Several are a slow network.
        usual_seconds = min(self._blanks_seconds) if len(self._blanks_seconds) > 1 else 0
        lap.batches += 1
        seconds -= usual_seconds if lap.overhead_seconds is None else lap.overhead_seconds
        turns = math.ceil(lap.batches / self.lanes)
        return seconds / turns / max(_BATCH_SECONDS, _BATCH_OVERHEADS * usual_seconds)
