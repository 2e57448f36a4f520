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

// The largest of a store's scales for that unit in which `size` is at least 1.
export function scaleFor(display, size, unit) {
  const scales = display.scales[unit] ?? [{ name: unit, factor: 1, offset: 0 }];
  const { name, factor, offset } = scales.findLast((scale) => Math.abs(size * scale.factor) >= 1) ?? scales[0];
  return { name, shown: (value) => value * factor + offset };
}

// About three digits. `like` gives a value the scale and decimals of another.
export function quantity(display, value, unit = "", like = value) {
  if (value == null) return "–";
  if (typeof value === "string") return value || "none";
  if (unit === "share") return `${(100 * value).toFixed(1)} %`;
  const { name, shown } = scaleFor(display, like, unit);
  const size = Math.abs(shown(like));
  const decimals = size >= 100 || Number.isInteger(size) ? 0 : size >= 10 ? 1 : size >= 1 && unit ? 2 : 3;
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" };
  return `${shown(value).toLocaleString("en", digits).replaceAll(",", "\u202f").replace("-", "−")} ${name}`.trim();
}

export const timeText = (time, timeZone) =>
  new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium", timeZone });
