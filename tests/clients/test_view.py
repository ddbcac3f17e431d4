import contextlib
import csv
import http.client
import itertools
import json
import re
import time

import numpy as np
import orjson
import pytest

import receiver
from receiver.clients.view.board import MAX_SENSORS, Board
from receiver.clients.view.server import serving
from receiver.clients.view.spectra import error_floor_db, spectrum_db
from receiver.config.scalars import Address
from receiver.protocol.messages import Message, parse_message
from tests import tools
from tests.frames import frame, measured
from tests.problems import generator, hadamard, vibration
from tests.processes import RX, SIM, background, run
from tests.support import SMALL, free_endpoint, free_port

_, BITS = measured()
HOSTILE = "<img src=x onerror=alert(1)>"
INKED = """id => { const canvas = document.getElementById(id);
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return pixels.filter((blue, at) => at % 4 == 2 && blue > pixels[at - 2] + 100).length > 2; }"""
INKED_COLUMNS = """([id, colour]) => { const canvas = document.getElementById(id);
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    const columns = new Set();
    for (let at = 0; at < pixels.length; at += 4) {
        const blueness = (pixels[at + 2] - pixels[at]) * (colour == "blue" ? 1 : -1);
        if (blueness > 100 && pixels[at + 3] > 100) columns.add((at / 4) % canvas.width);
    }
    return [...columns].sort((a, b) => a - b); }"""
CUT = """[...document.querySelectorAll("html, #list, td, h2")]
    .filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.textContent)"""
TONE = (3 * np.cos(2 * np.pi * 510 * np.arange(3000) / 3000)).astype("<f4")


def result_message(samples, **changes):
    fields = {
        "sensor": 1, "boot": 0, "window": 0, "sequence": 0, "status": "ok", "profile": "default",
        "method": "bayes", "fallback": False, "bits_received": 4, "bits_expected": 4,
        "flip_rate": 0.1, "predicted_error": 0.05, "sparsity": 16, "units": "sensor", "mean": 0,
        "norm": 1, "capture_time": None, "sample_rate_hz": None,
    }  # fmt: skip
    return parse_message([b"signal/", orjson.dumps(fields | changes), samples.tobytes()])


@pytest.fixture(scope="module")
def browser():
    from playwright import sync_api  # Here, since it is slow to import, and mostly not needed.

    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=tools.find("chromium"), args=[only_loopback, "--disable-quic"]
        )


@pytest.fixture
def page(browser):
    page = browser.new_page()
    errors = []
    requests = []
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    yield page
    page.close()
    assert errors == []
    assert all(url.startswith(("http://127.0.0.1:", "data:", "blob:")) for url in requests)


@contextlib.contextmanager
def viewer(endpoint, port):
    with background(RX, "view", "--connect", endpoint, "--bind", f"127.0.0.1:{port}") as process:
        yield process.stdout.readline().split()[-1]


def shows(page, selector, text):
    page.locator(selector, has_text=text).first.wait_for()


def test_a_hundred_sensors_live(page, daemon):
    rx = daemon(profiles={HOSTILE: SMALL})
    with viewer(rx.publish, free_port()) as url:
        page.goto(url)
        shows(page, "#link", "live")
        shows(page, "#empty", "Waiting for the first sensor")
        load = ["--sensors", 100, "--windows", 10**6, "--rate", 4, "--flip-rate", 0.1]
        with background(SIM, "send", "--config", rx.config, *load):
            shows(page, "#totals", "100 sensors")
            page.get_by_role("link", name="57", exact=True).click()
            shows(page, "#name", "Sensor 57")
            shows(page, "#about", HOSTILE)
            assert page.locator("img").count() == 0
            assert 5 < float(page.inner_text("#flip_rate-now").rstrip("%")) < 15
            assert all(
                page.evaluate(INKED, each)
                for each in ("waveform", "spectrum", "flip_rate", "predicted_error", "loss")
            )
            page.locator(
                "#waveform-note", has_not_text=page.inner_text("#waveform-note")
            ).wait_for()

            rx.push([frame(np.ones(1000), sensor=500)])
            shows(page, "tr:has(a[href='#500'])", "no signal")
            page.set_viewport_size({"width": 360, "height": 740})
            assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_wrong_seed_shows_as_an_alarm_and_as_rejected_frames(page, daemon):
    rx = daemon()
    with viewer(rx.publish, free_port()) as url:
        page.goto(url)
        shows(page, "#link", "live")
        rx.push([frame(BITS, profile=SMALL | {"matrix_seed": 9})] * 5)
        shows(page, "#alarms", "matrix_seed")
        shows(page, "tr:has(a[href='#1'])", "rejected")
        shows(page, "#about", "no usable frame yet")
        shows(page, "#caution", "matrix_seed")
        page.click("#rejected")
        shows(page, "#causes", "5 as unknown_matrix")


