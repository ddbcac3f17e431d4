// Polls the two JSON routes and draws them. All that comes from the receiver is set as text.
import { drawChart, short } from "./chart.js";

const TONES = { ok: "good", lossy: "warn", noisy: "warn", silent: "bad", "no signal": "bad" };
const element = (id) => document.getElementById(id);
// An error above 100% only says that there is no signal.
const percent = (value) => (value === null || value > 1 ? "–" : `${(100 * value).toFixed(1)}%`);
const rows = new Map();
let paused = false;
let shownDetail = null;

function setText(node, text, className = node.className) {
  if (node.textContent !== text) node.textContent = text;
  if (node.className !== className) node.className = className;
}

function setBadge(node, text, tone = TONES[text]) {
  setText(node, text, `badge ${tone ?? ""}`);
}

function chosenSensor() {
  const asked = location.hash.slice(1);
  return rows.has(asked) ? asked : rows.keys().next().value;
}

function makeRow(id) {
  const row = document.createElement("tr");
  for (let cell = 0; cell < 5; cell++) row.insertCell();
  row.cells[0].append(Object.assign(document.createElement("a"), { href: `#${id}`, textContent: id }));
  row.addEventListener("click", () => (location.hash = id));
  return row;
}

function showSensors(sensors) {
  const ids = sensors.map((each) => String(each.sensor));
  if (ids.join() !== [...rows.keys()].join()) {
    const kept = new Map(rows);
    rows.clear();
    for (const id of ids) rows.set(id, kept.get(id) ?? makeRow(id));
    element("sensors").replaceChildren(...rows.values());
  }
  for (const sensor of sensors) {
    const { cells } = rows.get(String(sensor.sensor));
    setBadge(cells[1], sensor.state);
    [sensor.flip_rate, sensor.predicted_error, sensor.loss].forEach((value, index) =>
      setText(cells[2 + index], percent(value)),
    );
  }
  markChosen();
}

function markChosen() {
  const chosen = chosenSensor();
  for (const [id, row] of rows) row.ariaCurrent = String(id === chosen);
}

function showLink(live, text) {
  setBadge(element("link"), text, live ? "good" : "bad");
  document.body.classList.toggle("stale", !live);
}

function showOverview({ endpoint, connected, status, sensors }) {
  showLink(connected, connected ? "live" : `no receiver at ${endpoint}; retrying`);
  const unwell = sensors.filter((each) => each.state in TONES && each.state !== "ok").length;
  const windows = (status.counters?.output_windows ?? 0).toLocaleString("en");
  const count = `${sensors.length} sensor${sensors.length === 1 ? "" : "s"}`;
  const attention = unwell ? `, ${unwell} with trouble` : "";
  setText(element("totals"), `${count}${attention} · ${windows} windows`);
  element("alarms").replaceChildren(
    ...(status.alarms ?? []).map((text) => Object.assign(document.createElement("li"), { textContent: text })),
  );
  element("empty").hidden = sensors.length > 0;
  document.querySelector("main").hidden = sensors.length === 0;
  showSensors(sensors);
}

function drawSeries(id, values, span, label) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = (high - low || Math.abs(high) || 1) * 0.06;
  const points = values.map((value, index) => [(index * span) / Math.max(values.length - 1, 1), value]);
  drawChart(element(id), points, { low: 0, high: span, label }, { low: low - room, high: high + room, label: short });
}

function drawWindow({ shown, waveform = [], spectrum_db: spectrum = [] }) {
  const rate = shown?.sample_rate_hz;
  const length = shown?.length ?? 0;
  const units = shown?.units === "sensor" ? "in the sensor's units" : "at unit norm";
  setText(element("waveform-note"), shown ? `window ${shown.window}, ${units}` : "none yet");
  if (rate) {
    const [scale, unit] = length / rate < 2 ? [1000, "ms"] : [1, "s"];
    drawSeries("waveform", waveform, (scale * length) / rate, (at) => `${short(at)} ${unit}`);
    drawSeries("spectrum", spectrum, rate / 2, (at) => (rate > 9e3 ? `${short(at / 1e3)} kHz` : `${short(at)} Hz`));
  } else {
    drawSeries("waveform", waveform, length - 1, (at) => (at ? short(at) : "sample 0"));
    drawSeries("spectrum", spectrum, length / 2, (at) => (at ? short(at) : "cycles 0"));
  }
}

function drawTrend(name, detail) {
  const points = detail.history.map((second) => [-second.age_s, second[name]]);
  const oldest = Math.min(-30, ...points.map(([at]) => at));
  const highest = Math.max(0.02, ...points.map(([, value]) => value ?? 0));
  setText(element(`${name}-now`), percent(detail[name]));
  drawChart(
    element(name),
    points,
    { low: oldest, high: 0, label: (at) => (at ? `${-at} s ago` : "now") },
    { low: 0, high: 1.25 * highest, label: (value) => `${short(100 * value)}%` },
  );
}

function showDetail(detail) {
  const { latest } = (shownDetail = detail);
  const about = [`profile ${detail.profile}`];
  if (latest.method) about.push(latest.method + (latest.fallback ? " (fallback: overloaded)" : ""));
  if (detail.predicted_error && detail.predicted_error < 1) about.push(`predicted SNR ${(-20 * Math.log10(detail.predicted_error)).toFixed(0)} dB`);
  if (detail.silence_s > 3) about.push(`last heard ${detail.silence_s.toFixed(0)} s ago`);
  setText(element("name"), `Sensor ${detail.sensor}`);
  setBadge(element("state"), detail.state);
  setText(element("about"), about.join(" · "));
  drawWindow(detail);
  for (const name of ["flip_rate", "predicted_error", "loss"]) drawTrend(name, detail);
}

async function fetchJson(route) {
  const answer = await fetch(route, { signal: AbortSignal.timeout(5000) });
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}

async function refreshDetail() {
  const id = chosenSensor();
  if (id === undefined || (paused && id === String(shownDetail?.sensor))) return;
  const detail = await fetchJson(`api/sensors/${id}`);
  if (id === chosenSensor()) showDetail(detail);
}

// Each request waits for the one before, so a slow link gets fewer updates rather than a queue.
async function poll(refresh, intervalMs, onFailure) {
  if (!document.hidden) await refresh().catch(onFailure);
  setTimeout(poll, intervalMs, refresh, intervalMs, onFailure);
}

element("pause").addEventListener("click", ({ target }) => {
  paused = !paused;
  target.textContent = paused ? "Resume" : "Pause";
  target.ariaPressed = String(paused);
});
addEventListener("hashchange", markChosen);
addEventListener("resize", () => shownDetail && showDetail(shownDetail));
poll(
  async () => showOverview(await fetchJson("api/sensors")),
  1000,
  () => showLink(false, "onebit-rx view is not answering; retrying"),
);
poll(refreshDetail, 200, () => {}); // The overview reports a failure, within a second.
