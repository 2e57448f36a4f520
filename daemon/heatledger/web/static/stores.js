// A card for each store, and the site's total.
import { byId, html, quantity } from "./dom.js";
import { picture } from "./pictures.js";

const LEDGER = ["charged_kwh", "discharged_kwh", "loss_kwh", "loss_status", "efficiency"];
const opened = new Set();

function spread(display, result, field, unit) {
  const high = result[field.replace("loss_", "loss_high_")];
  return field.startsWith("loss_") && high != null ? `± ${quantity(display, high - result[field], unit, result[field])}` : "";
}

const isGain = (result, field) => field.endsWith("_gain") && `${field}_status` in result;

function figure(title, value, note, main) {
  return html("div", { class: main ? "figure main" : "figure" }, html("h3", {}, title), html("b", {}, value), html("span", { class: "muted" }, note));
}

function figures(display, result) {
  const energy = quantity(display, result.energy_kwh, "kWh", result.capacity_kwh ?? result.energy_kwh);
  const hours = result.time_to_full_h ?? result.time_to_empty_h;
  const time = hours > 96 ? `${(hours / 24).toFixed(0)} days` : `${hours?.toFixed(hours < 10 ? 1 : 0)} h`;
  const left = hours == null ? "" : `${result.time_to_full_h == null ? "empty" : "full"} in ${time}`;
  return [
    result.capacity_kwh == null
      ? figure("Energy", energy, "", true)
      : figure("State of charge", quantity(display, result.soc, "share"), `${energy} of ${quantity(display, result.capacity_kwh, "kWh")}`, true),
    result.charged_kwh != null && figure("Power", quantity(display, result.power_kw, "kW"), left),
    (result.charged_kwh ?? result.loss_kw) != null && figure("Present loss", quantity(display, result.loss_kw, "kW"), spread(display, result, "loss_kw", "kW")),
  ];
}

function rows(display, names, result, fields) {
  return html("table", { class: "ledger" }, names.filter((name) => result[name] != null && result[name] !== "" && fields[name]).map((name) => {
    const { label, unit, meaning } = fields[name];
    const text = isGain(result, name)
      ? `${result[name].toFixed(3)}, ${result[`${name}_status`]}`
      : `${quantity(display, result[name], unit)} ${spread(display, result, name, unit)}`;
    return html("tr", { title: meaning.replaceAll("`", "") }, html("th", {}, label), html("td", {}, text));
  }));
}

function card(name, state, fields) {
  const [result, display] = [state.results[name], state.displays[name]];
  const about = { ...state.stores[name], display };
  const gains = Object.keys(result).filter((field) => isGain(result, field));
  const more = html("details", opened.has(name) ? { open: "" } : {}, html("summary", {}, "All results"), rows(display, Object.keys(result), result, fields));
  more.addEventListener("toggle", () => (more.open ? opened.add(name) : opened.delete(name)));
  return html("article", { class: "card", "data-kind": about.kind },
    html("div", { class: "bar" },
      html("h2", {}, name),
      display.held === "cold" && html("span", { class: "pill" }, "cold store"),
      result.mode && html("span", { class: `pill ${result.mode}` }, result.mode),
      result.quality !== "good" && html("span", { class: `pill ${result.quality}` }, result.quality)),
    html("div", { class: "glance" }, picture(result, state.profiles[name], about), html("div", {}, figures(display, result))),
    rows(display, [...LEDGER, ...about.card_fields, ...gains], result, fields),
    Boolean(result.loss_doubt) && html("p", { class: "muted" }, result.loss_doubt),
    more);
}

export function showStores(state, fields) {
  const names = Object.keys(state.stores).filter((name) => state.results[name]);
  byId("stores").replaceChildren(...names.map((name) => card(name, state, fields)));
  const total = state.stores.total ? null : state.results.total;
  const display = state.displays.total;
  const lost = total?.loss_kwh != null && figure("Lost so far", quantity(display, total.loss_kwh, "kWh"), spread(display, total, "loss_kwh", "kWh"));
  const parts = total ? [...figures(display, total), lost].filter(Boolean) : [];
  parts[0]?.querySelector("h3").prepend("Site: ");
  byId("total").replaceChildren(...parts);
}
