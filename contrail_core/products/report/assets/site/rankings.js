// Airlines, aircraft types, levels and flights, over all days or one month (see site/index.py).

const RANKED_BY = { airline: "Airline", aircraft_type: "Type", flight_level: "Level" };
const SCOPE = ["month", "with-poor"];

const rankingsRead = {};
function rankingOf(month, withPoor) {
  const script = (withPoor && byId(`rankings-${month}-with-poor`)) || byId(`rankings-${month}`);
  return (rankingsRead[script.id] ??= JSON.parse(script.textContent));
}
const ranking = () => rankingOf(state.month, state["with-poor"]);

function addRanking(id, columns, field) {
  sortableTable(id, {
    columns,
    everyRow: rankingOf("all", true)[field],
    rows: () => ranking()[field],
    follows: SCOPE,
    fileName: () => `${id}-${state.month}.csv`,
    sortBy: ["contrail_km"],
  });
}

function leadingFlightColumns() {
  const field = (name, title, format) => ({ title, name, read: (row) => (row[name] === "" ? null : row[name]), format });
  return [
    { title: "Flight", read: nameOf, format: (name, row) => flightLink(pageOf(row.day), row, name) },
    ...["flight_id", "callsign", "icao24"].map((name) => field(name)),
    field("day", "Day"),
    field("aircraft_type", "Type"),
    field("flight_level", "Level", fixed(0)),
    field("confidence"),
    field("verdict", "Verdict"),
    distanceColumn("Watched with a contrail", "contrail_km", (row) => row.contrail_km),
    ...warmingColumns((row) => row),
  ];
}

function showScope() {
  const [all, scope] = [rankingOf("all", state["with-poor"]), ranking()];
  const poor = (it) => it.days.filter((name) => dayByName.get(name).state === "poor");
  const remark = (it, what) =>
    poor(it).length
      ? `${what} rest on poor days: ${nameDays(poor(it))}.`
      : it.leftOut.length && `${what} leave out the poor days: ${nameDays(it.leftOut)}.`;
  showHeadline(document.querySelector(".headline"), all.figures);
  const ofTotals = remark(all, "The totals and rankings");
  Object.assign(byId("poor-days"), { textContent: ofTotals || "" }).parentElement.hidden = !ofTotals;
  const bare = scope.days.filter((name) => !dayByName.get(name).share);
  const observed = scope.days.filter((name) => dayByName.get(name).share);
  byId("ranked-days").textContent = sentences([
    observed.length && `These rankings and the shares below cover ${nameDays(observed)}.`,
    remark(scope, "They"),
    bare.length && `No stretches of flight are stored for ${nameDays(bare)}: run those days again, with traffic.`,
  ]);
  byId("ranking-tables").hidden = byId("levels").hidden = !observed.length;
  showLevelsAndHours(scope.byLevelAndHour, "share-by-level-and-hour.csv");
}

function setUpRankings() {
  declare("month", "all", oneOf([...byId("scope").options].map(({ value }) => value)));
  bind("scope", "month", (values) => choose({ ...values, ...tablePages }));
  declareSwitch("with-poor", false);
  for (const [name, title] of Object.entries(RANKED_BY)) {
    const format = name === "flight_level" ? levelName : (value) => value ?? "not known";
    addRanking(`by-${name}`, [{ title, name, read: (row) => row[name], format }, ...shareColumns], name);
  }
  addRanking("leading-flights", leadingFlightColumns(), "flights");
  watch(SCOPE, showScope);
}
