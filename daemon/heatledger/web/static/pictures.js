// Each kind of store, coloured by temperature.
import { svg } from "./dom.js";

const RAMP = [[38, 96, 176], [112, 178, 216], [247, 222, 150], [240, 140, 64], [190, 38, 38]];
const [LEFT, TOP, WIDTH, HEIGHT] = [6, 8, 92, 164];
const BOTTOM = TOP + HEIGHT;

function colour(degc, [cold, hot]) {
  if (degc == null) return "#8893a0";
  const place = Math.min(Math.max((degc - cold) / (hot - cold || 1), 0), 1) * (RAMP.length - 1);
  const low = Math.min(Math.floor(place), RAMP.length - 2);
  return `rgb(${RAMP[low].map((part, n) => Math.round(part + (RAMP[low + 1][n] - part) * (place - low)))})`;
}

const box = (y, height, more) => svg("rect", { x: LEFT, y, width: WIDTH, height, ...more });
const label = (y, text) => svg("text", { x: LEFT + WIDTH + 6, y: y + 4 }, text);
const degrees = (degc) => (degc == null ? "–" : `${degc.toFixed(0)} °C`);

function water(result, profile, about) {
  const yOf = (metres) => BOTTOM - (HEIGHT * metres) / about.height_m;
  const surface = yOf(result.level_m ?? about.height_m);
  const parts = [];
  if (profile && result.energy_kwh != null) {
    const { heights_m: heights, degc } = profile;
    for (let y = BOTTOM; y > surface; y -= 2) {
      const metres = ((BOTTOM - y + 1) * about.height_m) / HEIGHT;
      const above = heights.findIndex((height) => height >= metres);
      const share = above > 0 ? (metres - heights[above - 1]) / (heights[above] - heights[above - 1]) : 0;
      const here = above > 0 ? degc[above - 1] + share * (degc[above] - degc[above - 1]) : degc.at(above);
      parts.push(box(Math.max(y - 2.6, surface), Math.min(2.6, y - surface), { fill: colour(here, about.range_degc) }));
    }
    parts.push(label(Math.min(surface + 6, BOTTOM - 8), degrees(result.top_degc)));
    if (heights.length > 1) parts.push(label(BOTTOM - 6, degrees(result.bottom_degc)));
  }
  return [...parts, box(TOP, HEIGHT, { class: "wall", rx: 3 })];
}

function borehole(result, _profile, about) {
  const ground = colour(about.range_degc[0], about.range_degc);
  const rock = { x: LEFT + 12, y: TOP + 14, width: WIDTH - 24, height: HEIGHT - 40, rx: 12 };
  const holes = [0, 1, 2, 3, 4].map((n) => LEFT + 22 + 12 * n);
  return [
    box(TOP, HEIGHT, { fill: ground, opacity: 0.35, rx: 3 }),
    svg("rect", { ...rock, fill: colour(result.rock_degc, about.range_degc) }),
    ...holes.map((x) => svg("line", { class: "mark", x1: x, x2: x, y1: TOP, y2: BOTTOM - 34 })),
    label(TOP + HEIGHT / 2, degrees(result.rock_degc)),
  ];
}

function filled(share, fill, radius) {
  const height = HEIGHT * (share ?? 0);
  const id = `clip${radius}`;
  return [
    svg("clipPath", { id }, box(TOP, HEIGHT, { rx: radius })),
    svg("g", { "clip-path": `url(#${id})` }, box(TOP, HEIGHT, { fill, opacity: 0.35 }), box(BOTTOM - height, height, { fill })),
    box(TOP, HEIGHT, { class: "wall", rx: radius }),
  ];
}

const latent = (result, _profile, about) => [
  ...filled(result.liquid_fraction, colour(result.material_degc, about.range_degc), 8),
  label(TOP + 10, degrees(result.material_degc)),
  label(BOTTOM - 22, result.liquid_fraction == null ? "" : `${(100 * result.liquid_fraction).toFixed(0)} %`),
  label(BOTTOM - 9, "liquid"),
];

const air = (result, _profile, about) => [
  ...filled(result.soc, colour(result.air_degc, about.range_degc), 44),
  label(TOP + 60, result.pressure_bar == null ? "–" : `${result.pressure_bar.toFixed(0)} bar`),
  label(TOP + 78, degrees(result.air_degc)),
];

export function picture(result, profile, about) {
  const draw = { water, borehole, latent, air }[about.kind];
  const attributes = { viewBox: "0 0 150 180", role: "img", "aria-label": `The ${about.kind} store by temperature` };
  return svg("svg", attributes, draw(result, profile, about));
}
