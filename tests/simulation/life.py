"""One seeded life: sensors, relays and a daemon, with mishaps, checked against the model.

A story leaves out only what no receiver could get right, and says so where it does.
"""

import random

from tests.simulation.clients import Relay, Subscriber
from tests.simulation.gateway import Gateway
from tests.simulation.model import Model, require
from tests.simulation.sensors import DEADLINE_S, Habits, Sensor

STEPS = 14
SETTLED_S = 15  # By then every deadline has passed, and every alarm is up.


class Life:
    def __init__(self, seed, folder):
        self.rng = rng = random.Random(seed)
        self.story = []
        self.model = Model()
        self.gateway = Gateway(folder, rng, self.note_published)
        self.sensors = [
            Sensor(1001 * each, Habits.draw(rng)) for each in range(1, rng.randint(2, 3))
        ]
        self.relays = [Relay(self.gateway, lag_s) for lag_s in (0, 0.01)]
        self.direct = Relay(self.gateway)  # The sensors that send frames repeat as a relay does.
        self.kept_by = {each: [] for each in (*self.relays, self.direct)}  # Windows and parts
        self.pause_s = rng.choice([0.1, 0.1, 1, 155, 3600])

    def run(self):
        self.tell(*(f"sensor {each.id}: {each.habits};" for each in self.sensors))
        self.gateway.start()
        self.subscriber = Subscriber(self.gateway, self.rng)
        events, weights = zip(*EVENTS.items(), strict=True)
        for event in self.rng.choices(events, weights, k=STEPS):
            event(self, self.rng.choice(self.sensors))
            self.wait(self.rng.choice([0, 0.1, self.pause_s]))
        self.settle()
        self.gateway.stop()
        self.model.check_the_end()
        self.subscriber.check(self.model.published)
        times = [seen.archived_at for seen in self.model.published]
        for sensor in self.sensors if times else ():
            since = self.rng.choice([0, self.rng.choice(times)])
            self.model.check_replay(sensor.id, self.gateway.replay(sensor.id, since), since)

    def note_published(self, seen):
        self.model.note_published(seen)
        self.subscriber.note(seen)

    def tell(self, *words):
        self.story.append(f"{self.gateway.now:9.1f} s  {' '.join(map(str, words))}")

    def wait(self, seconds):
        if seconds > 60:  # Senders repeat only the last minutes, so no stall may be longer.
            self.gateway.end_stall()
        self.flush()
        self.gateway.wait(seconds)
        self.subscriber.take(most=self.rng.choice([0, 3, 100]))
        for sensor_id, health in self.gateway.health.items():
            sensor = self.sensors[sensor_id // 1001 - 1]
            is_sound = sensor.is_plain and not sensor.was_faulty
            require(not (is_sound and health.has_alarm), "false alarm:", self.gateway.alarms)

    def flush(self):
        for link in self.kept_by:
            link.flush()

    def transmit(self, made, parts):
        habits = made.sensor.habits
        for part in parts:
            for link in self.relays[: habits.relays] or [self.direct]:
                link.hear(made.packet(part)) if habits.relays else link.add(made.frame(part))
                self.kept_by[link].append((made, part))
            made.sent.append(part)
        # With a boot id that is kept, a lone frame looks like an odd one, and may be left out.
        is_lone = len(set(parts)) < 2 and habits.keeps_boot_id and habits.is_lossy
        if made.fault != "wrong matrix" and not is_lone:
            made.due = sum(map(made.mask, set(made.sent)))
        if self.rng.random() < 0.5:
            self.flush()

    def make(self, sensor):
        made = sensor.make(self.gateway.now)
        self.model.note_made(made)
        return made

    # What sensors do

    def send(self, sensor):
        habits = sensor.habits
        burst = 40 if self.rng.random() < 0.1 else 1
        for _ in range(self.rng.choice([1, 1, 1, 2, 2, 3, 5, burst])):
            made = self.make(sensor)
            parts = list(range(habits.parts))
            if habits.has_scale or not habits.keeps_boot_id:
                parts += self.rng.choices(parts, k=self.rng.random() < 0.2)
                self.rng.shuffle(parts)
            if habits.is_lossy:
                parts = [each for each in parts if self.rng.random() < 0.8]
            self.tell(made, "comes as parts", parts)
            self.transmit(made, parts)

    def send_slowly(self, sensor):
        if sensor.habits.is_lossy:
            made = self.make(sensor)
            self.tell(made, "comes slowly")
            for part in range(sensor.habits.parts):
                self.transmit(made, [part])
                mishaps = [self.restart_relay, *[self.dawdle] * 4]
                if sensor.habits.has_scale or not sensor.habits.relays:
                    mishaps.append(self.restart_daemon)  # It can take minutes; see `repeat`.
                self.rng.choice(mishaps)(sensor)

    def dawdle(self, _):
        self.wait(self.rng.choice([0.5, 1.5]) * DEADLINE_S)

    def hold_back(self, sensor):
        if not sensor.fault and not sensor.habits.keeps_boot_id:
            sensor.held_back.append(self.make(sensor))
            self.tell(sensor.held_back[-1], "is held back")

    def send_held_back(self, sensor):
        if sensor.held_back and not sensor.fault:
            made = sensor.held_back.pop(self.rng.randrange(len(sensor.held_back)))
            self.tell(made, "comes at last")
            self.transmit(made, range(sensor.habits.parts))

    def repeat(self, sensor):
        if sensor.habits.relays and not sensor.habits.has_scale:
            return  # Only the time could tell, and a relay that has restarted invents another.
        count = self.rng.choice([1, 3, 60])
        self.tell("sensor", sensor.id, "repeats its last", count)
        for made in sensor.made[-count:]:
            self.transmit(made, made.sent[: self.rng.choice([1, 3]) if count == 1 else 3])

    def send_an_odd_frame(self, sensor):
        """Once, since more would be evidence. A whole first window is how a reboot looks."""
        habits = sensor.habits
        can_be_odd = (
            habits.has_scale and not habits.relays and sensor.is_plain and sensor.next_number
        )
        if not can_be_odd or sensor.fault or sensor.has_sent_an_odd_frame or sensor.held_back:
            return
        sensor.has_sent_an_odd_frame = True
        made = self.make(sensor)
        before = self.rng.randint(habits.parts == 1, habits.parts)
        self.tell(made, "has an odd frame after", before, "good ones")
        self.transmit(made, range(before))
        self.direct.add(made.frame(self.rng.randrange(habits.parts), is_odd=True))
        self.transmit(made, range(before, habits.parts))

    def reboot(self, sensor):
        if sensor.next_number:
            self.tell("sensor", sensor.id, "reboots")
            if not sensor.habits.has_scale:  # Or its frames would join a window that is open.
                self.wait(2 * DEADLINE_S)
            sensor.reboot()

    def break_or_mend(self, sensor):
        if sensor.is_plain:
            sensor.was_faulty = True
            faults = ["stuck"] if sensor.habits.relays else ["stuck", "wrong matrix"]
            sensor.fault = None if sensor.fault else self.rng.choice(faults)
            self.tell("sensor", sensor.id, "has the fault", sensor.fault)
            self.send(sensor)

    # What happens to the gateway

    def stall(self, sensor):
        self.tell("a stall", "ends" if self.gateway.is_stalled else "begins")
        self.gateway.end_stall() if self.gateway.is_stalled else self.gateway.stall(sensor.id)

    def restart_relay(self, _):
        relay = self.rng.choice(self.relays)
        self.tell("relay", self.relays.index(relay), "restarts")
        relay.restart()
        self.kept_by[relay] = []

    def break_connection(self, _):
        self.tell("a connection breaks")
        self.rng.choice(list(self.kept_by)).break_connection()

    def restart_daemon(self, sensor, is_killed=None):
        is_killed = self.rng.random() < 0.5 if is_killed is None else is_killed
        self.tell("the daemon is", "killed" if is_killed else "stopped")
        self.gateway.kill() if is_killed else self.gateway.stop()
        if is_killed:
            self.excuse_what_no_sender_has()
            self.excuse_what_has_lost_its_series()
        elif self.rng.random() < 0.1:
            self.tell("another program spoils the archive's summary")
            self.gateway.spoil_summary()
        for link in self.kept_by:
            link.break_connection()
        self.gateway.now += self.rng.choice([1, 1, 100])
        self.gateway.start()

    def kill_in_a_stall(self, sensor):
        self.tell("a stall begins")
        self.gateway.stall(sensor.id)
        for each in self.sensors:
            self.send(each)
        self.wait(self.rng.choice([0.1, 3]))
        self.restart_daemon(sensor, is_killed=True)

    def excuse_what_no_sender_has(self):
        kept = {each for pairs in self.kept_by.values() for each in pairs}
        for made in (each for sensor in self.sensors for each in sensor.made):
            rows = self.model.published_rows(made)
            sent = [each for each in made.sent if made.mask(each) & rows or (made, each) in kept]
            made.sensor.has_lost_frames |= sent != made.sent
            made.sent = sent
            made.due &= sum(map(made.mask, set(made.sent)))

    def excuse_what_has_lost_its_series(self):
        """If a kill takes windows from before a reboot that kept the boot id, and leaves later
        ones, then nothing says which life's they are when they come again."""
        for sensor in self.sensors:
            is_taken = any(
                made.life < sensor.life and made.sent and not self.model.published_rows(made)
                for made in sensor.made
            )
            if is_taken and sensor.habits.keeps_boot_id and sensor.habits.is_lossy:
                self.model.may_have_mixed_series.add(sensor.id)

    def subscriber_comes_or_goes(self, _):
        self.tell("the subscriber that resumes comes or goes")
        self.subscriber.come_or_go()

    # Health

    def settle(self):
        self.gateway.end_stall()
        self.wait(SETTLED_S)

    def check_health(self, sensor):
        self.tell("health is checked")
        self.settle()
        before = self.gateway.health
        for each in self.sensors:
            latest = [made for made in each.made if made.sent][-1:]
            if latest and each.is_plain:
                self.check_alarm(each, latest[0], before)
        self.restart_daemon(sensor)
        after = self.gateway.health
        require(before == after, "a restart changed the health from", before, "to", after)

    def check_alarm(self, sensor, latest, health):
        has_alarm = sensor.id in health and health[sensor.id].has_alarm
        is_in_turn = not any(each.fault for each in sensor.made) or all(
            each.sent for each in sensor.made
        )
        # One that has never had a usable frame is not expected, and is forgotten in three hours.
        is_forgotten = self.gateway.now - latest.made_at > 3 * 3600 and not any(
            each.due for each in sensor.made
        )
        if (latest.fault or is_in_turn) and not is_forgotten:
            require(has_alarm == bool(latest.fault), "after", latest, "the health is", health)


EVENTS = {
    Life.send: 30,
    Life.send_slowly: 4,
    Life.hold_back: 3,
    Life.send_held_back: 4,
    Life.repeat: 5,
    Life.send_an_odd_frame: 4,
    Life.reboot: 8,
    Life.break_or_mend: 3,
    Life.stall: 4,
    Life.restart_relay: 2,
    Life.break_connection: 3,
    Life.restart_daemon: 4,
    Life.kill_in_a_stall: 2,
    Life.subscriber_comes_or_goes: 4,
    Life.check_health: 2,
}
