// A line chart on a canvas, with round-numbered axes.

const MARGIN = { left: 52, right: 14, top: 8, bottom: 22 };

function ticks(low, high, most) {
  const rough = (high - low) / Math.max(most, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

export function short(value) {
  const size = Math.abs(value);
  if (size >= 1e7 || (size > 0 && size < 1e-4)) return value.toExponential(1);
  return String(Number(value.toPrecision(6)));
}

// `points` are [x, y] pairs, where a null y breaks the line. `x` and `y` are {low, high, label}.
export function drawChart(canvas, points, x, y) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pen = canvas.getContext("2d");
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  if (!(x.high > x.low && y.high > y.low)) return;

  const colour = (name) => getComputedStyle(canvas).getPropertyValue(name);
  const right = width - MARGIN.right;
  const bottom = height - MARGIN.bottom;
  const across = (value) => MARGIN.left + ((value - x.low) / (x.high - x.low)) * (right - MARGIN.left);
  const up = (value) => bottom - ((value - y.low) / (y.high - y.low)) * (bottom - MARGIN.top);

  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.textAlign = "right";
  for (const value of ticks(y.low, y.high, height / 32)) {
    pen.fillStyle = colour("--rule");
    pen.fillRect(MARGIN.left, Math.round(up(value)), right - MARGIN.left, 1);
    pen.fillStyle = colour("--faint");
    pen.fillText(y.label(value), MARGIN.left - 6, up(value), MARGIN.left - 6);
  }
  pen.textAlign = "center";
  for (const value of ticks(x.low, x.high, width / 80)) {
    const text = x.label(value);
    pen.fillText(text, Math.min(across(value), width - pen.measureText(text).width / 2), bottom + 13);
  }

  pen.strokeStyle = colour("--line");
  pen.lineWidth = points.length > width / 2 ? 1 : 1.6;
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
}
