// Did this flight leave a contrail?

const MOST_ANSWERS = 20;
const searchKey = (text) => text.replace(/\s/g, "").toLowerCase();
let searchKeys;

function findFlights(query) {
  searchKeys ??= flights.icao24.map((address, flight) => [searchKey(address), searchKey(flights.callsign[flight])]);
  const matches = searchKeys.flatMap((keys, flight) => (keys.some((key) => key.includes(query)) ? [flight] : []));
  const exact = matches.filter((flight) => searchKeys[flight].includes(query));
  return (exact.length ? exact : matches).sort((a, b) => contrailsOf(b).length - contrailsOf(a).length);
}

function verdictOn(flight) {
  const own = contrailsOf(flight);
  const best = twoDecimals(Math.max(...own.map((contrail) => contrails.confidence[contrail])));
  const sure = own.filter(isNamed).length;
  if (sure) return `Yes: ${counted(sure, "contrail")}, with a confidence of ${sure > 1 ? "up to " : ""}${best}.`;
  if (own.length)
    return `Perhaps: ${counted(own.length, "contrail")}, but a confidence of ${best} is below the slider.`;
  const flown = flights.flown_in_view_km[flight];
  const rivalries = runnerUpFor(flight).length;
  return joined(
    [
      `No contrail was attributed to it${flown == null ? "" : ` in ${thousands(flown)} km flown in view`}.`,
      rivalries && `It is the runner-up for ${counted(rivalries, "contrail")}.`,
      "Unseen does not mean absent.",
    ],
    " ",
  );
}

function revealFlight(flight) {
  const [surest] = [...contrailsOf(flight)].sort((a, b) => contrails.confidence[b] - contrails.confidence[a]);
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
    quiet(` ${joined([aircraftOf(flight), clock(flights.first_position_time[flight])], " · from ")}`),
    element("p", {}, verdictOn(flight)),
    related.length > Math.min(contrailsOf(flight).length, 1) && related.map(choice),
  );
}

function showAnswers() {
  const query = searchKey(byId("search").value);
  const found = query ? findFlights(query) : [];
  const answers = found.slice(0, MOST_ANSWERS).map(answer);
  if (found.length > MOST_ANSWERS)
    answers.push(quiet(`and ${thousands(found.length - MOST_ANSWERS)} more; keep typing`, "p"));
  if (query && !found.length)
    answers.push(element("p", {}, `No flight in view matches “${byId("search").value.trim()}” on this map, of ${day}.`));
  byId("answers").replaceChildren(...answers);
  return found;
}

function setUpSearch() {
  byId("search").oninput = showAnswers;
  byId("search").onkeydown = ({ key }) => {
    const [first] = key === "Enter" ? showAnswers() : [];
    if (first != null) revealFlight(first);
  };
  watch(["threshold"], showAnswers);
}
