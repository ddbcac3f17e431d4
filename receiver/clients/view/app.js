// Polls the JSON routes, and keeps track of which sensor is chosen.
import { showDetail, showSpectrogram } from "./detail.js";
import { download } from "./download.js";
import { applyFilter, firstListed, isListed, markChosen, showLink, showOverview } from "./overview.js";
import { element, setText } from "./text.js";

let paused = false;
let unasked; // The sensor shown until one is chosen. It stays, though the list's order changes.
let detail = null;
let spectrogram = null;

function chosenSensor() {
  if (!isListed(unasked)) unasked = firstListed();
  return location.hash.slice(1) || unasked;
}

function showChoice() {
  const id = chosenSensor();
  const isUnknown = id !== undefined && !isListed(id);
  markChosen(id);
  element("unknown").hidden = !isUnknown;
  element("detail").hidden = isUnknown;
  if (isUnknown) setText(element("unknown"), `There is no sensor ${id.slice(0, 40)}: the receiver has not heard it, and does not expect it.`);
}

function redraw() {
  if (!detail) return;
  showDetail(detail);
  showSpectrogram(spectrogram?.sensor === detail.sensor ? spectrogram : { columns: [] }, detail);
}

async function fetchJson(route) {
  const answer = await fetch(route, { signal: AbortSignal.timeout(5000) });
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}

// Pausing holds what is shown, but another sensor can still be chosen.
function isWanted(id, held) {
  return id === chosenSensor() && isListed(id) && !(paused && id === String(held?.sensor));
}

async function refreshOverview() {
  showOverview(await fetchJson("api/sensors"));
  showChoice();
}

async function refreshDetail() {
  const id = chosenSensor();
  if (!isWanted(id, detail)) return;
  const known = id === String(detail?.sensor) && detail.shown ? `?known=${detail.shown.sequence}` : "";
  let fresh = await fetchJson(`api/sensors/${id}${known}`);
  // Sequences begin again with each run, so the samples that are held may be another window's.
  if (known && fresh.shown && fresh.shown.run !== detail.shown?.run) fresh = await fetchJson(`api/sensors/${id}`);
  if (!isWanted(id, detail)) return;
  const isAnother = fresh.sensor !== detail?.sensor;
  detail = { samples_base64: detail?.samples_base64, ...fresh, fetchedAt: Date.now() };
  if (isAnother) redraw();
  else showDetail(detail);
}

async function refreshSpectrogram() {
  const id = chosenSensor();
  if (!isWanted(id, spectrogram)) return;
  spectrogram = await fetchJson(`api/sensors/${id}/spectrogram`);
  redraw();
}

// Each request waits for the one before, so a slow link gets fewer updates rather than a queue.
async function poll(refresh, intervalMs, onFailure = () => {}) {
  if (!document.hidden) await refresh().catch(onFailure);
  setTimeout(poll, intervalMs, refresh, intervalMs, onFailure);
}

element("pause").addEventListener("click", ({ target }) => {
  paused = !paused;
  target.textContent = paused ? "Resume" : "Pause";
  target.ariaPressed = String(paused);
});
element("download").addEventListener("click", () => download(detail));
element("filter").addEventListener("input", applyFilter);
addEventListener("hashchange", showChoice);
addEventListener("resize", redraw);
poll(refreshOverview, 1000, () => showLink(false, "onebit-rx view is not answering; retrying"));
poll(refreshDetail, 200); // The overview reports a failure, within a second.
poll(refreshSpectrogram, 1000);
