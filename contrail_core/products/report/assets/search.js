// Did this flight leave a contrail? The answer covers every day that has its map in this file, and says so.

const MOST_ANSWERS = 20;
const otherDays = daysInFile.filter((other) => other !== day);
let otherTables; // a promise of each other day's flights and contrails, made at the first search

// A whole callsign, address, type or id hides the flights that it is only a part of.
function findFlights(table, query) {
  const names = [table.callsign, table.icao24, table.aircraft_type, table.flight_id];
  table.keys ??= table.icao24.map((_, row) => names.map((column) => searchKey(column[row])));
  const rowsWhere = (fits) => table.keys.flatMap((keys, row) => (fits(keys) ? [row] : []));
  const exact = rowsWhere((keys) => keys.includes(query));
  return exact.length ? exact : rowsWhere(([callsign, address]) => callsign.includes(query) || address.includes(query));
}

const surestFirst = (rows, table = contrails) => [...rows].sort((a, b) => table.confidence[b] - table.confidence[a]);

function verdictOn(flight) {
  const own = surestFirst(contrailsOf(flight));
  const [best, sure] = [contrails.confidence[own[0]], own.filter(isNamed).length];
  if (own.length && !sure)
    return `Perhaps: ${counted(own.length, "contrail")}, but a confidence of ${twoDecimals(best)} is below the slider.`;
  const rivalries = !sure && runnerUpFor(flight).length;
  return sentences([
    verdict(flights, flight, sure, best),
    rivalries && `It is the runner-up for ${counted(rivalries, "contrail")}.`,
  ]);
}

function revealFlight(flight) {
  const [surest] = surestFirst(contrailsOf(flight));
  if (surest != null) return revealContrail(surest);
  update({ contrail: -1, flight });
  zoomToSelection();
}

function answer(flight) {
  const related = [...contrailsOf(flight), ...runnerUpFor(flight)];
  const choice = (contrail) =>
    button(
      () => revealContrail(contrail),
      {},
      `${contrails.flight[contrail] === flight ? "seen" : "runner-up"} ${clock(contrails.first_seen[contrail])}`,
    );
  return element(
    "div",
    {},
    button(() => revealFlight(flight), { class: "link" }, flightName(flight)),
    quiet(` ${joined([aircraftOf(flight), dayAndClock(flights.first_position_time[flight]) ?? day], " · ")}`),
    element("p", {}, verdictOn(flight)),
    related.length > Math.min(contrailsOf(flight).length, 1) && related.map(choice),
  );
}

async function readOtherDay(other) {
  const tables = await unpack(byId(`tables-${other}`).textContent);
  return { other, flights: tables.flights, contrails: tables.contrails, contrailsOf: rowsBy(tables.contrails.flight) };
}

// Each with the number of the flight's contrails, and a function that draws the answer.
function findOnOtherDay({ other, flights, contrails, contrailsOf }, query) {
  const draw = (flight) => {
    const own = surestFirst(contrailsOf(flight), contrails);
    const name = flightName(flight, flights);
    return element(
      "div",
      {},
      element("a", { href: flightLink(`?day=${other}`, name) }, `${name} on ${other}`),
      element("p", {}, verdict(flights, flight, own.length, contrails.confidence[own[0]])),
    );
  };
  return findFlights(flights, query).map((flight) => ({ count: contrailsOf(flight).length, draw: () => draw(flight) }));
}

function describeCoverage() {
  const left = overview.days.filter((it) => !daysInFile.includes(it.day));
  const [unmapped, holes] = [true, false].map((ran) => left.filter((it) => !!it.counts === ran).map((it) => it.day));
  const text = sentences([
    `This answer covers ${otherDays.length ? nameDays(daysInFile) : span}.`,
    unmapped.length && `It leaves out ${nameDays(unmapped)}, which contrail flight or a site would search too.`,
    holes.length && `There is no result for ${nameDays(holes)}.`,
  ]);
  const href = flightLink("../index.html", byId("search").value.trim());
  return element("p", { class: "coverage" }, text, overview.inSite && [" ", element("a", { href }, "Search all days")]);
}

async function showAnswers() {
  const { query } = state;
  if (!query) return byId("answers").replaceChildren();
  const others = await (otherTables ??= Promise.all(otherDays.map(readOtherDay)));
  if (query !== state.query) return;
  const found = [
    ...findFlights(flights, query).map((flight) => ({ count: contrailsOf(flight).length, draw: () => answer(flight) })),
    ...others.flatMap((tables) => findOnOtherDay(tables, query)),
  ].sort((a, b) => (b.count > 0) - (a.count > 0));
  const answers = found.slice(0, MOST_ANSWERS).map(({ draw }) => draw());
  if (found.length > MOST_ANSWERS)
    answers.push(quiet(`and ${thousands(found.length - MOST_ANSWERS)} more; keep typing`, "p"));
  if (!found.length) answers.push(element("p", {}, `No flight in view matches “${byId("search").value.trim()}”.`));
  byId("answers").replaceChildren(describeCoverage(), ...answers);
}

function revealFirstFound() {
  const found = state.query ? findFlights(flights, state.query) : [];
  if (found.length) revealFlight(found.find((flight) => contrailsOf(flight).length) ?? found[0]);
}

function searchFor(text) {
  if (byId("search").value !== text) byId("search").value = text;
  changeFilter({ query: searchKey(text) });
}

function setUpSearch() {
  byId("search").oninput = ({ target }) => searchFor(target.value);
  byId("search").addEventListener("keydown", ({ key }) => key === "Enter" && revealFirstFound());
  watch(["threshold", "query"], showAnswers);
}
