// Which contrails the map and the tables show: those at the chosen levels, of the flights that the search finds.

const cruiseLevel = unlessMissing((level) => 10 * Math.floor((level + 5) / 10));
const levelsFlown = [...new Set(contrails.flight_level.map(cruiseLevel))]
  .filter((level) => level != null)
  .sort((a, b) => a - b);
const FILTERS = ["query", "levels"];
let shownContrails = [];
const isShown = (contrail) => shownContrails[contrail];
const shownIn = (frame) => sightingsIn(frame).filter((sighting) => isShown(sightings.contrail[sighting]));

function applyFilter() {
  const found = state.query && new Set(findFlights(flights, state.query));
  const atLevel = (level) => level != null && state.levels[0] <= level && level <= state.levels[1];
  shownContrails = allContrails.map(
    (contrail) =>
      (!found || found.has(contrails.flight[contrail])) &&
      (!state.levels || atLevel(cruiseLevel(contrails.flight_level[contrail]))),
  );
  const chosen = [
    state.query && `“${byId("search").value.trim()}”`,
    state.levels && [...new Set(state.levels.map(levelName))].join(" to "),
  ];
  const count = `${thousands(allContrails.filter(isShown).length)} of ${counted(allContrails.length, "contrail")}`;
  for (const note of document.querySelectorAll(".filter-note")) {
    note.hidden = !joined(chosen);
    note.replaceChildren(`Only ${joined(chosen, " at ")}: ${count}. `, button(clearFilter, {}, "Show all"));
  }
}

// Moves to a frame in which something of the choice is seen, unless this is one.
function changeFilter(changes) {
  update(changes);
  if (!shownIn(state.frame).length && allContrails.some(isShown)) update({ frame: busiestFrame() });
}

function clearFilter() {
  for (const id of ["search", "lowest-level", "highest-level"]) byId(id).value = "";
  changeFilter({ query: "", levels: null });
}

function setUpFilter() {
  const [lowest, highest] = [byId("lowest-level"), byId("highest-level")];
  byId("level-choice").hidden = !levelsFlown.length;
  for (const [choice, other] of [
    [lowest, highest],
    [highest, lowest],
  ]) {
    choice.append(...levelsFlown.map((level) => element("option", { value: level }, levelName(level))));
    choice.onchange = () => {
      if (lowest.value && highest.value && +lowest.value > +highest.value) other.value = choice.value;
      const range = [+(lowest.value || levelsFlown[0]), +(highest.value || levelsFlown.at(-1))];
      changeFilter({ levels: lowest.value || highest.value ? range : null });
    };
  }
  applyFilter();
  watch(FILTERS, applyFilter);
}
