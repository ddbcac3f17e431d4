import contextlib
import http.client
import json
import shutil

import numpy as np
import pytest

from receiver.clients.view.board import MAX_SENSORS, Board
from receiver.protocol.messages import Message
from tests.frames import frame, measured
from tests.support import RX, SIM, SMALL, background, free_endpoint, free_port, run

_, BITS = measured()
HOSTILE = "<img src=x onerror=alert(1)>"
INKED = """id => { const canvas = document.getElementById(id);
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return pixels.filter((blue, at) => at % 4 == 2 && blue > pixels[at - 2] + 100).length > 2; }"""


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("Chromium is not installed")
    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=[only_loopback, "--disable-quic"]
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
    assert all(url.startswith(("http://127.0.0.1:", "data:")) for url in requests)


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
            for state in ("ok", "lossy", "noisy", "no signal"):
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
    fields = {
        "boot": 0,
        "window": 0,
        "status": "partial",
        "bits_received": 3,
        "bits_expected": 4,
        "flip_rate": 0.1,
        "predicted_error": 0.2,
    }
    for step in range(MAX_SENSORS + 1000):
        board.add(Message(b"signal/", fields | {"sensor": min(step, MAX_SENSORS)}, tone), step)
    detail = board.detail(MAX_SENSORS, step)
    assert len(board.overview(step)["sensors"]) == MAX_SENSORS
    assert len(detail["history"]) == 180
    assert detail["loss"] == 0.25
    assert detail["spectrum_db"].argmax() == 50
    assert detail["spectrum_db"].max() == pytest.approx(20 * np.log10(3), abs=0.01)
