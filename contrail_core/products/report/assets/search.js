// Did this flight leave a contrail? The answer covers every day that has its map in this file, and says so.

const MOST_ANSWERS = 20;
const otherDays = daysInFile.filter((other) => other !== day);
let otherFlights; // a promise of each other day's flights, made at the first search
let answered = Promise.resolve();

// The verdict is on the whole flight. Its contrails, distances and warming follow the filter.
function answerHere(flight) {
  const own = shownOf(flight);
  const hidden = contrailsOf(flight).length - own.length;
  const outside = `The chosen levels or confidence leave out ${counted(hidden, "contrail")} of this flight.`;
  if (hidden && !own.length) return outside;
  const facts = {
    ...Object.fromEntries(["verdict", "reason", "unknown_reason"].map((name) => [name, flights[name][flight]])),
    ...chosen.sumsOf(flight),
    contrails: own.length,
    formed: clock(contrails.formation_time[own[0]]),
    flight_level: contrails.flight_level[own[0]],
  };
  const rivalries = !own.length && runnerUpFor(flight).length;
  return sentences([
    answerFor(facts),
    hidden && outside,
    rivalries && `It is the runner-up for ${counted(rivalries, "contrail")}.`,
  ]);
}

function answerRow(flight) {
  const related = [...shownOf(flight), ...runnerUpFor(flight)];
  const choice = (contrail) =>
    button(
      () => reveal(selectionOf(contrail)),
      {},
      `${contrails.flight[contrail] === flight ? "seen" : "runner-up"} ${clock(contrails.first_seen[contrail])}`,
    );
  const started = dayAndClock(flights.first_position_time[flight]) ?? day;
  return element(
    "div",
    {},
    button(() => reveal(selectionOfFlight(flight)), { class: "link" }, flightName(flight)),
    quiet(` ${joined([aircraftOf(rowOf(flights, flight)), started], " · ")}`),
    element("p", {}, answerHere(flight)),
    related.length > Math.min(shownOf(flight).length, 1) && related.map(choice),
  );
}

async function readFlightsOf(other) {
  const tables = await unpack(byId(`tables-${other}`).textContent);
  const sums = tables.flights.flight_id.map(() => ({ ...NO_FLYING }));
  tables.flying.flight.forEach((flight, row) => flight >= 0 && addFlying(sums[flight], row, true, tables.flying));
  const totals = Object.fromEntries(Object.keys(NO_FLYING).map((name) => [name, sums.map((it) => it[name])]));
  return { ...tables.flights, ...totals, day: overview.days.find((it) => it.day === other) };
}

function describeCoverage() {
  const left = overview.days.filter((it) => !daysInFile.includes(it.day));
  const [unmapped, holes] = [true, false].map((ran) => left.filter((it) => !!it.counts === ran).map((it) => it.day));
  const isNarrowed = state.confidence || state.from || state.to;
  const text = sentences([
    `This answer covers ${otherDays.length ? nameDays(daysInFile) : span}.`,
    otherDays.length && isNarrowed && "The chosen levels and confidence hold for this day alone.",
    unmapped.length && `It leaves out ${nameDays(unmapped)}, which contrail flight or a site would search too.`,
    holes.length && `There is no result for ${nameDays(holes)}.`,
  ]);
  const href = searchLink("../index.html", state.flight.trim());
  return element("p", { class: "coverage" }, text, overview.inSite && [" ", element("a", { href }, "Search all days")]);
}

async function showAnswers() {
  const query = searchKey(state.flight);
  if (!query) return byId("answers").replaceChildren();
  const others = await (otherFlights ??= Promise.all(otherDays.map(readFlightsOf)));
  if (query !== searchKey(state.flight)) return;
  const found = [...chosen.found.map((row) => ({ table: flights, row })), ...findFlights(others, query)];
  const answers = found
    .sort(withContrailFirst)
    .slice(0, MOST_ANSWERS)
    .map(({ table, row }) =>
      table === flights ? answerRow(row) : answerElsewhere(`?day=${table.day.day}`, table.day, rowOf(table, row)),
    );
  if (found.length > MOST_ANSWERS)
    answers.push(quiet(`and ${thousands(found.length - MOST_ANSWERS)} more; keep typing`, "p"));
  if (!found.length) answers.push(element("p", {}, `No flight in view matches “${state.flight.trim()}”.`));
  byId("answers").replaceChildren(...answers, describeCoverage());
}

function setUpSearch() {
  byId("search").addEventListener("keydown", ({ key }) => {
    if (key !== "Enter" || !chosen.found?.length) return;
    reveal(selectionOfFlight(chosen.found[0]), { keepFocus: !isNarrow() });
  });
  watch(FILTERS, () => (answered = showAnswers()));
}