def test_frames_that_name_no_sensor_are_explained_on_an_empty_page(page, daemon):
    rx = daemon()
    with viewer(rx.publish, free_port()) as url:
        page.goto(url)
        shows(page, "#link", "live")
        rx.push([b"junk"] * 5)
        shows(page, "#causes", "5 as malformed")
        shows(page, "#empty", "all were rejected")


class Screen:
    """The page, on a board that the test fills, with the time that each message came at."""

    def __init__(self, page):
        self.page = page
        self.board = Board("")
        self.began = time.monotonic()

    def add_window(self, sensor, age_s, **changes):
        fields = {
            "sensor": sensor, "boot": 3, "window": 100 - age_s, "sequence": 100 - age_s,
            "unit": "g", "norm": 3 * 1500**0.5, "rms": 2.12,
            "capture_time": 1_700_000_000, "sample_rate_hz": 3000, "name": f"Pump {sensor}",
        }  # fmt: skip
        self.board.add(result_message(TONE, **fields | changes), self.began - age_s)

    def read_at(self, canvas, across, down=0.4):
        """The readout at these shares of the chart's width and height."""
        self.page.locator(canvas).scroll_into_view_if_needed()
        box = self.page.locator(canvas).bounding_box()
        left = box["x"] + 56 + across * (box["width"] - 70)
        self.page.mouse.move(left, box["y"] + 8 + down * (box["height"] - 30))
        return self.page.inner_text("#readout")

    def inked_columns(self, canvas, colour):
        return self.page.evaluate(INKED_COLUMNS, [canvas, colour])


@pytest.fixture
def screen(page):
    screen = Screen(page)
    for sensor in range(1, 101):
        screen.add_window(sensor, 40)
    for age_s in (*range(39, 25, -1), *range(10, -1, -1)):  # With an outage between
        screen.add_window(7, age_s)
    screen.add_window(55, 0, flip_rate=0.9)
    screen.add_window(80, 0, status="no_signal", name=HOSTILE)
    health = [{"sensor": 55, "state": "noisy"}, {"sensor": 80, "state": "no signal"}]
    health.append({"sensor": 99, "silent": True})  # As an earlier release says it
    screen.board.add(Message(b"sensors/", {"page": 1, "sensors": health}), 0)
    port = free_port()
    with serving(Address("127.0.0.1", port), screen.board):
        page.goto(f"http://127.0.0.1:{port}/#7")
        shows(page, "#name", "Sensor 7: Pump 7")
        page.click("#pause")
        yield screen


def test_trouble_comes_first_with_names_and_units_and_the_list_can_be_filtered(screen):
    page = screen.page
    shown = page.locator("#sensors tr:visible a").all_inner_texts
    shows(page, "#totals", "100 sensors, 3 with trouble")
    assert shown()[:5] == ["99", "80", "55", "1", "2"]
    shows(page, "tr:has(a[href='#80'])", HOSTILE)
    shows(page, "tr:has(a[href='#2'])", "2.12 g")
    assert page.locator("img").count() == 0
    for words, ids in (
        ("PUMP 42", ["42"]),
        ("noisy", ["55"]),
        ("trouble", ["99", "80", "55"]),
        ("fan", []),
    ):
        page.fill("#filter", words)
        assert shown() == ids
    shows(page, "#no-match", "No sensor matches")


