// Elements and numbers. Text always goes in as text nodes, never as markup.

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(2).filter((child) => child != null && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
export const byId = (id) => document.getElementById(id);

const PREFIXES = { kWh: ["kWh", "MWh", "GWh"], kW: ["kW", "MW"], kg: ["kg", "t"] };

export function scaleFor(size, unit) {
  const names = PREFIXES[unit] ?? [unit];
  const step = Math.min(Math.max(Math.floor(Math.log10(Math.abs(size) || 1) / 3), 0), names.length - 1);
  return { divisor: 1000 ** step, name: names[step] };
}

// About three digits. `like` gives a value the prefix and decimals of another.
export function quantity(value, unit = "", like = value) {
  if (value == null) return "–";
  if (typeof value === "string") return value || "none";
  if (unit === "share") return `${(100 * value).toFixed(1)} %`;
  const { divisor, name } = scaleFor(like, unit);
  const size = Math.abs(like / divisor);
  const decimals = size >= 100 || Number.isInteger(size) ? 0 : size >= 10 ? 1 : size >= 1 && unit ? 2 : 3;
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" };
  return `${(value / divisor).toLocaleString("en", digits).replaceAll(",", "\u202f").replace("-", "−")} ${name}`.trim();
}

export const timeText = (time, timeZone) =>
  new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium", timeZone });
