// One filter, of the search, the levels and the confidence. All that the page counts or sums is read from `chosen`.

const NO_FILTER = { flight: "", from: "", to: "", confidence: 0 };
const FILTERS = Object.keys(NO_FILTER);
const DISTANCES = ["flown_in_view_km", "watched_km", "contrail_km", "edge_km", "avoidable_km"];
const cruiseLevel = unlessMissing((level) => 10 * Math.floor((level + 5) / 10));
const levelsFlown = [...new Set([...contrails.flight_level.map(cruiseLevel), ...flying.flight_level])]
  .filter((level) => level != null)
  .sort((a, b) => a - b);

let chosen;
const isShown = (contrail) => chosen.shown[contrail];
const shownIn = (frame) => sightingsIn(frame).filter((sighting) => isShown(sightings.contrail[sighting]));
const shownOf = (flight) =>
  contrailsOf(flight)
    .filter(isShown)
    .sort((a, b) => contrails.confidence[b] - contrails.confidence[a]);

// Adds a row of `flying`. A contrail below the confidence counts as flying of which it cannot be told.
function addFlying(sums, row, isSure = true, table = flying) {
  for (const name of isSure ? DISTANCES : ["flown_in_view_km"]) sums[name] += table[name][row];
  for (const name of isSure ? LIFE_ENERGIES : []) if (table[name][row] != null) sums[name] += table[name][row];
  if (!isSure || table.energy_forcing_j[row] == null) return;
  const isFirst = sums.energy_forcing_j == null;
  for (const name of ENERGIES)
    sums[name] = table[name][row] == null || (sums[name] == null && !isFirst) ? null : sums[name] + table[name][row];
}

const NO_FLYING = Object.fromEntries([
  ...DISTANCES.map((name) => [name, 0]),
  ...[...ENERGIES, ...LIFE_ENERGIES].map((name) => [name, null]),
]);

// Flying that was watched and left no contrail warmed by nothing, which is more than not knowing.
function withKnownWarming(sums) {
  const leftNone = sums.watched_km > 0 && sums.contrail_km + sums.edge_km === 0;
  return leftNone ? { ...sums, ...Object.fromEntries(ENERGIES.map((name) => [name, 0])) } : sums;
}

// A contrail with a flight warms by what its stretches on this page do, so that contrails, flights and days add up.
const warmings = [];
flying.contrail.forEach((contrail, row) => contrail >= 0 && addFlying((warmings[contrail] ??= { ...NO_FLYING }), row));
const warmingOf = (contrail) => (hasFlying && isNamed(contrail) ? warmings[contrail] : rowOf(contrails, contrail));

