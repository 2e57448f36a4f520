// The vessel, filled up to its state of charge.
import { TOP, colour, degrees, filled, label } from "./pictures.js";

export const draw = (result, _profile, about) => [
  ...filled(result.soc, colour(result.air_degc, about.range_degc), 44),
  label(TOP + 60, result.pressure_bar == null ? "–" : `${result.pressure_bar.toFixed(0)} bar`),
  label(TOP + 78, degrees(result.air_degc)),
];
