"""Logging for long runs: rate-limited, and in journald's form where that is listening."""

import logging
import os
import sys

_BURST, _PERIOD_S = 5, 60.0
_SYSLOG_LEVELS = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


class RateLimit(logging.Filter):
    """Lets a few of each kind of warning through a minute, and says how many it held back."""

    def __init__(self) -> None:
        super().__init__()
        self._periods: dict[object, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:  # These follow an operator's own actions.
            return True
        kind = record.msg
        began, count = self._periods.get(kind, (record.created, 0))
        if not 0 <= record.created - began < _PERIOD_S:  # Also when the clock steps back
            if count > _BURST:
                record.msg = f"{kind} ({count - _BURST} like it were not logged)"
            began, count = record.created, 0
        self._periods[kind] = began, count + 1
        return count < _BURST


class _Journal(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_SYSLOG_LEVELS.get(record.levelno, 2)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


def start_logging() -> None:
    handler = logging.StreamHandler(sys.stderr)
    plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(_Journal() if "JOURNAL_STREAM" in os.environ else plain)
    handler.addFilter(RateLimit())
    logger = logging.getLogger("receiver")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
