// The field in the ground around it, coloured by temperature.
import { svg } from "./dom.js";
import { BOTTOM, HEIGHT, LEFT, TOP, WIDTH, box, colour, degrees, label } from "./pictures.js";

export function draw(result, _profile, about) {
  const ground = colour(about.range_degc[0], about.range_degc);
  const rock = { x: LEFT + 12, y: TOP + 14, width: WIDTH - 24, height: HEIGHT - 40, rx: 12 };
  const holes = [0, 1, 2, 3, 4].map((n) => LEFT + 22 + 12 * n);
  return [
    box(TOP, HEIGHT, { fill: ground, opacity: 0.35, rx: 3 }),
    svg("rect", { ...rock, fill: colour(result.rock_degc, about.range_degc) }),
    ...holes.map((x) => svg("line", { class: "mark", x1: x, x2: x, y1: TOP, y2: BOTTOM - 34 })),
    label(TOP + HEIGHT / 2, degrees(result.rock_degc, about)),
  ];
}
