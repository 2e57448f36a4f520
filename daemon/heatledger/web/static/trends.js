// Charts of one store's history.
import { byId, html, scaleFor } from "./dom.js";

const REFRESH_MS = 10_000;
let charts = [];
let latest = null;
let displays = {};
let display = null; // of the store in `latest`
let fetchedAt = 0;
let timeZone = "UTC";

const style = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

// A hole in the history is drawn as a hole, not as a line across it.
function withGaps(times, columns) {
  const steps = times.slice(1).map((time, n) => time - times[n]).sort((a, b) => a - b);
  const longest = 4 * (steps[Math.floor(0.95 * (steps.length - 1))] ?? Infinity);
  const rows = times.flatMap((time, n) => {
    const row = [time, ...columns.map((column) => column[n])];
    return time - times[n - 1] > longest ? [[time - 1, ...columns.map(() => null)], row] : [row];
  });
  return [times, ...columns].map((_, place) => rows.map((row) => row[place]));
}

// The first days' interval is very wide, and would flatten the rest.
function usualRange(columns) {
  const [line, high, low] = columns.map((column) => column.filter((value) => value != null).sort((a, b) => a - b));
  const at = (sorted, share) => sorted[Math.floor(share * (sorted.length - 1))];
  return uPlot.rangeNum(Math.min(0, at(line, 0.02), at(low, 0.2)), Math.max(at(line, 0.98), at(high, 0.8)), 0.1, true);
}

function chart(holder, [title, unit, ink, ...fields]) {
  const sizes = latest[fields[0]].filter((value) => value != null).map(Math.abs);
  const { shown, name } = unit === "%" ? { shown: (share) => 100 * share, name: unit } : scaleFor(display, Math.max(0, ...sizes), unit);
  const columns = fields.map((field) => latest[field].map((value) => (value == null ? null : shown(value))));
  const axis = { stroke: style("--muted"), grid: { stroke: style("--line"), width: 1 }, ticks: { show: false } };
  const stroke = style(ink);
  const dates = (_, ticks, __, ___, step) => ticks.map((time) => new Date(1000 * time).toLocaleString("en-GB", {
    timeZone,
    ...(step < 86400 ? { hour: "2-digit", minute: "2-digit" } : step < 2.4e6 ? { day: "numeric", month: "short" } : { month: "short", year: "numeric" }),
  }));
  holder.append(html("h3", {}, `${title} (${name})`));
  return new uPlot({
    width: holder.clientWidth,
    height: 200,
    tzDate: (time) => uPlot.tzDate(new Date(1000 * time), timeZone),
    legend: { show: false },
    cursor: { points: { show: false } },
    scales: unit === "%" ? { y: { range: [0, 100] } } : fields.length > 1 ? { y: { range: usualRange(columns) } } : {},
    axes: [{ ...axis, values: dates, space: 64, size: 28 }, axis],
    series: [{}, { stroke, width: 2, fill: fields.length > 1 ? undefined : `${stroke}22`, points: { show: false } },
      ...fields.slice(1).map(() => ({ stroke: "transparent", points: { show: false } }))],
    bands: fields.length > 1 ? [{ series: [2, 3], fill: `${stroke}40` }] : [],
  }, withGaps(latest.time, columns), holder);
}

function draw() {
  if (!latest) return;
  const has = (field) => latest[field].some((value) => value != null);
  const wanted = [
    has("soc") ? ["State of charge", "%", "--charge", "soc"] : ["Energy", "kWh", "--charge", "energy_kwh"],
    ["Power", "kW", "--power", "power_kw"],
    has("loss_high_kw")
      ? ["Loss, with its 95 % interval", "kW", "--loss", "loss_kw", "loss_high_kw", "loss_low_kw"]
      : ["Loss", "kW", "--loss", "loss_kw"],
  ].filter((spec) => has(spec[3]));
  charts.forEach((old) => old.destroy());
  const holders = wanted.map(() => html("div"));
  byId("charts").replaceChildren(...holders);
  charts = wanted.map((spec, n) => chart(holders[n], spec));
}

async function load() {
  fetchedAt = Date.now();
  const query = new URLSearchParams({ store: byId("trend-store").value, span: byId("trend-span").value });
  byId("csv").href = `api/history.csv?${query}`;
  const response = await fetch(`api/history?${query}`).catch(() => null);
  if (response?.ok) [latest, display] = [await response.json(), displays[query.get("store")]];
  draw();
}

export function showTrends(state) {
  const names = Object.keys(state.results);
  const select = byId("trend-store");
  timeZone = state.timezone;
  displays = state.displays;
  byId("trends").hidden = !names.length;
  if (JSON.stringify(names) !== JSON.stringify([...select.options].map((option) => option.value))) {
    select.replaceChildren(...names.map((name) => html("option", { value: name }, name)));
    fetchedAt = 0;
  }
  if (names.length && Date.now() - fetchedAt > REFRESH_MS) load();
}

byId("trend-store").addEventListener("change", load);
byId("trend-span").addEventListener("change", load);
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
