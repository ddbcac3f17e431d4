"""A real Mosquitto on loopback."""

import getpass
import queue
import subprocess

import paho.mqtt.client as mqtt

from tests import tools
from tests.support import free_port


class Mosquitto:
    """With a subscriber whose session the broker keeps across a restart."""

    def __init__(self, folder, *guarded_listener):
        self.port = free_port()
        self.guarded_port = free_port()
        self.process = None
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / "mosquitto.conf"
        self._messages = queue.SimpleQueue()
        lines = [
            "per_listener_settings true",
            f"user {getpass.getuser()}",
            "max_queued_messages 1000000",
            "persistence true",
            f"persistence_location {folder}/",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
            f"listener {self.guarded_port} 127.0.0.1",
            *guarded_listener,
        ]
        self._config.write_text("\n".join(lines) + "\n")
        self.start()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "test", clean_session=False)
        self.client.on_message = lambda _, __, message: self._messages.put(message)
        self.client.on_subscribe = lambda *_: self._messages.put(None)
        self.client.reconnect_delay_set(0.1, 0.1)
        self.client.connect("127.0.0.1", self.port)
        self.client.subscribe("#", qos=1)
        self.client.loop_start()
        assert self._messages.get(timeout=30) is None

    def start(self):
        self.process = subprocess.Popen(
            [tools.find("mosquitto"), "-c", self._config], stderr=subprocess.PIPE, text=True
        )
        assert any("running" in line for line in self.process.stderr)

    def stop(self):
        self.process.terminate()
        self.process.communicate()

    def close(self):
        self.client.loop_stop()
        self.stop()

    def so_far(self):
        return [self._messages.get() for _ in range(self._messages.qsize())]

    def next(self, ending, payload=None):
        while True:
            message = self._messages.get(timeout=60)
            if message.topic.endswith(ending) and payload in (None, message.payload):
                return message
