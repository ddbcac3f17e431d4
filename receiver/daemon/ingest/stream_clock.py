"""The time that deadlines and silences go by, which blames no sensor for the receiver's delay.

While senders are held back, a window's last frames may be waiting unread. The clock then moves only
as frames are read, and so slowly that every connection has several turns in each of its seconds.
In a stall it therefore stands still, but under a flood, windows still close.
"""

_LONGEST_STEP_S = 0.2  # More time than this between two looks means that the process was stopped.
_MOST_OWED_S = 0.5
# How many frames must be read for each second that senders were held back:
_FRAMES = 16_000
_FRAMES_A_CONNECTION = 1000  # One turn gives a connection up to about 170.


class StreamClock:
    """Counts the seconds in which sensors were free to send."""

    def __init__(self, wall_s: float, now: float = 0.0) -> None:
        """After a restart it goes on from `now`, so the time between does not count either."""
        self.now = now
        self._looked_at = wall_s
        self._owed_s = 0.0

    def advance(self, wall_s: float, is_holding_back: bool) -> None:
        step_s = min(wall_s - self._looked_at, _LONGEST_STEP_S)
        self._looked_at = wall_s
        if is_holding_back:
            self._owed_s = min(self._owed_s + step_s, _MOST_OWED_S)
        else:
            self.now += step_s

    def note_read(self, frames: int, connections: int) -> None:
        earned_s = min(frames / (_FRAMES + _FRAMES_A_CONNECTION * connections), self._owed_s)
        self._owed_s -= earned_s
        self.now += earned_s
