// Draws one pixel's series as SVG.

const [LEFT, TOP, RIGHT, BOTTOM] = [44, 8, 312, 148];
const DAY = 864e5;

function add(parent, tag, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Gives a function from values to places, with a margin of at least `least` around the values.
function axis(values, least, start, stop) {
  const [lowest, highest] = [Math.min(...values), Math.max(...values)];
  const margin = Math.max((highest - lowest) / 15, least);
  const [low, high] = [lowest - margin, highest + margin];
  const place = (value) => start + ((value - low) / (high - low)) * (stop - start);
  return Object.assign(place, { low, high });
}

function roundValues(low, high, most, least = 0) {
  const rough = Math.max((high - low) / most, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((n) => n * power >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, n) => Number(((first + n) * step).toPrecision(10)));
}

// Gives times with their labels: whole years, or else days.
function timeTicks({ low, high }) {
  const years = [low, high].map((time) => 1970 + time / DAY / 365.2425);
  if (years[1] - years[0] > 2) return roundValues(...years, 5, 1).map((y) => [Date.UTC(y, 0), y]);
  const days = [0.18, 0.5, 0.82].map((share) => Math.round((low + share * (high - low)) / DAY) * DAY);
  return days.map((time) => [time, new Date(time).toISOString().slice(0, 10)]);
}

// Each point has a time, a value, an uncertainty or null, `night`, `shown`, a title and `choose`.
export function drawSeries(svg, points) {
  svg.replaceChildren();
  const ends = points.flatMap((p) => [p.value - (p.uncertainty ?? 0), p.value + (p.uncertainty ?? 0)]);
  const x = axis(points.map((p) => p.time), 3 * DAY, LEFT, RIGHT);
  const y = axis(ends, Math.abs(ends[0]) / 1000 || 0.1, BOTTOM, TOP);
  for (const value of roundValues(y.low, y.high, 5)) {
    add(svg, "line", { class: "grid", x1: LEFT, x2: RIGHT, y1: y(value), y2: y(value) });
    add(svg, "text", { x: LEFT - 4, y: y(value) + 4, "text-anchor": "end" }, value);
  }
  for (const [time, label] of timeTicks(x)) {
    add(svg, "line", { class: "grid", x1: x(time), x2: x(time), y1: TOP, y2: BOTTOM });
    add(svg, "text", { x: x(time), y: BOTTOM + 15, "text-anchor": "middle" }, label);
  }
  for (const { time, value, uncertainty, night, shown, title, choose } of points) {
    const group = add(svg, "g", { class: night ? "night" : "day" });
    if (uncertainty) {
      add(group, "line", { x1: x(time), x2: x(time), y1: y(value - uncertainty), y2: y(value + uncertainty) });
    }
    const dot = add(group, "circle", { cx: x(time), cy: y(value), r: shown ? 5 : 3.5, class: shown ? "shown" : "" });
    add(dot, "title", {}, title);
    dot.addEventListener("click", choose);
  }
}
