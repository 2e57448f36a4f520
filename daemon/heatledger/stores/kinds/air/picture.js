// The vessel, filled up to its state of charge.
import { TOP, colour, degrees, filled, label, measure } from "./pictures.js";

export const draw = (result, _profile, about) => [
  ...filled(result.soc, colour(result.air_degc, about.range_degc), 44),
  label(TOP + 60, measure(result.pressure_bar, "bar", about)),
  label(TOP + 78, degrees(result.air_degc, about)),
];
