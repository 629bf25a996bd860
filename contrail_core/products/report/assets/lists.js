// The tables of contrails and of flights. Downloads have the exports' column names, and the page's rounded values.

const orMissing = (value) => (value === "" ? null : value);
const storedIn = (table, name, title, more = {}) => ({ title, name, read: (row) => orMissing(table[name][row]), ...more });
const AS_TIME = { format: clock, plain: isoTime, ascending: true };
const IN_MINUTES = { format: fixed(0, "", 1 / 60) };

function contrailColumns() {
  const stored = (...column) => storedIn(contrails, ...column);
  const ofFlight = (role, read) => (row) => (contrails[role][row] < 0 ? null : orMissing(read(contrails[role][row])));
  const fromFlights = (name, title) => ({ title, name, read: ofFlight("flight", (flight) => flights[name][flight]) });
  const withSwatch = (name, row) => [
    element("i", { class: "swatch", style: `background:${colourOf(row)}` }),
    button(null, { class: "link" }, name ?? "no flight"),
  ];
  const readId = (row) => contrails.contrail_id[row];
  return [
    data.isAttributed
      ? { title: "Flight", read: ofFlight("flight", flightName), format: withSwatch }
      : { title: "Id", read: readId, format: withSwatch },
    stored("contrail_id"),
    fromFlights("flight_id"),
    fromFlights("callsign"),
    fromFlights("icao24"),
    fromFlights("aircraft_type", "Type"),
    {
      title: "Confidence",
      name: "confidence",
      read: (row) => (contrails.flight[row] < 0 ? null : contrails.confidence[row]),
      format: twoDecimals,
    },
    { title: "Runner-up", name: "runner_up_callsign", read: ofFlight("runner_up", flightName) },
    stored("flight_level", "Flight level"),
    ...warmingColumns(warmingOf),
    stored("formation_time", "Formed", AS_TIME),
    stored("formation_lon"),
    stored("formation_lat"),
    stored("first_seen", "First seen", AS_TIME),
    stored("last_seen", null, AS_TIME),
    stored("age_at_first_sight_s", "Age then (min)", IN_MINUTES),
    stored("lifetime_s", "Seen for (min)", IN_MINUTES),
    stored("sightings", "Sightings"),
    stored("length_km", "Length (km)"),
    stored("formation_altitude_m", "Height (km)", { format: fixed(1, "", 0.001) }),
    stored("formation_rhi"),
    stored("end_reason", "Ended by"),
    { title: "Link", read: readId, format: (_, row) => element("a", { href: addressOf({ contrail: row }) }, "link") },
  ];
}

function flightColumns() {
  const isLeftOut = (row) => contrailsOf(row).length > 0 && !shownOf(row).length;
  const stored = (...column) => storedIn(flights, ...column);
  const distance = (title, name) => distanceColumn(title, name, (row) => chosen.sumsOf(row)[name] ?? null);
  return [
    { title: "Flight", read: (row) => flightName(row), format: (name) => button(null, { class: "link" }, name) },
    stored("flight_id"),
    stored("callsign"),
    stored("icao24", "Address"),
    stored("aircraft_type", "Type"),
    stored("airline", "Airline"),
    stored("first_position_time", "First position", AS_TIME),
    stored("last_position_time", null, AS_TIME),
    { title: "Verdict", name: "verdict", read: (row) => (isLeftOut(row) ? null : flights.verdict[row]) },
    { title: "Contrails", name: "contrails", read: (row) => shownOf(row).length },
    distance("In view", "flown_in_view_km"),
    distance("Watched", "watched_km"),
    distance("Of this with a contrail", "contrail_km"),
    distance("Of this avoidable", "avoidable_km"),
    distance("Contrail in no share", "edge_km"),
    ...warmingColumns((row) => chosen.sumsOf(row)),
  ];
}

// A click with a modifier key is left to the row's link, which then opens in a new tab.
const onRowClick = (selection) => (event) => {
  if (event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  reveal(selection());
};

function setUpContrailList() {
  declareSwitch("show-unnamed", !allContrails.some(isNamed));
  const table = sortableTable("contrails", {
    columns: contrailColumns(),
    everyRow: allContrails,
    rows: () => (state["show-unnamed"] ? chosen.contrails : chosen.named),
    follows: ["show-unnamed", ...FILTERS],
    fileName: () => `contrails-${day}.csv`,
    sortBy: ["confidence", "first_seen"],
    rowAttributes: (row) => ({ onclick: onRowClick(() => selectionOf(row)), "aria-current": row === state.contrail }),
  });
  watch(["contrail"], table.showPage);
}

function setUpFlightList() {
  sortableTable("flights", {
    columns: flightColumns(),
    everyRow: listedFlights,
    rows: () => chosen.flights,
    follows: FILTERS,
    fileName: () => `flights-${day}.csv`,
    sortBy: ["contrail_km", "contrails"],
    rowAttributes: (row) => ({ onclick: onRowClick(() => selectionOfFlight(row)) }),
  });
}
