// One sensor: its latest window, the trend of its signal, and the health of its link.
import { drawLine, drawMap } from "./chart.js";
import { element, percent, quantity, setBadge, setItems, setText, short } from "./text.js";

const SPECTROGRAM_DB = 50;
const CAUTIONS = {
  offset: "This waveform is wrong: the sensor has not subtracted its mean.",
  matrix: "The matrix does not suit the decoder, so the error may be far larger than predicted.",
  scale: "This waveform is flat or clipped: the sensor's mean and norm cannot be the signal's.",
  range: "This waveform is flat or clipped: the sensor's scale in the config is far too small or too large.",
  poor: "This waveform is poor: its predicted SNR is under the profile's least_snr_db.",
};

function timeAxis(ages) {
  const label = (at) => (at ? `${-at} s ago` : "now");
  return { low: -Math.max(30, ...ages), high: 0, label, exact: (at) => label(Math.round(at)) };
}

function frequencyAxis({ sample_rate_hz: rate, length }) {
  if (!rate) {
    const label = (at) => (at ? short(at) : "cycles 0");
    return { low: 0, high: length / 2, label, exact: (at) => `${Math.round(at)} cycles a window` };
  }
  const label = (at) => (rate > 9e3 ? `${short(at / 1e3)} kHz` : `${short(at)} Hz`);
  return { low: 0, high: rate / 2, label, exact: (at) => `${short(at, 4)} Hz` };
}

function sampleAxis({ sample_rate_hz: rate, length }) {
  if (!rate) {
    return { low: 0, high: length - 1, label: (at) => (at ? short(at) : "sample 0"), exact: (at) => `sample ${Math.round(at)}` };
  }
  const [scale, unit] = length / rate < 2 ? [1000, "ms"] : [1, "s"];
  return { low: 0, high: (scale * (length - 1)) / rate, label: (at) => `${short(at, 4)} ${unit}` };
}

const decibels = (unit) => (unit ? `dB re 1 ${unit}` : "dB");

function drawSeries(id, values, x, unit, floor = null) {
  const low = Math.min(...values, floor ?? Infinity);
  const high = Math.max(...values, floor ?? -Infinity);
  const room = (high - low || Math.abs(high) || 1) * 0.06;
  const points = values.map((value, index) => [(index * x.high) / Math.max(values.length - 1, 1), value]);
  const y = { low: low - room, high: high + room, label: short, unit, exact: (value) => quantity(value, unit, 4) };
  drawLine(element(id), points, x, y, floor);
}

function timeOf({ capture_time: captured, age_s: age }, fetchedAt) {
  const moment = new Date(captured ? 1000 * captured : fetchedAt - 1000 * age);
  const text = Number.isNaN(moment.getTime()) ? "at an impossible time" : moment.toLocaleString("sv"); // As in ISO 8601
  return `${captured ? "captured" : "received"} ${text}`;
}

function drawWindow({ state, shown, waveform = [], spectrum_db: spectrum = [], error_floor_db: floor = null, fetchedAt }) {
  const unit = shown?.unit ?? "";
  const units = shown?.units === "sensor" ? `in ${unit || "the sensor's units"}` : "at unit norm";
  const absence = state === "constant" ? "none, since the signal is constant" : "none yet";
  setText(element("waveform-note"), shown ? `window ${shown.window}, ${timeOf(shown, fetchedAt)}, ${units}` : absence);
  setText(element("spectrum-note"), `amplitude in ${decibels(unit)}; a line under the error floor may be missing`);
  for (const chart of document.querySelectorAll(".needs-waveform")) chart.hidden = !shown;
  drawSeries("waveform", waveform, sampleAxis(shown ?? { length: 0 }), unit);
  drawSeries("spectrum", spectrum, frequencyAxis(shown ?? { length: 0 }), "dB", floor);
  element("download").disabled = !shown;
}

// A null in the middle of each outage breaks the line there.
function trendPoints({ history, outage_s: outage }, name) {
  return history.flatMap((second, index) => {
    const pause = index ? history[index - 1].age_s - second.age_s : 0;
    const point = [-second.age_s, second[name]];
    return pause > outage ? [[-second.age_s - pause / 2, null], point] : [point];
  });
}

function drawTrend(detail, name, least, label, exact, unit = null) {
  const points = trendPoints(detail, name);
  const highest = Math.max(least, ...points.map(([, value]) => value ?? 0));
  const x = timeAxis(detail.history.map((second) => second.age_s));
  setText(element(`${name}-now`), exact(detail[name]));
  drawLine(element(name), points, x, { low: 0, high: 1.25 * highest || 1, label, exact, unit });
}

export function showDetail(detail) {
  const { latest } = detail;
  const unheard = detail.state === "rejected" ? "no usable frame yet" : "never heard";
  const about = [detail.profile ? `profile ${detail.profile}` : unheard];
  if (latest.method) about.push(`method ${latest.method}${latest.fallback ? " (fallback: overloaded)" : ""}`);
  if (detail.scale !== 1 && detail.mean !== null) about.push(`1 count = ${quantity(detail.scale, detail.unit, 4)}`);
  const error = detail.predicted_error;
  if (error && error < 1) about.push(`predicted SNR ${(-20 * Math.log10(error)).toFixed(0)} dB`);
  if (detail.state === "constant" && detail.mean !== null) about.push(`constant at ${quantity(detail.mean, detail.unit, 5)}`);
  if (detail.silence_s > 3) about.push(`nothing for ${detail.silence_s.toFixed(0)} s`);
  setText(element("name"), `Sensor ${detail.sensor}${detail.name ? `: ${detail.name}` : ""}`);
  setBadge(element("state"), detail.state);
  setItems(element("about"), about);

  const cautions = (detail.shown?.warnings ?? []).map((warning) => CAUTIONS[warning] ?? warning);
  if (detail.shown?.age_s > Math.max(detail.outage_s, 5)) {
    cautions.unshift(`The window shown is ${detail.shown.age_s.toFixed(0)} s old.`);
  }
  if (detail.alarm) cautions.unshift(`Alarm: ${detail.alarm}.`);
  element("caution").hidden = !cautions.length;
  setText(element("caution"), cautions.join(" "));

  drawWindow(detail);
  drawTrend(detail, "rms", 0, short, (value) => quantity(value, detail.unit), detail.unit);
  for (const name of ["flip_rate", "predicted_error", "loss"]) {
    drawTrend(detail, name, 0.02, (value) => `${short(100 * value)}%`, percent);
  }
}

export function showSpectrogram({ columns, outage_s: outage }, detail) {
  const strips = columns.map(({ age_s: age, bands_db: levels }, index) => {
    const pause = age - (columns[index + 1]?.age_s ?? 0);
    return { from: -age, to: -age + (pause > outage ? 1 : pause), levels };
  });
  const high = Math.max(...columns.map(({ bands_db: levels }) => Math.max(...levels)));
  setText(element("spectrogram-note"), columns.length ? `${high - SPECTROGRAM_DB} to ${high} ${decibels(detail.shown?.unit)}` : "");
  const x = timeAxis(detail.history.map((second) => second.age_s));
  const y = frequencyAxis(detail.shown ?? { length: 0 });
  drawMap(element("spectrogram"), strips, x, y, { low: high - SPECTROGRAM_DB, high });
}