def test_the_signals_trend_breaks_over_an_outage(screen):
    shows(screen.page, "#spectrogram-note", "to 10 dB")
    assert screen.page.inner_text("#rms-now") == "2.12 g"
    for canvas in ("rms", "flip_rate", "spectrogram"):
        inked = np.array(screen.inked_columns(canvas, "blue"))
        stretches = np.split(inked, np.flatnonzero(np.diff(inked) > 20) + 1)
        assert len(stretches) == 2, canvas
    assert screen.read_at("#rms", 0.1).endswith("s ago: 2.12 g")
    assert screen.read_at("#rms", 0.52) == screen.read_at("#spectrogram", 0.52) == "no data"
    assert screen.read_at("#spectrogram", 0.1, down=0.66).endswith("Hz: 10 dB")


def test_the_spectrum_has_its_error_floor_and_a_readout(screen):
    assert len(screen.inked_columns("spectrum", "amber")) > 200
    assert screen.read_at("#spectrum", 0.9).endswith("dB, under the error floor")
    assert re.fullmatch(r"[\d.]+ ms: -?[\d.]+ g", screen.read_at("#waveform", 0.5))
    shows(screen.page, "#waveform-note", "window 100, captured 2023-11-1")


def test_the_window_shown_is_downloaded_whole(screen):
    screen.add_window(7, -1)  # The page is paused, so this one is not shown.
    with screen.page.expect_download() as download:
        screen.page.click("#download")
    assert download.value.suggested_filename == "sensor-7-boot-3-window-100.csv"
    times, values = np.loadtxt(download.value.path(), delimiter=",", skiprows=1).T
    np.testing.assert_array_equal(values.astype("<f4"), TONE)
    np.testing.assert_allclose(times, np.arange(3000) / 3000)
    assert download.value.path().read_text().startswith("time_s,value (g)\n")


def test_long_names_are_whole_and_a_unit_stays_text_in_the_download(page):
    screen = Screen(page)
    name = "Cooling tower 12 gearbox, non-drive end bearing, " + "x" * 50
    screen.add_window(3, 0, name=name, unit='=µ("a",1);@b', scale=0.5)
    port = free_port()
    with serving(Address("127.0.0.1", port), screen.board):
        page.goto(f"http://127.0.0.1:{port}/")
        shows(page, "#about", "1 count = 0.5 =µ")
        shows(page, "#sensors", name)
    for width in (1440, 320):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate(CUT) == []
    with page.expect_download() as download:
        page.click("#download")
    text = download.value.path().read_text("utf-8")
    titles = next(csv.reader(text.splitlines()))
    assert titles == ["\ufefftime_s", 'value (=µ("a",1);\'@b)']


def test_after_a_restart_the_download_is_of_the_new_run(page):
    screen = Screen(page)
    screen.add_window(1, 0, run=1)
    port = free_port()
    with serving(Address("127.0.0.1", port), screen.board):
        page.goto(f"http://127.0.0.1:{port}/")
        shows(page, "#waveform-note", "in g")
        same_sequence = result_message(1000 * TONE, run=2, sequence=100, unit="mg")
        screen.board.add(same_sequence, screen.began)
        shows(page, "#waveform-note", "in mg")
    with page.expect_download() as download:
        page.click("#download")
    values = np.loadtxt(download.value.path(), "<f4", delimiter=",", skiprows=1)[:, 1]
    np.testing.assert_array_equal(values, same_sequence.samples)


def health_message(**health):
    return Message(b"sensors/", {"page": 0, "sensors": [{"sensor": 1, **health}]})


@pytest.mark.parametrize("unit", ["g", "mg"])
def test_no_figure_by_an_old_scale_outlasts_a_reload(unit):
    board = Board("")
    board.add(result_message(TONE, unit="g", scale=0.001, mean=5, rms=2), 0)
    board.add(health_message(unit="g", scale=0.001, rms=2), 0)
    assert (board.detail(1, 0)["mean"], len(board.spectrogram(1, 0)["columns"])) == (5, 1)
    board.add(health_message(unit=unit, scale=1, rms=2000), 1)
    detail = board.detail(1, 1)
    assert (detail["unit"], detail["rms"], detail["mean"]) == (unit, 2000, None)
    assert "waveform" not in detail
    assert [(each["rms"], each["flip_rate"]) for each in detail["history"]] == [(None, 0.1)]
    assert board.spectrogram(1, 1)["columns"] == []


