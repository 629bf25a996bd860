// Small helpers. These scripts are joined into one module, in the order that each page's template gives.

const byId = (id) => document.getElementById(id);

// Strings among the children become text, never markup: callsigns and ids come from other people's files.
function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) made[name] = value;
    else made.setAttribute(name, value);
  }
  made.append(...children.flat().filter((child) => child != null && child !== false));
  return made;
}

const button = (onclick, attributes, ...children) =>
  element("button", { type: "button", onclick, ...attributes }, ...children);
const quiet = (text, tag = "span") => element(tag, { class: "quiet" }, text);

// Formatters give null for a missing value, so that callers can leave it out.
const unlessMissing = (format) => (value) => (value == null ? null : format(value));
const fixed = (decimals, unit = "", factor = 1) => unlessMissing((value) => (value * factor).toFixed(decimals) + unit);
const thousands = new Intl.NumberFormat("en").format;
const withTenths = new Intl.NumberFormat("en", { minimumFractionDigits: 1 }).format;
const counted = (count, noun) => `${thousands(count)} ${noun}${count === 1 ? "" : "s"}`;
const kilometresHigh = fixed(1, " km", 0.001);
const wholeNumber = unlessMissing((value) => thousands(Math.round(value)));
const oneDecimal = unlessMissing((value) => withTenths(Math.round(value * 10) / 10 + 0));
const perCent = fixed(1, " %", 100);
const terajoulesOf = unlessMissing((joules) => joules / 1e12);
const describeWarming = unlessMissing((terajoules) => `${oneDecimal(terajoules)} TJ over the visible life only`);
const twoDecimals = unlessMissing((value) => (Math.floor(value * 100 + 1e-6) / 100).toFixed(2));
const joined = (parts, separator = ", ") => parts.filter(Boolean).join(separator) || null;
const sentences = (parts) => joined(parts, " ");
const wholeRange = (first, last, step = 1) =>
  Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, n) => first + n * step);

function place(lon, lat) {
  if (lon == null) return null;
  return `${Math.abs(lat).toFixed(2)}°${lat < 0 ? "S" : "N"} ${Math.abs(lon).toFixed(2)}°${lon < 0 ? "W" : "E"}`;
}

function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

// Reads what `compress` in payload.py wrote.
async function unpack(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}
