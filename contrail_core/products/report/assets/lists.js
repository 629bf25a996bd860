// The tables of contrails and of flights. Downloads have the exports' column names, and the page's rounded values.

const orMissing = (value) => (value === "" ? null : value);
const storedIn = (table, name, title, more = {}) => ({ title, name, read: (row) => orMissing(table[name][row]), ...more });
const AS_TIME = { format: clock, plain: isoTime };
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
    fromFlights("icao24", "Address"),
    fromFlights("aircraft_type", "Type"),
    {
      title: "Confidence",
      name: "confidence",
      read: (row) => (contrails.flight[row] < 0 ? null : contrails.confidence[row]),
      format: twoDecimals,
    },
    { title: "Runner-up", name: "runner_up_callsign", read: ofFlight("runner_up", flightName) },
    stored("flight_level", "Flight level"),
    warmingColumn((row) => contrails.energy_tj[row]),
    stored("formation_time", "Formed", AS_TIME),
    stored("formation_lon"),
    stored("formation_lat"),
    stored("first_seen", "First seen", AS_TIME),
    stored("last_seen", null, AS_TIME),
    stored("age_at_first_sight_s", "Age then (min)", IN_MINUTES),
    stored("lifetime_s", "Seen for (min)", IN_MINUTES),
    stored("sightings", "Sightings"),
    { title: "Found along the trace", read: (row) => contrails.along_trace[row] || null },
    stored("length_km", "Length (km)"),
    stored("formation_altitude_m", "Height (km)", { format: fixed(1, "", 0.001) }),
    stored("formation_rhi", "Humidity over ice (%)", { format: fixed(0, "", 100) }),
    stored("end_reason", "Ended by"),
    { title: "Link", read: readId, format: (_, row) => contrailLink(row, "link") },
  ];
}

function flightColumns() {
  const stored = (...column) => storedIn(flights, ...column);
  const distance = (title, name) => distanceColumn(title, name, (row) => flights[name][row]);
  return [
    { title: "Flight", read: (row) => flightName(row), format: (name) => button(null, { class: "link" }, name) },
    stored("flight_id"),
    stored("callsign"),
    stored("icao24", "Address"),
    stored("aircraft_type", "Type"),
    stored("airline", "Airline"),
    stored("first_position_time", "First position", AS_TIME),
    stored("last_position_time", null, AS_TIME),
    { title: "Contrails", name: "contrails", read: (row) => contrailsOf(row).filter(isNamed).length },
    distance("In view", "flown_in_view_km"),
    distance("Watched", "watched_km"),
    distance("With a contrail", "contrail_km"),
    warmingColumn((row) => flights.energy_tj[row]),
  ];
}

function setUpContrailList() {
  const table = sortableTable("contrails", {
    columns: contrailColumns(),
    everyRow: allContrails,
    fileName: `contrails-${day}.csv`,
    sortBy: ["Confidence", "First seen"],
    ascending: ["First seen"],
    rowAttributes: (row) => ({ onclick: () => revealContrail(row), "aria-current": row === state.contrail }),
  });
  const unnamedToo = Object.assign(byId("show-unnamed"), { checked: !allContrails.some(isNamed) });
  unnamedToo.onchange = () =>
    table.list(allContrails.filter((row) => isShown(row) && (unnamedToo.checked || isNamed(row))));
  watch(["threshold", ...FILTERS], unnamedToo.onchange);
  watch(["contrail"], table.showPage);
}

// The page also knows flights that are only a contrail's runner-up. They follow the store's rows, and are not listed.
function setUpFlightList() {
  const listed = wholeRange(0, data.counts.flights - 1);
  const table = sortableTable("flights", {
    columns: flightColumns(),
    everyRow: listed,
    fileName: `flights-${day}.csv`,
    sortBy: ["With a contrail (km)", "Contrails"],
    rowAttributes: (row) => ({
      onclick: () => (revealFlight(row), byId("map").scrollIntoView({ block: "nearest" })),
    }),
  });
  watch(["threshold", ...FILTERS], () => {
    const found = state.query ? findFlights(flights, state.query).filter((row) => row < listed.length) : listed;
    table.list(state.levels ? found.filter((row) => contrailsOf(row).some(isShown)) : found);
  });
}
