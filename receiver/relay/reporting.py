"""The relay's account of itself, in its log and as metrics."""

import logging
from collections.abc import Iterator

from prometheus_client.core import Metric

from receiver.logs import RiseLog
from receiver.relay.diagnosis import SAMPLE_BYTES, diagnose, wrong_profile
from receiver.relay.forwarder import Forwarder
from receiver.relay.sources import Source
from receiver.relay.translator import Translator
from receiver.service.metrics import metrics_of

log = logging.getLogger(__name__)

_FIRST_COMPLAINT_S = 3.0
_REPEAT_S = 60.0
_TOTALS_S = 600.0
_STALL_S = 1.0


class Reporter:
    """Logs what the relay's other parts do, says why no packets come, and gives the metrics."""

    def __init__(
        self, source: Source, translator: Translator, forwarder: Forwarder, now: float
    ) -> None:
        self._source = source
        self._translator = translator
        self._forwarder = forwarder
        self._counters = translator.counters
        self._sample = bytearray()  # The latest bytes since the latest packet
        self._packets = 0
        self._packet_at = now
        self._complain_at = now + _FIRST_COMPLAINT_S
        self._has_described_bytes = False
        self._totals_at = now + _TOTALS_S
        self._is_stalled = False
        self._rises = RiseLog(log)

    def note_input(self, data: bytes, now: float) -> None:
        """After the translator has had it."""
        self._counters.input_bytes.count += len(data)
        packets = self._counters.found_packets.count
        if packets > self._packets:
            if not self._packets:
                log.info("found the first packet")
            self._packets = packets
            self._packet_at = now
            self._complain_at = now + _REPEAT_S
            self._sample.clear()
        else:
            self._sample += data
            del self._sample[:-SAMPLE_BYTES]
            if data and not self._packets and not self._has_described_bytes:
                self._complain_at = min(self._complain_at, now + _FIRST_COMPLAINT_S)

    def metrics(self) -> Iterator[Metric]:
        gauges = {
            "backlog_frames": self._forwarder.queue.unsent_frames,
            "input_open": self._source.is_open,
        }
        return metrics_of("onebit_relay_", self._counters, gauges)

    def log_changes(self, now: float) -> None:
        self._log_stall(now)
        self._log_losses(now)
        if now >= self._complain_at and self._source.is_open and not self._is_stalled:
            # A link that stays dead is mentioned ever less often.
            self._complain_at = now + max(_REPEAT_S, now - self._packet_at)
            self._complain(f"no packet for {now - self._packet_at:.0f} s")
        if now >= self._totals_at:
            self._totals_at = now + _TOTALS_S
            self._log_totals()

    def log_end(self) -> None:
        self._log_losses(float("inf"))
        if not self._packets:
            self._complain(f"no packet in {self._counters.input_bytes.count} bytes")
        self._log_totals()

    def _complain(self, event: str) -> None:
        self._has_described_bytes = bool(self._sample)
        cause = diagnose(bytes(self._sample), self._translator, self._source.advice)
        log.warning("%s from %s: %s", event, self._source.name, cause)

    def _log_stall(self, now: float) -> None:
        since = self._forwarder.stalled_since
        is_stalled = since is not None and now - since > _STALL_S
        if is_stalled and not self._is_stalled:
            log.warning("holding frames back: %s", self._forwarder.target.unreachable(_STALL_S))
        elif self._is_stalled and not is_stalled:
            log.info("the receiver takes frames again")
        self._is_stalled = is_stalled

    def _log_losses(self, now: float) -> None:
        if refusal := self._translator.findings.unknown_matrix:
            cause = wrong_profile(refusal, self._translator.profile_names)
            self._counters.refused_unknown_matrix_packets.example = cause
        self._counters.log_rises(self._rises, now)

    def _log_totals(self) -> None:
        totals = ", ".join(f"{name} {count}" for name, count in self._counters.totals().items())
        log.info("totals: %s", totals)
