"""Logging for long runs: rate-limited, and in journald's form where that is listening."""

import logging
import os
import sys
from dataclasses import dataclass

_BURST = 5
_PERIOD_S = 60.0
_SYSLOG_LEVELS = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


@dataclass
class _Period:
    """The current minute of one kind of warning, for the rate limit."""

    began: float
    count: int = 0  # Of one kind of warning, logged or not


class RateLimit(logging.Filter):
    """Lets a few of each kind of warning through a minute, and says how many it held back."""

    def __init__(self) -> None:
        super().__init__()
        self._periods: dict[object, _Period] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:  # These follow an operator's own actions.
            return True
        kind = record.msg
        period = self._periods.setdefault(kind, _Period(record.created))
        if not 0 <= record.created - period.began < _PERIOD_S:  # Also when the clock steps back
            if period.count > _BURST:
                record.msg = f"{kind} ({period.count - _BURST} like it were not logged)"
            period.began = record.created
            period.count = 0
        period.count += 1
        return period.count <= _BURST


class RiseLog:
    """Logs a counter when it first rises, and then once a minute at most."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._logged: dict[str, tuple[int, float]] = {}  # For each text, the count and the time

    def note(self, text: str, count: int, now: float, *details: object) -> None:
        """`text` takes the rise, and then the details."""
        before, logged_at = self._logged.get(text, (0, -_PERIOD_S))
        if count > before and (not before or now - logged_at >= _PERIOD_S):
            self._logger.warning(text, count - before, *details)
            self._logged[text] = count, now


class _Journal(logging.Formatter):
    """Begins each line with its syslog level, which journald reads."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_SYSLOG_LEVELS.get(record.levelno, 2)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


def start_logging() -> None:
    handler = logging.StreamHandler(sys.stderr)
    plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(_Journal() if "JOURNAL_STREAM" in os.environ else plain)
    handler.addFilter(RateLimit())
    logger = logging.getLogger("receiver")
    logger.handlers = [handler]
    logger.propagate = False
    logger.setLevel(logging.INFO)
