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

const isNarrow = () => matchMedia("(max-width: 900px)").matches; // as in report.css

// Formatters give null for a missing value, so that callers can leave it out.
const unlessMissing = (format) => (value) => (value == null ? null : format(value));
const fixed = (decimals, unit = "", factor = 1) => unlessMissing((value) => (value * factor).toFixed(decimals) + unit);
const thousands = new Intl.NumberFormat("en").format;
const counted = (count, noun) => `${thousands(count)} ${noun}${count === 1 ? "" : "s"}`;
const kilometresHigh = fixed(1, " km", 0.001);
const wholeNumber = unlessMissing((value) => thousands(Math.round(value)));
const perCent = fixed(1, " %", 100);
const levelName = unlessMissing((level) => `FL${level}`);
const kilometres = unlessMissing((value) => `${wholeNumber(value)} km`);
const twoDecimals = unlessMissing((value) => (Math.floor(value * 100 + 1e-6) / 100).toFixed(2));
const joined = (parts, separator = ", ") => parts.filter(Boolean).join(separator) || null;
const sentences = (parts) => joined(parts, " ");
const wholeRange = (first, last, step = 1) =>
  Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, n) => first + n * step);

function place(lon, lat) {
  if (lon == null) return null;
  return `${Math.abs(lat).toFixed(2)}°${lat < 0 ? "S" : "N"} ${Math.abs(lon).toFixed(2)}°${lon < 0 ? "W" : "E"}`;
}

// As in "2024-03-01 to 2024-03-04, 2024-03-09".
function nameDays(days) {
  const spans = [];
  for (const day of [...days].sort()) {
    if (spans.length && Date.parse(day) - Date.parse(spans.at(-1).at(-1)) === 86_400_000) spans.at(-1).push(day);
    else spans.push([day]);
  }
  return spans.map((span) => (span.length > 1 ? `${span[0]} to ${span.at(-1)}` : span[0])).join(", ");
}

function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

const pairs = (rows) =>
  element(
    "dl",
    { class: "pairs" },
    rows.filter(([, value]) => value).flatMap(([label, value]) => [element("dt", {}, label), element("dd", {}, value)]),
  );

// Each figure has a label, a value and perhaps a remark, as in parts.html.
const showHeadline = (list, figures) =>
  list.replaceChildren(
    ...figures.map(([label, value, remark]) =>
      element("div", {}, element("dt", {}, label, remark && element("small", {}, remark)), element("dd", {}, value)),
    ),
  );

// A row of a table that is kept by columns.
const rowOf = (table, row) => new Proxy(table, { get: (_, name) => table[name]?.[row] });

// Reads what `compress` in payload.py wrote.
async function unpack(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}
