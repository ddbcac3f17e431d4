// The header, the alarms and the list of sensors, with the worst first.
import { TROUBLES, counted, element, percent, quantity, setBadge, setItems, setText } from "./text.js";

const NO_BREAK_SPACE = "\u00A0";
const rows = new Map(); // By id, in the order shown

export const isListed = (id) => rows.has(id);
export const firstListed = () => rows.keys().next().value;

export function showLink(live, text) {
  setBadge(element("link"), text, live ? "good" : "bad");
  document.body.classList.toggle("stale", !live);
}

export function showOverview({ endpoint, connected, status, sensors }) {
  showLink(connected, connected ? "live" : `no receiver at ${endpoint}; retrying`);
  const unwell = sensors.filter((each) => TROUBLES.includes(each.state)).length;
  let totals = counted(sensors.length, "sensor");
  if (unwell) totals += `, ${unwell} with trouble`;
  if (status.sensors > sensors.length) totals += `; ${status.sensors - sensors.length} more are not shown`;
  setText(element("totals"), `${totals} · ${counted(status.counters?.output_windows ?? 0, "window")}`);
  setItems(element("alarms"), status.alarms ?? []);
  const rejected = showRejections(status);

  element("empty").hidden = sensors.length > 0;
  document.querySelector("main").hidden = sensors.length === 0;
  if (rejected && !sensors.length) element("rejections").open = true;
  setText(
    element("empty"),
    rejected
      ? "Frames have come, but all were rejected, for the causes above."
      : "Waiting for the first sensor. To try one, run onebit-sim send.",
  );
  showSensors(sensors);
}

export function markChosen(chosen) {
  for (const [id, row] of rows) row.ariaCurrent = String(id === chosen);
}

export function applyFilter() {
  const words = element("filter").value.toLowerCase().split(/\s+/);
  for (const row of rows.values()) row.hidden = !words.every((word) => row.dataset.words.includes(word));
  element("no-match").hidden = [...rows.values()].some((row) => !row.hidden);
}

// Returns how many frames were rejected.
function showRejections({ rejections = {}, counters = {} }) {
  const countOf = (verdict) => counters[`input_${verdict}_frames`];
  const total = Object.keys(rejections).reduce((sum, verdict) => sum + countOf(verdict), 0);
  element("rejections").hidden = total === 0;
  setText(element("rejected"), `${counted(total, "frame")} rejected since the receiver started`);
  setItems(
    element("causes"),
    Object.entries(rejections).map(([verdict, example]) => `${countOf(verdict)} as ${verdict}; the latest: ${example}`),
  );
  return total;
}

function makeRow(id) {
  const row = document.createElement("tr");
  for (let cell = 0; cell < 5; cell++) row.insertCell();
  const link = Object.assign(document.createElement("a"), { href: `#${id}`, textContent: id });
  row.cells[0].append(link, NO_BREAK_SPACE, document.createElement("bdi"));
  row.addEventListener("click", () => (location.hash = id));
  return row;
}

function showSensors(sensors) {
  const rank = ({ state }) => (TROUBLES.includes(state) ? TROUBLES.indexOf(state) : TROUBLES.length);
  const ids = [...sensors].sort((a, b) => rank(a) - rank(b)).map((each) => String(each.sensor));
  if (ids.join() !== [...rows.keys()].join()) {
    const kept = new Map(rows);
    rows.clear();
    for (const id of ids) rows.set(id, kept.get(id) ?? makeRow(id));
    element("sensors").replaceChildren(...rows.values());
  }
  for (const sensor of sensors) {
    const row = rows.get(String(sensor.sensor));
    const [who, health, rms, flips, loss] = row.cells;
    setText(who.lastChild, sensor.name ?? "");
    setBadge(health, sensor.state);
    health.title = sensor.alarm ?? "";
    setText(rms, quantity(sensor.rms, sensor.unit));
    setText(flips, percent(sensor.flip_rate));
    setText(loss, percent(sensor.loss));
    row.classList.toggle("stopped", ["silent", "idle"].includes(sensor.state));
    const trouble = TROUBLES.includes(sensor.state) ? "trouble" : "";
    row.dataset.words = [sensor.sensor, sensor.name, sensor.state, sensor.profile, trouble].join(" ").toLowerCase();
  }
  applyFilter();
}
