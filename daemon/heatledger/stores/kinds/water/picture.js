// The layers, coloured by temperature.
import { BOTTOM, HEIGHT, TOP, box, colour, degcAt, degrees, label } from "./pictures.js";

export function draw(result, profile, about) {
  const yOf = (metres) => BOTTOM - (HEIGHT * metres) / about.height_m;
  const surface = yOf(result.level_m ?? about.height_m);
  const parts = [];
  if (profile && result.energy_kwh != null) {
    const { heights_m: heights, degc } = profile;
    for (let y = BOTTOM; y > surface; y -= 2) {
      const metres = ((BOTTOM - y + 1) * about.height_m) / HEIGHT;
      const here = degcAt(metres, heights, degc);
      parts.push(box(Math.max(y - 2.6, surface), Math.min(2.6, y - surface), { fill: colour(here, about.range_degc) }));
    }
    parts.push(label(Math.min(surface + 6, BOTTOM - 8), degrees(result.top_degc, about)));
    if (heights.length > 1) parts.push(label(BOTTOM - 6, degrees(result.bottom_degc, about)));
  }
  return [...parts, box(TOP, HEIGHT, { class: "wall", rx: 3 })];
}