def test_a_result_by_a_new_scale_may_come_before_the_health_does():
    board = Board("")
    board.add(health_message(unit="g", scale=0.001, rms=2), 0)
    board.add(result_message(TONE, unit="g", scale=0.001, rms=2), 0)
    board.add(result_message(1000 * TONE, unit="mg", scale=1, rms=2000), 0)
    detail = board.detail(1, 0)
    assert (detail["unit"], detail["rms"], detail["waveform"].max()) == ("mg", 2000, 3000)
    (column,) = board.spectrogram(1, 0)["columns"]
    assert column["bands_db"].max() == 70


def test_an_unknown_sensor_gets_a_plain_answer(screen):
    screen.page.evaluate("location.hash = '999'")
    shows(screen.page, "#unknown", "There is no sensor 999")
    assert not screen.page.is_visible("#detail")


def test_it_reconnects_to_the_receiver_and_to_the_viewer(page, daemon):
    rx = daemon()
    port = free_port()
    with viewer(rx.publish, port) as url:
        page.goto(url)
        shows(page, "#link", "live")
        rx.process.kill()
        shows(page, "#link", "no receiver at")
        rx.start()
        shows(page, "#link", "live")
    shows(page, "#link", "not answering")
    with viewer(rx.publish, port):
        shows(page, "#link", "live")
        rx.push([frame(BITS, sensor=8)])
        shows(page, "#name", "Sensor 8")


def test_the_demo_runs_the_whole_chain_into_it(page):
    with background(SIM, "demo", "--view", "--port", free_port()) as demo:
        try:
            page.goto(next(line for line in demo.stdout if "http://" in line).split()[-1])
            for state in ("ok", "lossy", "noisy", "poor", "no signal"):
                shows(page, "#sensors", state)
        finally:
            demo.terminate()
        assert demo.wait(30) == 0


def test_routes_and_the_host_check():
    port = free_port()

    def get(route, host="localhost"):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
            connection.request("GET", route, headers={"Host": f"{host}:{port}"})
            answer = connection.getresponse()
            return answer.status, answer.read()

    with viewer(free_endpoint(), port):
        assert json.loads(get("/api/sensors")[1])["connected"] is False
        statuses = [get(route)[0] for route in ("/", "/api/sensors/1", "/../board.py")]
        assert statuses == [200, 404, 404]
        assert get("/", "example.org")[0] == 403
        second = run(RX, "view", "--connect", free_endpoint(), "--bind", f"127.0.0.1:{port}")
        assert "in use" in second.stderr


def test_other_hosts_need_an_opt_out():
    assert "--allow-unauthenticated" in run(RX, "view", "--bind", f"0.0.0.0:{free_port()}").stderr


def test_the_board_is_bounded_and_its_spectrum_is_true():
    board = Board("")
    tone = (3 * np.cos(2 * np.pi * 50 * np.arange(1000) / 1000)).astype("<f4")
    fields = {"status": "partial", "bits_received": 3}
    for step in range(MAX_SENSORS + 1000):
        board.add(result_message(tone, sensor=min(step, MAX_SENSORS), **fields), step)
    detail = board.detail(MAX_SENSORS, step)
    assert len(board.overview(step)["sensors"]) == MAX_SENSORS
    assert len(detail["history"]) == 180
    assert detail["loss"] == 0.25
    assert detail["spectrum_db"].argmax() == 50
    assert detail["spectrum_db"].max() == pytest.approx(20 * np.log10(3), abs=0.01)


def test_a_line_over_the_error_floor_comes_back_and_one_far_under_it_does_not():
    rng = generator(0)
    sensing = hadamard(2)
    decoder = receiver.Decoder(sensing, "bayes", basis="dct")

    def decoded(x):
        return decoder.decode(sensing.measure(x) * np.where(rng.random(4000) < 0.1, -1, 1))

    losses = {3: [], -20: []}
    for x, (over_db, found) in itertools.product(vibration(5), losses.items()):
        estimate = decoded(x)
        fields = {"predicted_error": estimate.predicted_error, "sparsity": estimate.sparsity}
        amplitude = 10 ** (
            (error_floor_db(result_message(TONE, **fields).result, 1000) + over_db) / 20
        )
        with_line = x + amplitude * np.cos(2 * np.pi * 0.43 * np.arange(1000) + 1)
        found.append((spectrum_db(with_line) - spectrum_db(decoded(with_line).signal))[430])
    assert max(losses[3]) < 3
    assert np.median(losses[-20]) > 6
