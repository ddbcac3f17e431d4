// Numbers and states as text. All that comes from the receiver is set as text, never as HTML.

// The worst first. A state that is not here is no trouble.
export const TROUBLES = ["rejected", "silent", "no signal", "offset", "bad scale", "slow", "lost", "repeating", "conflict", "poor", "lossy", "noisy"];
const TONES = { ...Object.fromEntries(TROUBLES.map((state) => [state, "bad"])), ok: "good", lossy: "warn", noisy: "warn" };

export const element = (id) => document.getElementById(id);

// An error above 100% only says that there is no signal.
export const percent = (value) => (value === null || value > 1 ? "–" : `${(100 * value).toFixed(1)}%`);

export function short(value, digits = 6) {
  const size = Math.abs(value);
  if (size >= 1e7 || (size > 0 && size < 1e-4)) return Number(value.toPrecision(digits)).toExponential();
  return String(Number(value.toPrecision(digits)));
}

export function quantity(value, unit, digits = 3) {
  return value === null ? "–" : `${short(value, digits)} ${unit ?? ""}`.trim();
}

export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function setText(node, text, className = node.className) {
  if (node.textContent !== text) node.textContent = text;
  if (node.className !== className) node.className = className;
}

export function setBadge(node, text, tone = TONES[text]) {
  setText(node, text, `badge ${tone ?? ""}`);
}

// Only if they have changed, so that a screen reader does not repeat them, and they can be selected.
export function setItems(list, texts) {
  if (texts.join() === [...list.children].map((item) => item.textContent).join()) return;
  list.replaceChildren(...texts.map((text) => Object.assign(document.createElement("li"), { textContent: text })));
}
