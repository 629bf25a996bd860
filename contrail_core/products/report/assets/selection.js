// The selected contrail, or a flight without one, and the frame that is shown.

const NO_SELECTION = { contrail: -1, selected: -1 };
const SELECTION = Object.keys(NO_SELECTION);
const selectedFlight = () => (state.contrail >= 0 ? contrails.flight[state.contrail] : state.selected);
const clearSelection = () => choose(NO_SELECTION);

// With a frame in which the contrail is seen, which is this one if it can be.
function selectionOf(contrail) {
  const frames = sightingsOf(contrail).map((sighting) => sightings.frame[sighting]);
  return { contrail, selected: -1, time: frames.includes(state.time) ? state.time : (frames[0] ?? state.time) };
}

function selectionOfFlight(flight) {
  const [surest] = shownOf(flight);
  return surest == null ? { contrail: -1, selected: flight } : selectionOf(surest);
}

const scrollToMap = () => byId("map").scrollIntoView({ block: isNarrow() ? "start" : "nearest" });

// For a choice made away from the map.
function reveal(selection, { keepFocus = false } = {}) {
  choose(selection);
  zoomToChoice();
  if (!keepFocus) byId("details").focus({ preventScroll: true });
  scrollToMap();
}

function setUpSelection() {
  const declareRow = (name, usual, ids) => {
    const read = (id) => (ids.includes(id) ? ids.indexOf(id) : undefined);
    declare(name, usual, read, (row) => ids[row]);
  };
  declareRow("contrail", -1, contrails.contrail_id);
  declareRow("selected", -1, flights.flight_id);
  const times = data.frames.map((seconds) => isoTime(seconds).slice(0, 19).replace(/[-:]/g, ""));
  declareRow("time", busiestFrame(sightingsIn), times);
  addEventListener("keydown", ({ key }) => key === "Escape" && clearSelection());
}
