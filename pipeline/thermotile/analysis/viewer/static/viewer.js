// The viewer's page. Text from the catalog is only ever set as text, never as HTML.

import { drawSeries } from "./chart.js";

const $ = (id) => document.getElementById(id);
const map = L.map("map", { attributionControl: false, maxZoom: 22, zoomSnap: 0, wheelPxPerZoomLevel: 40 });
const marker = L.circleMarker([0, 0], { radius: 7, color: "#00c2ff", fill: false, interactive: false });
const contents = await ask("contents");
let tiles = null;
let clicked = null;

async function ask(path, query = {}) {
  const reply = await fetch(`${path}?${new URLSearchParams(query)}`).catch(() => {
    throw new Error("The viewer has stopped. Start it again with thermotile view.");
  });
  if (reply.ok) return reply.json();
  const { detail } = await reply.json().catch(() => ({}));
  throw new Error(typeof detail === "string" ? detail : reply.statusText);
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

// Wraps a task so that its errors are shown, and it can tell whether a newer call has replaced it.
function latestOnly(task) {
  let calls = 0;
  return async () => {
    const call = ++calls;
    try {
      await task(() => call !== calls);
    } catch (error) {
      if (call === calls) $("problem").textContent = error.message;
    }
  };
}

const layer = () => contents.layers.find(({ name }) => name === $("layer").value);
const date = () => Number($("date").value);
const address = () => `dates/${date()}/${encodeURIComponent(layer().name)}`;

// Gives the bounds of boxes. One that crosses the antimeridian runs on past 180 degrees.
function boundsOf(boxes) {
  const near = (lon) => lon - 360 * Math.round((lon - boxes[0][0]) / 360);
  return L.latLngBounds(boxes.flatMap(([west, south, east, north]) => {
    const width = east - west + (east < west ? 360 : 0);
    return [[south, near(west)], [north, near(west) + width]];
  }));
}

// Writes a temperature to the hundredth that is stored, and any other value to four digits.
function number(value) {
  return /^(K|°C|°F)$/.test(layer().unit) ? value.toFixed(2) : String(Number(value.toPrecision(4)));
}

function written({ value, uncertainty }) {
  const spread = uncertainty === null ? "" : ` ± ${number(uncertainty)}`;
  return value === null ? "No value" : `${number(value)}${spread} ${layer().unit}`.trim();
}

function listDates(wanted) {
  const { dates } = layer();
  $("date").replaceChildren(...dates.map((n) => new Option(contents.dates[n].label, n)));
  $("date").value = dates.includes(wanted) ? wanted : dates.at(-1);
}

function drawLegend({ low, high, colours, ticks, caveats, source, empty }) {
  $("ramp").style.background = `linear-gradient(to right, ${colours})`;
  $("ticks").replaceChildren(...ticks.map(([at, text]) => {
    const [tick, label] = [element("span", ""), element("b", text)];
    tick.style.left = `${100 * at}%`;
    label.style.transform = `translateX(${at < 0.04 ? 0 : at > 0.96 ? -100 : -50}%)`;
    tick.append(label);
    return tick;
  }));
  [$("low").value, $("high").value] = [low, high];
  $("unit").textContent = layer().unit;
  $("caveats").replaceChildren(...caveats.map((text) => element("li", text)));
  $("source").textContent = [contents.dates[date()].label, source && `Data: ${source}`].filter(Boolean).join(". ");
  $("problem").textContent = empty ? "No pixel has a value on this date." : "";
}

const showLayer = latestOnly(async (isStale) => {
  tiles?.remove();
  $("earlier").disabled = $("date").selectedIndex === 0;
  $("later").disabled = $("date").selectedIndex === $("date").length - 1;
  const kept = $("keep").checked ? { low: $("low").value, high: $("high").value } : {};
  const legend = await ask(`${address()}/legend`, kept);
  if (isStale()) return;
  drawLegend(legend);
  const bounds = boundsOf(contents.dates[date()].boxes);
  if (!map.getBounds().intersects(bounds)) map.fitBounds(bounds);
  const limits = new URLSearchParams({ low: legend.low, high: legend.high });
  tiles = L.tileLayer(`${address()}/tiles/WebMercatorQuad/{z}/{x}/{y}.png?${limits}`, { bounds, maxZoom: 22 });
  tiles.on("tileerror", () => { $("problem").textContent = "Some tiles could not be read."; }).addTo(map);
});

function showSeries({ points, covering, caveats }) {
  const dated = points.map((point) => ({ ...point, ...contents.dates[point.date] })).filter((p) => p.time);
  $("series").hidden = covering < 2 || !dated.length;
  if ($("series").hidden) return;
  drawSeries($("chart"), dated.map((point) => ({
    ...point,
    time: Date.parse(point.time),
    shown: point.date === date(),
    title: `${point.label}: ${written(point)}`,
    choose: () => { $("date").value = point.date; show(); },
  })));
  const nights = dated.some((point) => point.night) ? ["Blue marks are at night."] : [];
  const count = `${points.length} of ${covering} dates have a value here.`;
  $("count").textContent = [count, ...nights, ...caveats].join(" ");
  const rows = dated.map((p) => [p.time, p.value, p.uncertainty, layer().unit].join());
  const table = ["\ufeffdatetime,value,uncertainty,unit", ...rows, ""].join("\n");
  $("download").href = `data:text/csv;charset=utf-8,${encodeURIComponent(table)}`;
}

const showPixel = latestOnly(async (isStale) => {
  if (!clicked) return;
  const { lng: lon, lat } = clicked.wrap();
  $("value").textContent = "…";
  const pixel = await ask(`${address()}/pixel`, { lon, lat });
  if (isStale()) return;
  const place = `${Math.abs(lat).toFixed(5)}°${lat < 0 ? "S" : "N"}, ${Math.abs(lon).toFixed(5)}°${lon < 0 ? "W" : "E"}`;
  const spread = pixel.uncertainty === null ? "The result states no uncertainty" : `±: ${pixel.uncertainty_title}`;
  const facts = [place, ...pixel.flags, ...(pixel.value === null ? [] : [spread])];
  $("value").textContent = written(pixel);
  $("place").textContent = facts.join(" · ");
  $("series").hidden = true;
  const series = await ask(`${address()}/series`, { lon, lat });
  if (!isStale()) showSeries(series);
});

function show() {
  showLayer();
  showPixel();
}

document.title = $("title").textContent = contents.title;
$("layer").replaceChildren(...contents.layers.map(({ name, title }) => new Option(title, name)));
$("layer").value = contents.first.layer;
listDates(contents.first.date);
$("layer").onchange = () => {
  $("keep").checked = false;
  listDates(date());
  show();
};
$("date").onchange = show;
$("earlier").onclick = () => { $("date").selectedIndex -= 1; show(); };
$("later").onclick = () => { $("date").selectedIndex += 1; show(); };
$("keep").onchange = showLayer;
$("low").onchange = $("high").onchange = () => { $("keep").checked = true; showLayer(); };

map.fitBounds(boundsOf(contents.first.box ? [contents.first.box] : contents.dates[date()].boxes));
map.on("click", ({ latlng }) => {
  clicked = latlng;
  marker.setLatLng(latlng).addTo(map);
  showPixel();
});
L.control.scale({ imperial: false }).addTo(map);
// A light line under a dark one shows on every colour.
L.geoJSON(contents.zones, { color: "#fff", weight: 3, fill: false, interactive: false }).addTo(map);
L.geoJSON(contents.zones, { color: "#1d2329", weight: 1, fillOpacity: 0 })
  .bindTooltip((zone) => element("span", zone.feature.properties.name), { sticky: true })
  .addTo(map);
show();
