// The contrail share by flight level and hour, as a table whose cells are darker where the share is higher.

const THINLY_WATCHED_KM = 200; // a quarter of an hour of flight: one contrail then decides the share
const shareOf = (sums) => (sums?.watched_km ? sums.contrail_km / sums.watched_km : null);
const isTelling = (sums) => sums.watched_km >= THINLY_WATCHED_KM;

// From pale to dark blue as `strength` goes from 0 to 1, with text that can be read on it.
function shading(strength) {
  const part = Math.min(strength, 1) || 0;
  const lightness = part > 0.55 ? 42 - 40 * (part - 0.55) : 95 - 55 * part;
  return `background:hsl(205 75% ${lightness}%);color:${part > 0.55 ? "#fff" : "var(--ink)"}`;
}

const shareColumns = [
  distanceColumn("Watched", "watched_km", (row) => row.watched_km),
  distanceColumn("With a contrail", "contrail_km", (row) => row.contrail_km),
  { title: "Contrail share", name: "contrail_share", read: shareOf, format: perCent },
  distanceColumn(null, "edge_km", (row) => row.edge_km),
  ...warmingColumns((row) => row),
];

function showLevelsAndHours(rows, fileName) {
  const keys = ["flight_level", "hour"].map((name) => ({ name, read: (sums) => sums[name] }));
  byId("levels").querySelector(".download").onclick = () => downloadCsv(fileName, [...keys, ...shareColumns], rows);
  if (!rows.length) return byId("level-chart").replaceChildren(element("caption", {}, "Nothing was watched."));
  const cells = new Map(rows.map((row) => [`${row.flight_level} ${row.hour}`, row]));
  const [levels, hoursWatched] = ["flight_level", "hour"].map((key) => rows.map((row) => row[key]));
  const hours = wholeRange(Math.min(...hoursWatched), Math.max(...hoursWatched));
  const highest = Math.max(0.01, ...rows.filter(isTelling).map(shareOf));

  function cell(level, hour) {
    const sums = cells.get(`${level} ${hour}`);
    if (!sums) return element("td", { class: "hole", title: "Nothing was watched" });
    const title = `${levelName(level)}, hour ${hour}: ${wholeNumber(sums.contrail_km)} of ${wholeNumber(sums.watched_km)} km`;
    const text = (100 * shareOf(sums)).toFixed(0);
    if (!isTelling(sums)) return element("td", { title, class: "quiet" }, `(${text})`);
    return element("td", { title, style: shading(shareOf(sums) / highest) }, text);
  }

  const row = (level) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, levelName(level)),
      hours.map((hour) => cell(level, hour)),
    );
  const heads = ["UTC", ...hours.map((hour) => `${hour} h`)].map((text) => element("th", { scope: "col" }, text));
  byId("level-chart").replaceChildren(
    element("thead", {}, element("tr", {}, heads)),
    element("tbody", {}, wholeRange(Math.min(...levels), Math.max(...levels), 10).reverse().map(row)),
  );
}
