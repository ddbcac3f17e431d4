// Charts on a canvas, with round-numbered axes and a readout under the pointer.
// An axis is {low, high, label}, and may have `exact`, a finer label for the readout.
// The vertical one may have a `unit`, which follows its labels if there is room.
import { element, setText } from "./text.js";

const MARGIN = { left: 56, right: 14, top: 8, bottom: 22 };
const readers = new Map(); // By canvas: from a place in it to the readout's text
let pointer = null;

function ticks(low, high, most) {
  const rough = (high - low) / Math.max(most, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

// Clears the canvas, and draws the axes. Returns null if there is nothing to draw.
function drawFrame(canvas, x, y) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pen = canvas.getContext("2d");
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  readers.delete(canvas);
  if (!(x.high > x.low && y.high > y.low)) return null;

  const right = width - MARGIN.right;
  const bottom = height - MARGIN.bottom;
  const frame = {
    pen,
    right,
    bottom,
    colour: (name) => getComputedStyle(canvas).getPropertyValue(name),
    across: (value) => MARGIN.left + ((value - x.low) / (x.high - x.low)) * (right - MARGIN.left),
    up: (value) => bottom - ((value - y.low) / (y.high - y.low)) * (bottom - MARGIN.top),
  };
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.textAlign = "right";
  const levels = ticks(y.low, y.high, height / 32);
  const room = MARGIN.left - 6;
  const withUnit = (value) => `${y.label(value)} ${y.unit}`;
  const label = y.unit && levels.every((value) => pen.measureText(withUnit(value)).width <= room) ? withUnit : y.label;
  for (const value of levels) {
    pen.fillStyle = frame.colour("--rule");
    pen.fillRect(MARGIN.left, Math.round(frame.up(value)), right - MARGIN.left, 1);
    pen.fillStyle = frame.colour("--faint");
    pen.fillText(label(value), room, frame.up(value), room);
  }
  pen.textAlign = "center";
  for (const value of ticks(x.low, x.high, width / 90)) {
    const text = x.label(value);
    pen.fillText(text, Math.min(frame.across(value), width - pen.measureText(text).width / 2), bottom + 15);
  }
  return frame;
}

function drawFloor({ pen, colour, up, right, bottom }, floor) {
  pen.fillStyle = pen.strokeStyle = colour("--warn");
  pen.globalAlpha = 0.13;
  pen.fillRect(MARGIN.left, up(floor), right - MARGIN.left, bottom - up(floor));
  pen.globalAlpha = 1;
  pen.setLineDash([6, 4]);
  pen.stroke(new Path2D(`M${MARGIN.left} ${up(floor)}H${right}`));
  pen.setLineDash([]);
  pen.textAlign = "right";
  const hasRoomAbove = up(floor) >= MARGIN.top + 8;
  pen.fillText("error floor", right - 4, up(floor) + (hasRoomAbove ? -8 : 10));
}

// `points` are [x, y] pairs, where a null y breaks the line. All under `floor` is shaded.
export function drawLine(canvas, points, x, y, floor = null) {
  const frame = drawFrame(canvas, x, y);
  if (!frame) return;
  const { pen, across, up } = frame;
  if (floor !== null) drawFloor(frame, floor);
  pen.strokeStyle = frame.colour("--line");
  pen.lineWidth = points.length > canvas.clientWidth / 2 ? 1 : 1.6;
  pen.lineJoin = pen.lineCap = "round";
  pen.beginPath();
  let joined = false;
  for (const [at, value] of points) {
    if (value !== null) {
      if (!joined) pen.moveTo(across(at) - 0.5, up(value)); // So that a lone point shows
      pen.lineTo(across(at), up(value));
    }
    joined = value !== null;
  }
  pen.stroke();

  readers.set(canvas, (left) => {
    const distance = ([at]) => Math.abs(across(at) - left);
    const [at, value] = points.reduce((best, each) => (distance(each) < distance(best) ? each : best), [Infinity, null]);
    if (value === null) return "no data";
    const doubt = floor !== null && value < floor ? ", under the error floor" : "";
    return `${(x.exact ?? x.label)(at)}: ${(y.exact ?? y.label)(value)}${doubt}`;
  });
  showReadout();
}

// `columns` are {from, to, levels}, with the levels from the bottom up. `shade` is {low, high}.
export function drawMap(canvas, columns, x, y, shade) {
  const frame = drawFrame(canvas, x, y);
  if (!frame) return;
  const { pen, across, bottom } = frame;
  const height = bottom - MARGIN.top;
  for (const { from, to, levels } of columns) {
    const left = Math.round(across(Math.max(from, x.low)));
    const width = Math.max(Math.round(across(Math.min(to, x.high))) - left, 1);
    pen.globalAlpha = 1;
    pen.fillStyle = frame.colour("--chosen");
    pen.fillRect(left, MARGIN.top, width, height);
    pen.fillStyle = frame.colour("--line");
    levels.forEach((level, band) => {
      pen.globalAlpha = Math.min(Math.max((level - shade.low) / (shade.high - shade.low), 0), 1);
      const top = bottom - ((band + 1) * height) / levels.length;
      if (pen.globalAlpha) pen.fillRect(left, top, width, Math.max(height / levels.length, 1.5));
    });
  }

  readers.set(canvas, (left, top) => {
    const column = columns.find(({ from, to }) => across(from) <= left && left <= across(to));
    const share = Math.min(Math.max((bottom - top) / height, 0), 0.999);
    if (!column) return "no data";
    const level = column.levels[Math.floor(share * column.levels.length)];
    return `${x.exact(column.from)}, ${y.exact(share * y.high)}: ${level} dB`;
  });
  showReadout();
}

function showReadout() {
  const readout = element("readout");
  const read = readers.get(pointer?.target);
  readout.hidden = !read;
  if (!read) return;
  const { left, top } = pointer.target.getBoundingClientRect();
  setText(readout, read(pointer.clientX - left, pointer.clientY - top));
  readout.style.left = `${Math.max(Math.min(pointer.clientX + 12, innerWidth - readout.offsetWidth - 20), 0)}px`;
  readout.style.top = `${pointer.clientY - 40}px`;
}

for (const name of ["pointermove", "pointerdown", "scroll"]) {
  addEventListener(name, (event) => {
    pointer = event;
    showReadout();
  });
}
