// The sortable table. Only one page of rows is ever in the document.

const PAGE_ROWS = 15;

function tableColumns() {
  const stored = (name) => (row) => contrails[name][row];
  const ofFlight = (role, read) => (row) => (contrails[role][row] < 0 ? null : read(contrails[role][row]));
  const longest = (row) =>
    sightingsOf(row).length ? Math.max(...sightingsOf(row).map((it) => sightings.length_km[it])) : null;
  const [first, ...others] = [
    data.isAttributed ? ["Flight", ofFlight("flight", flightName)] : ["Id", stored("contrail_id")],
    ["Address", ofFlight("flight", (flight) => flights.icao24[flight])],
    ["Type", ofFlight("flight", (flight) => flights.aircraft_type[flight] || null)],
    ["Confidence", (row) => (contrails.flight[row] < 0 ? null : contrails.confidence[row]), twoDecimals],
    ["Runner-up", ofFlight("runner_up", flightName)],
    ["Formed", stored("formation_time"), clock],
    ["First seen", stored("first_seen"), clock],
    ["Age then (min)", stored("age_at_first_sight_s"), fixed(0, "", 1 / 60)],
    ["Seen for (min)", stored("lifetime_s"), fixed(0, "", 1 / 60)],
    ["Sightings", stored("sightings")],
    ["Length (km)", longest],
    ["Height (km)", stored("formation_altitude_m"), fixed(1, "", 0.001)],
    ["Humidity over ice (%)", stored("formation_rhi"), fixed(0, "", 100)],
    ["Ended by", (row) => contrails.end_reason[row] || null],
  ].map(([title, read, format = unlessMissing(String)]) => ({ title, read, format }));
  return [first, ...others.filter(({ read }) => allContrails.some((row) => read(row) != null))];
}

// Missing values come last in either direction.
function sortedRows(rows, { read }, direction) {
  const collator = new Intl.Collator("en", { numeric: true });
  const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
  return rows
    .map((row) => [read(row), row])
    .sort(([a], [b]) => (a == null || b == null ? (a == null) - (b == null) : direction * compare(a, b)))
    .map(([, row]) => row);
}

function tableRow(contrail, columns) {
  const [name, ...texts] = columns.map(({ read, format }) => format(read(contrail)));
  const swatch = element("i", { class: "swatch", style: `background:${colourOf(contrail)}` });
  return element(
    "tr",
    { onclick: () => revealContrail(contrail), "aria-current": contrail === state.contrail },
    element("td", {}, swatch, button(null, { class: "link" }, name ?? "no flight")),
    texts.map((text) => element("td", {}, text)),
  );
}

function setUpTable() {
  const columns = tableColumns();
  const titled = (wanted) => columns.find(({ title }) => title === wanted);
  let [sortBy, direction] = titled("Confidence") ? [titled("Confidence"), -1] : [titled("First seen") ?? columns[0], 1];
  let [rows, first] = [[], 0];

  function showPage() {
    const page = rows.slice(first, first + PAGE_ROWS);
    byId("contrails").tBodies[0].replaceChildren(...page.map((contrail) => tableRow(contrail, columns)));
    byId("page-note").textContent = rows.length
      ? `${thousands(first + 1)} to ${thousands(first + page.length)} of ${thousands(rows.length)}`
      : "None";
    byId("previous-page").disabled = first === 0;
    byId("next-page").disabled = first + PAGE_ROWS >= rows.length;
  }

  function sort() {
    const listed = data.isAttributed && !byId("show-unnamed").checked ? allContrails.filter(isNamed) : allContrails;
    [rows, first] = [sortedRows(listed, sortBy, direction), 0];
    const order = direction > 0 ? "ascending" : "descending";
    headers.forEach((header, n) => header.setAttribute("aria-sort", columns[n] === sortBy ? order : "none"));
    showPage();
  }

  const headers = columns.map((column) => {
    const choose = () => {
      [sortBy, direction] = [column, column === sortBy ? -direction : 1];
      sort();
    };
    return element("th", { scope: "col", onclick: choose }, button(null, {}, column.title));
  });
  byId("contrails").tHead.append(element("tr", {}, headers));
  byId("previous-page").onclick = () => ((first -= PAGE_ROWS), showPage());
  byId("next-page").onclick = () => ((first += PAGE_ROWS), showPage());
  byId("show-unnamed").checked = !allContrails.some(isNamed);
  byId("show-unnamed").onchange = sort;
  watch(["threshold"], sort);
  watch(["contrail"], showPage);
}
