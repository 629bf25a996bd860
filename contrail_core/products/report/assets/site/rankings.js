// Airlines, aircraft types, levels and flights, over all days or one month.

const RANKED_BY = { airline: "Airline", aircraft_type: "Type", flight_level: "Level" };

function showRanking(id, columns, rows, scope) {
  const fileName = `${id}-${scope.name}.csv`.toLowerCase().replaceAll(" ", "-");
  sortableTable(id, { columns, everyRow: rows, fileName, sortBy: ["With a contrail (km)"] }).list(rows);
}

function leadingFlightColumns() {
  const field = (name, title, format) => ({ title, name, read: (row) => (row[name] === "" ? null : row[name]), format });
  const nameOf = (row) => row.callsign || row.icao24;
  const link = (name, row) => element("a", { href: flightLink(pageOf(row.day), name) }, name);
  return [
    { title: "Flight", read: nameOf, format: link },
    field("callsign"),
    field("icao24"),
    field("day", "Day"),
    field("aircraft_type", "Type"),
    field("flight_level", "Level", fixed(0)),
    field("confidence"),
    distanceColumn("With a contrail", "contrail_km", (row) => row.contrail_km),
    warmingColumn((row) => terajoulesOf(row.energy_forcing_j)),
  ];
}

function showRankings() {
  const scope = JSON.parse(byId(`rankings-${byId("scope").selectedIndex}`).textContent);
  const bare = days.filter((it) => it.hasPage && !it.share).map((it) => it.day);
  byId("ranked-days").textContent = sentences([
    scope.days.length && `These rankings and the shares below cover ${nameDays(scope.days)}.`,
    bare.length && `No minutes of flight are stored for ${nameDays(bare)}: run those days again, with traffic.`,
  ]);
  byId("ranking-tables").hidden = !scope.days.length;
  for (const [name, title] of Object.entries(RANKED_BY)) {
    const format = name === "flight_level" ? levelName : (value) => value ?? "not known";
    showRanking(`by-${name}`, [{ title, name, read: (row) => row[name], format }, ...shareColumns], scope[name], scope);
  }
  showRanking("leading-flights", leadingFlightColumns(), scope.flights, scope);
  showLevelsAndHours(scope.byLevelAndHour, "share-by-level-and-hour.csv");
}

function setUpRankings() {
  byId("scope").onchange = showRankings;
  showRankings();
}
