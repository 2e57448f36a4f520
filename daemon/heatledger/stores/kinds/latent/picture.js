// The container, filled up to its liquid fraction.
import { BOTTOM, TOP, colour, degrees, filled, label } from "./pictures.js";

export const draw = (result, _profile, about) => [
  ...filled(result.liquid_fraction, colour(result.material_degc, about.range_degc), 8),
  label(TOP + 10, degrees(result.material_degc, about)),
  label(BOTTOM - 22, result.liquid_fraction == null ? "" : `${(100 * result.liquid_fraction).toFixed(0)} %`),
  label(BOTTOM - 9, "liquid"),
];