function applyFilter(filter) {
  const query = searchKey(filter.flight);
  const found = query ? findFlights([flights], query).sort(withContrailFirst).map(({ row }) => row) : null;
  const foundSet = new Set(found);
  const isFound = (flight) => !found || foundSet.has(flight);
  const byLevel = filter.from !== "" || filter.to !== "";
  const atLevel = (level) => !byLevel || (level != null && level >= (filter.from || 0) && level <= (filter.to || Infinity));
  const isSure = (confidence) => (confidence ?? 0) >= filter.confidence;
  const shown = allContrails.map(
    (row) =>
      isFound(contrails.flight[row]) &&
      atLevel(cruiseLevel(contrails.flight_level[row])) &&
      isSure(isNamed(row) ? contrails.confidence[row] : 0),
  );

  const [total, byFlight, cells, counts] = [{ ...NO_FLYING }, [], new Map(), []];
  flying.flight.forEach((flight, row) => {
    if (!isFound(flight)) return;
    const [level, hour] = [flying.flight_level[row], flying.hour[row]];
    const sure = flying.confidence[row] == null || isSure(flying.confidence[row]);
    if (atLevel(level)) {
      const key = 100 * level + hour;
      if (!cells.has(key)) cells.set(key, { ...NO_FLYING, flight_level: level, hour });
      addFlying(cells.get(key), row, sure);
    }
    // A contrail counts whole, at its own level, also where its flight climbed.
    if (!atLevel(cruiseLevel(contrails.flight_level[flying.contrail[row]]) ?? level)) return;
    addFlying(total, row, sure);
    addFlying((byFlight[flight] ??= { ...NO_FLYING }), row, sure);
    counts[row] = sure;
  });

  const rows = allContrails.filter((row) => shown[row]);
  const named = rows.filter(isNamed);
  const withContrail = new Set(named.map((row) => contrails.flight[row]));
  chosen = {
    isAll: !found && !byLevel && !filter.confidence,
    found,
    shown,
    contrails: rows,
    named,
    sightings: rows.reduce((sum, row) => sum + contrails.sightings_here[row], 0),
    flights: listedFlights.filter((row) => isFound(row) && (!byLevel || byFlight[row] || withContrail.has(row))),
    flightsWithContrail: withContrail.size,
    total: withKnownWarming(total),
    cells: [...cells.values()].filter((sums) => sums.watched_km > 0).map(withKnownWarming),
    lives: data.lives.flying.flatMap((row, n) => (counts[row] ? [n] : [])),
    sumsOf(flight) {
      const sums = hasFlying ? (byFlight[flight] ?? NO_FLYING) : { flown_in_view_km: flights.flown_in_view_km[flight] };
      // To have seen nothing along a part of a flight does not make its warming zero.
      return flights.verdict[flight] === "unknown" ? sums : withKnownWarming(sums);
    },
  };
}

function showFilter() {
  const levels = [state.from && `from ${levelName(state.from)}`, state.to && `up to ${levelName(state.to)}`];
  const words = joined([
    state.flight.trim() && `“${state.flight.trim()}”`,
    joined(levels, " "),
    state.confidence && `a confidence of ${state.confidence.toFixed(2)} or more`,
  ]);
  const count = `${thousands(chosen.contrails.length)} of ${counted(allContrails.length, "contrail")}`;
  const showAll = () => changeFilter(NO_FILTER);
  for (const note of document.querySelectorAll(".filter-note")) {
    note.hidden = chosen.isAll;
    note.replaceChildren(`Only ${words}: ${count}. `, button(showAll, {}, "Show all"));
  }
  byId("threshold").textContent = state.confidence.toFixed(2);
  const textContent = `${thousands(chosen.named.length)} of ${counted(allContrails.length, "contrail")} have a flight`;
  Object.assign(byId("named-count"), { textContent, hidden: !chosen.isAll });
}

// What no longer fits is let go, a search that finds one flight selects it, and the frame shows something of the choice.
function changeFilter(values, gesture) {
  const isSearch = "flight" in values && values.flight !== state.flight;
  choose({ ...values, ...tablePages }, gesture);
  if (isSearch && chosen.found?.length === 1) adjust(selectionOfFlight(chosen.found[0]));
  else if (state.contrail >= 0 ? !isShown(state.contrail) : isSearch) adjust(NO_SELECTION);
  if (!shownIn(state.time).length && chosen.contrails.length) adjust({ time: busiestFrame(shownIn) });
  if (isSearch) zoomToChoice();
}

function setUpFilter() {
  declare("flight", "");
  declare("confidence", 0, (text) => Math.min(1, Math.max(0, +text || 0)));
  bind("search", "flight", changeFilter);
  bind("confidence", "confidence", changeFilter);
  byId("level-choice").hidden = !levelsFlown.length;
  for (const [id, name] of Object.entries({ "lowest-level": "from", "highest-level": "to" })) {
    byId(id).append(...levelsFlown.map((level) => element("option", { value: level }, levelName(level))));
    declare(name, "", oneOf(levelsFlown));
    bind(id, name, (values) => {
      const { from, to } = { ...state, ...values };
      changeFilter(from && to && from > to ? { from: values[name], to: values[name] } : values);
    });
  }
  applyFilter(NO_FILTER); // the tables choose their columns by what the whole page holds
  watch(FILTERS, () => applyFilter(state));
  watch(FILTERS, showFilter);
}
