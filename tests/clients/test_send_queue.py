from hypothesis import given
from hypothesis import strategies as st

from receiver.clients.send_queue import KEEP_S, SendQueue


class Link:
    def __init__(self, keep_bytes=1 << 20):
        self.queue = SendQueue(keep_bytes)
        self.frames = []  # On this connection

    def send(self, now, room=10**6):
        before = len(self.frames)

        def write(frames):
            taken = frames[: before + room - len(self.frames)]
            self.frames += taken
            return len(taken)

        assert self.queue.send(write, now) == len(self.frames) - before

    def reconnect(self, now):
        """Returns what is sent then."""
        self.queue.rewind()
        self.frames = []
        self.send(now)
        return self.frames


@given(st.lists(st.tuples(st.integers(0, 600), st.integers(0, 600), st.booleans()), max_size=10))
def test_each_connection_gets_every_frame_in_order(steps):
    link = Link()
    added = []
    for count, room, breaks in steps:
        frames = [b"%d" % each for each in range(len(added), len(added) + count)]
        added += frames
        link.queue.add(frames)
        link.send(0, room)
        assert link.frames == added[: len(link.frames)]
        if breaks:
            link.queue.rewind()
            link.frames = []
    link.send(0)
    assert (link.frames, link.queue.sent_frames, bool(link.queue)) == (added, len(added), False)


def test_only_the_latest_minutes_are_kept_but_a_stall_does_not_count():
    link = Link()
    for now, frame in ((0, b"old"), (KEEP_S / 2, b"recent"), (KEEP_S + 1, b"new")):
        link.queue.add([frame])
        link.send(now)
    link.queue.add([b"held"])
    link.send(KEEP_S + 2, room=0)
    link.send(10 * KEEP_S)
    assert link.reconnect(20 * KEEP_S) == [b"recent", b"new", b"held"]


def test_what_is_kept_and_what_waits_are_bounded_and_the_oldest_go():
    link = Link(keep_bytes=100_000)
    frames = [b"%052d" % each for each in range(5000)]
    link.queue.add(frames)
    assert link.queue.drop_excess(300_000) == 2000
    link.send(0)
    again = link.reconnect(0)
    assert 700 < len(again) <= 1000
    assert again == frames[-len(again) :]
