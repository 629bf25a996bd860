// How a search finds flights and answers, on a day's page and in a site's index alike.

const VERDICTS = { contrail: "Yes", likely: "Likely", "none seen": "None seen", unknown: "It cannot be told" };

const searchKey = (text) => text.replace(/\s/g, "").toLowerCase();
const searchLink = (page, text) => `${page}#${new URLSearchParams({ flight: text })}`;
const nameOf = (flight) => flight.callsign || flight.icao24 || flight.flight_id;
// By its id, since a callsign may fly twice in a day.
const flightLink = (page, flight, text) => element("a", { href: searchLink(page, flight.flight_id) }, text);
const aircraftOf = (flight) => joined([flight.icao24, flight.aircraft_type], " · ") ?? "";

// "AA 0123" and "aal0123" are both AAL123, as in read/traffic/flight_names.py.
const designators = JSON.parse(byId("designators").textContent);
function spellingsOf(query) {
  const [, airline, number] = query.match(/^([a-z]{3}|[a-z\d]{2})-?0*(\d{1,5}[a-z]?)$/) ?? [];
  const codes = airline ? (designators[airline.toUpperCase()] ?? [airline]) : [];
  return [query, ...codes.flatMap((code) => [number, number.padStart(3, 0), number.padStart(4, 0)].map((it) => searchKey(code + it)))];
}

// Each as its table and row. A whole callsign, address, type or id hides the flights that it is only a part of.
function findFlights(tables, query) {
  function rowsWhere(fits) {
    const found = [];
    for (const table of tables) {
      table.keys ??= [table.callsign, table.icao24, table.aircraft_type, table.flight_id].map((it) => it.map(searchKey));
      for (let row = 0; row < table.icao24.length; row++) if (fits(table.keys, row)) found.push({ table, row });
    }
    return found;
  }
  const spellings = spellingsOf(query);
  const whole = rowsWhere((keys, row) => spellings.includes(keys[0][row]) || keys.some((names) => names[row] === query));
  if (whole.length) return whole;
  return rowsWhere(([callsigns, addresses], row) => callsigns[row].includes(query) || addresses[row].includes(query));
}

const withContrailFirst = (a, b) => (b.table.contrails[b.row] > 0) - (a.table.contrails[a.row] > 0);

// `flight` has the columns of `pack_flights` and `pack_totals` in payload.py.
function answerFor(flight) {
  const { contrails, flown_in_view_km: flown, watched_km: watched, contrail_km: left, edge_km: atEdge } = flight;
  const formed = joined([flight.formed, levelName(flight.flight_level)], " UTC at ");
  const lengths = [
    left > 0 && `along ${wholeNumber(left)} of the ${kilometres(watched)} watched`,
    atEdge > 0 && `along ${kilometres(atEdge)} that count in no share`,
  ];
  const unwatched = flown - (watched ?? 0) - atEdge >= 1 && flight.unknown_reason;
  return sentences([
    `${VERDICTS[flight.verdict]}: ${flight.reason}.`,
    contrails > 0 && formed && `${contrails > 1 ? `The middle of the surest of ${contrails} contrails` : "Its middle"} formed at ${formed}.`,
    joined(lengths) && `Contrail ${joined(lengths, ", and ")}.`,
    joined(lengths) && describeWarming(flight) && `Warming in its visible life: ${describeWarming(flight)}.`,
    tonnesOf(flight)[0] ? `Over the ${metric.life} the flight comes to ${describeTonnes(flight)}.` : null,
    left > 0 &&
      (flight.avoidable_km > 0
        ? `${kilometres(flight.avoidable_km)} were avoidable: other flights were seen clear 2,000 or 4,000 ft higher or lower.`
        : "No level 2,000 or 4,000 ft higher or lower was seen clear there and then."),
    unwatched && `The main reason for what was not watched: ${unwatched}.`,
  ]);
}

// A flight on another page. `day` has the state of that page's day.
function answerElsewhere(page, day, flight) {
  return element(
    "div",
    {},
    flightLink(page, flight, `${nameOf(flight)} on ${day.day}`),
    quiet(` ${joined([aircraftOf(flight), flight.started && `from ${flight.started}`], " · ") ?? ""}`),
    day.state === "poor" && element("span", { class: "alert" }, " This day is poor."),
    element("p", {}, answerFor(flight)),
  );
}
