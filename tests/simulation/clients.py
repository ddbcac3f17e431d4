"""The real logic of the relay and of a subscriber that resumes, without their sockets."""

import numpy as np

from receiver.clients.follower import Follower
from receiver.clients.send_queue import SendQueue, bytes_to_keep
from receiver.config.schema import Config, Profile
from receiver.protocol.messages import SIGNAL_TOPIC, STATUS_TOPIC, Message, ResultMessage
from receiver.relay.symbols import Format
from receiver.relay.translator import Translator
from tests.simulation.model import require
from tests.simulation.sensors import EPOCH, PROFILE

CONFIG = Config(None, profiles={"default": Profile(**PROFILE)})


class Relay:
    """A sensor that sends frames itself uses one too, for the way that it repeats them."""

    def __init__(self, gateway, lag_s=0):
        self._gateway = gateway
        self._lag_s = lag_s
        self._begin()

    def restart(self):
        self.flush()
        self._begin()

    def hear(self, packet):
        translator = self._translator = self._translator or Translator(CONFIG, Format())
        self._queue.add(translator.translate(None, packet, EPOCH + self._gateway.now + self._lag_s))

    def add(self, frame):
        self._queue.add([frame])

    def break_connection(self):
        self._queue.rewind()

    def flush(self):
        frames = []

        def write(chunk):
            frames.extend(chunk)
            return len(chunk)

        self._queue.send(write, self._gateway.now)
        self._gateway.feed(frames)

    def _begin(self):
        self._translator = None
        self._queue = SendQueue(bytes_to_keep(CONFIG))


class Subscriber:
    """It comes and goes with nothing but its place, and misses some of what is live."""

    def __init__(self, gateway, rng):
        self._gateway = gateway
        self._rng = rng
        self._follower = Follower(gateway.path, None, {})
        self._place = None
        self._results = []

    def come_or_go(self):
        if self._follower:
            self._place = self._follower.place
            self._follower = None
        else:
            self._follower = Follower(self._gateway.path, self._place, {})

    def note(self, seen):
        if self._follower and self._rng.random() < 0.95:
            samples = np.frombuffer(seen.samples, "<f4")
            self._follower.note(ResultMessage(SIGNAL_TOPIC, {}, seen.result, samples))

    def take(self, most):
        follower = self._follower
        if follower:
            follower.note(Message(STATUS_TOPIC, self._gateway.status))
            while most and follower.is_busy:
                most -= 1
                if message := follower.take():
                    self._results.append((message.result, message.samples.tobytes()))
            require(not follower.missed, "the subscriber counts results as missed")

    def check(self, published):
        if not self._follower:
            self.come_or_go()
        self.take(most=10_000)
        live = [(seen.result, seen.samples) for seen in published]
        require(self._results == live, "the subscriber that resumes has other results")
