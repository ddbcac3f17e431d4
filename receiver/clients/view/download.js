// Saves the window that is shown as CSV.

const BYTE_ORDER_MARK = "\uFEFF";

// The title never begins with the user's text, which a spreadsheet might take for a formula. But
// where a comma is the decimal mark, a spreadsheet also begins a cell after each semicolon.
function valueTitle(unit) {
  if (!unit) return "value";
  const title = `value (${unit.replace(/;(?=[\s"]*[=+\-@])/g, ";'")})`;
  return /[",]/.test(title) ? `"${title.replaceAll('"', '""')}"` : title;
}

export function download({ sensor, shown, samples_base64: encoded }) {
  const samples = new Float32Array(Uint8Array.from(atob(encoded), (byte) => byte.charCodeAt(0)).buffer);
  const rate = shown.sample_rate_hz;
  const titles = `${rate ? "time_s" : "sample"},${valueTitle(shown.unit)}\n`;
  const mark = /\P{ASCII}/u.test(titles) ? BYTE_ORDER_MARK : ""; // Excel would garble m/s² without it.
  const lines = Array.from(samples, (value, index) => `${rate ? index / rate : index},${Number(value.toPrecision(9))}\n`);
  const file = new Blob([mark, titles, lines.join("")], { type: "text/csv" });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(file);
  link.download = `sensor-${sensor}-boot-${shown.boot}-window-${shown.window}.csv`;
  link.click();
  URL.revokeObjectURL(link.href);
}
