// The map. Its plane is the imagery's own grid, in metres, so that pictures are never warped.

const STYLE = { casing: "#10161d", seen: "#f0e442", trace: "#ff7a45", path: "#ffffff", runnerUp: "#b9c4cf" };
const TRACE_DOTS = "0.1 6.5";
const CLICK_REACH_PX = matchMedia("(pointer: coarse)").matches ? 22 : 10;
const OUTLINES_FROM_ZOOM = 2; // at zoom 0 a pixel of the grid is a pixel of the screen
const MOST_LABELS = 30;
const MOST_PATHS = 20; // of the flights that a search finds

const metresPerPixel = grid.stepKm * 1000;
const toMap = ([x, y]) => L.latLng(-y * metresPerPixel, x * metresPerPixel);
const wholeGrid = L.latLngBounds(toMap([-0.5, -0.5]), toMap([grid.width - 0.5, grid.height - 0.5]));
const map = L.map("map", {
  crs: { ...L.CRS.Simple, transformation: new L.Transformation(1 / metresPerPixel, 0, -1 / metresPerPixel, 0) },
  preferCanvas: true,
  attributionControl: false,
  zoomSnap: 0,
  zoomAnimation: false,
  wheelPxPerZoomLevel: 40,
  minZoom: -5,
  maxZoom: 5,
});
const showWholeGrid = () => map.fitBounds(wholeGrid, { animate: false });
showWholeGrid();
map.setMinZoom(map.getZoom() - 1);
L.control.scale({ imperial: false }).addTo(map);

map.createPane("picture").style.zIndex = 200;
map.createPane("base").style.zIndex = 300;
const pictureLayer = L.imageOverlay(new Image(), wholeGrid, { pane: "picture" }).addTo(map);
const [sightingLayer, selectionLayer, labelLayer] = [0, 1, 2].map(() => L.layerGroup().addTo(map));

function stroke(lines, style) {
  return L.polyline(
    lines.map((line) => line.map(toMap)),
    { interactive: false, ...style },
  );
}

// A dark edge keeps a line visible on any cloud. A trace has one around each dot, so as not to hide its contrail.
function drawCased(layer, lines, style) {
  const dashArray = style.dashArray === TRACE_DOTS ? TRACE_DOTS : null;
  stroke(lines, { color: STYLE.casing, weight: style.weight + 1.6, opacity: 0.75, dashArray }).addTo(layer);
  stroke(lines, style).addTo(layer);
}

// Without `onclick`, a click goes through the text to the line that lies under it.
function textMarker(point, className, text, { colour = "#fff", onclick } = {}) {
  const icon = L.divIcon({
    className,
    iconSize: [0, 0],
    html: element("span", { style: `border-color:${colour}` }, text),
  });
  const marker = L.marker(toMap(point), { icon, interactive: Boolean(onclick), keyboard: false });
  return onclick ? marker.on("click", onclick) : marker;
}

function drawBaseMap() {
  const base = { renderer: L.canvas({ pane: "base" }), color: "#fff", weight: 1 };
  const every = (packed) =>
    packed.lengths
      .map((_, row) => row)
      .map(lineReader(packed))
      .filter((line) => line.length);
  stroke(Object.values(data.graticule), { ...base, opacity: 0.22, dashArray: "1 4" }).addTo(map);
  stroke(every(data.borders), { ...base, opacity: 0.28 }).addTo(map);
  stroke(every(data.coastlines), { ...base, opacity: 0.65 }).addTo(map);
  for (const [label, line] of Object.entries(data.graticule)) textMarker(line[0], "degrees", label).addTo(map);
}

function drawPicture() {
  const uri = pictureOf(state.time);
  byId("map").classList.toggle("no-picture", !uri);
  if (uri) pictureLayer.getElement().src = uri;
}

const shownSightings = () => (state["show-contrails"] ? shownIn(state.time) : []);
const shapeOf = (sighting) =>
  map.getZoom() >= OUTLINES_FROM_ZOOM && outlineOf(sighting).length ? outlineOf(sighting) : lineOf(sighting);

function drawSightings() {
  sightingLayer.clearLayers();
  const byLook = new Map();
  for (const sighting of shownSightings()) {
    const color = colourOf(sightings.contrail[sighting]);
    const dashArray = color === data.colours.unattributed ? "4 4" : sightings.along_trace[sighting] ? "11 3 2 3" : null;
    const look = `${color} ${dashArray}`;
    if (!byLook.has(look)) byLook.set(look, { style: { color, dashArray }, shapes: [] });
    if (shapeOf(sighting).length) byLook.get(look).shapes.push(shapeOf(sighting));
  }
  const weight = map.getZoom() < -0.5 || map.getZoom() >= OUTLINES_FROM_ZOOM ? 1.4 : 2;
  const namedLast = (look) => look.style.color !== data.colours.unattributed;
  for (const { style, shapes } of [...byLook.values()].sort((a, b) => namedLast(a) - namedLast(b)))
    drawCased(sightingLayer, shapes, { ...style, weight, lineCap: style.dashArray ? "butt" : "round" });
}

function aircraftAt(flight, seconds) {
  for (const piece of pathOf(flight)) {
    const n = piece.findIndex((point, at) => at > 0 && piece[at - 1][2] <= seconds && seconds <= point[2]);
    if (n > 0)
      return pointAlong([piece[n - 1], piece[n]], (seconds - piece[n - 1][2]) / (piece[n][2] - piece[n - 1][2] || 1));
  }
  return null;
}

const fewFound = () => (chosen.found?.length <= MOST_PATHS ? chosen.found : []);

// The store has a runner-up's trace beside the contrail's first sighting.
const runnerUpFrame = (contrail) =>
  runnerUpTraceOf(contrail).length && contrails.first_seen[contrail] >= 0 ? sightings.frame[sightingsOf(contrail)[0]] : null;

function drawSelection() {
  selectionLayer.clearLayers();
  const [contrail, flight] = [state.contrail, selectedFlight()];
  const now = sightingsOf(contrail).filter((sighting) => sightings.frame[sighting] === state.time);
  const formed = formationPlace(contrail);
  const parts = {
    "runner-up": [pathOf(contrails.runner_up[contrail]), { color: STYLE.runnerUp, weight: 1.5, dashArray: "1 5" }],
    "runner-up-trace": [
      state.time === runnerUpFrame(contrail) ? [runnerUpTraceOf(contrail)] : [],
      { color: STYLE.runnerUp, weight: 3.5, dashArray: TRACE_DOTS },
    ],
    path: [(flight >= 0 ? [flight] : fewFound()).flatMap(pathOf), { color: STYLE.path, weight: 1.5 }],
    seen: [
      now.map(shapeOf),
      { color: STYLE.seen, weight: map.getZoom() >= OUTLINES_FROM_ZOOM && sightings.outline ? 3 : 5 },
    ],
    trace: [now.map(traceOf), { color: STYLE.trace, weight: 3.5, dashArray: TRACE_DOTS }],
  };
  for (const [key, [lines, style]] of Object.entries(parts)) {
    const drawn = lines.filter((line) => line.length);
    drawCased(selectionLayer, drawn, style);
    document.querySelector(`[data-key="${key}"]`).hidden = !drawn.length;
  }
  document.querySelector('[data-key="formed"]').hidden = !formed;
  const dot = (point, style) =>
    L.circleMarker(toMap(point), { interactive: false, fillOpacity: 1, ...style }).addTo(selectionLayer);
  const ownTag = { onclick: () => {} }; // a click on it keeps the selection
  if (formed) {
    dot(formed, { radius: 6, color: "#fff", weight: 2, fillColor: STYLE.casing });
    const text = `formed ${clock(contrails.formation_time[contrail])}`;
    textMarker(formed, "tag beside", text, ownTag).addTo(selectionLayer);
  }
  const aircraft = aircraftAt(flight, data.frames[state.time]);
  if (aircraft) {
    dot(aircraft, { radius: 4, color: STYLE.casing, weight: 1, fillColor: "#fff" });
    textMarker(aircraft, "tag beside", `${flightName(flight)} now`, ownTag).addTo(selectionLayer);
  }
}

// Colours repeat, so the callsign is what tells flights apart. The longest contrails get theirs first.
function drawLabels() {
  labelLayer.clearLayers();
  if (!state["show-labels"]) return;
  const onScreen = (point) => map.latLngToContainerPoint(toMap(point));
  const view = L.bounds([75, 55], map.getSize().subtract([30, 22]));
  const [corner, legend] = [byId("map"), document.querySelector(".legend")].map((it) => it.getBoundingClientRect());
  const underLegend = (spot) => spot.x > legend.left - corner.left - 30 && spot.y > legend.top - corner.top - 10;
  const taken = new Map();
  const formed = formationPlace(state.contrail);
  if (formed) taken.set("formed", onScreen(formed)).set("its label", onScreen(formed).add([55, 0]));
  const named = shownSightings().filter((sighting) => isNamed(sightings.contrail[sighting]));
  const rank = (sighting) => (sightings.contrail[sighting] === state.contrail ? 1e9 : sightings.length_km[sighting]);
  for (const sighting of named.sort((a, b) => rank(b) - rank(a))) {
    const [contrail, line] = [sightings.contrail[sighting], lineOf(sighting)];
    const flight = contrails.flight[contrail];
    if (taken.size >= MOST_LABELS) break;
    if (taken.has(flight) || !line.length || onScreen(line[0]).distanceTo(onScreen(line.at(-1))) < 45) continue;
    const isClear = (spot) =>
      view.contains(spot) &&
      !(legend.width && underLegend(spot)) &&
      [...taken.values()].every((other) => Math.abs(other.x - spot.x) > 62 || Math.abs(other.y - spot.y) > 22);
    const point = [line[0], line.at(-1)].find((end) => isClear(onScreen(end)));
    if (!point) continue;
    taken.set(flight, onScreen(point));
    const onclick = () => choose(selectionOf(contrail));
    textMarker(point, "tag", flightName(flight), { colour: colourOf(contrail), onclick }).addTo(labelLayer);
  }
}

function drawOverlays() {
  drawSightings();
  drawSelection();
  drawLabels();
}

function sightingAt({ lat, lng }) {
  const point = [lng / metresPerPixel, -lat / metresPerPixel];
  let [nearest, least] = [null, Infinity];
  for (const sighting of shownSightings()) {
    const distance = distanceToLine(point, lineOf(sighting));
    const reach = Math.max(CLICK_REACH_PX / 2 ** map.getZoom(), sightings.width_km[sighting] / grid.stepKm / 2);
    if (distance <= reach && distance < least) [nearest, least] = [sighting, distance];
  }
  return nearest;
}

// Of the selection, or else of the few flights that a search found.
function pointsOfChoice() {
  const ofContrail = (contrail) => [
    ...sightingsOf(contrail).flatMap((row) => [...lineOf(row), ...traceOf(row)]),
    ...[formationPlace(contrail)].filter(Boolean),
  ];
  const ofFlight = (flight) => (shownOf(flight).length ? shownOf(flight).flatMap(ofContrail) : pathOf(flight).flat());
  if (state.contrail >= 0) return ofContrail(state.contrail);
  return (state.selected >= 0 ? [state.selected] : fewFound()).flatMap(ofFlight);
}

function zoomToChoice() {
  const points = pointsOfChoice().map(toMap);
  const bounds = points.length && L.latLngBounds(points).pad(0.3);
  if (!bounds || map.getBoundsZoom(bounds) < map.getBoundsZoom(wholeGrid) + 0.5) showWholeGrid();
  else map.fitBounds(bounds, { maxZoom: 1.9, animate: false });
}

function keepSelectionInView() {
  const points = pointsOfChoice().map(toMap);
  if (points.length && !map.getBounds().intersects(L.latLngBounds(points))) zoomToChoice();
}

function setUpMap() {
  drawBaseMap();
  const home = element("a", { href: "#", role: "button", title: "Whole region", "aria-label": "Whole region" }, "⌂");
  L.DomEvent.disableClickPropagation(home).on(home, "click", (event) => (event.preventDefault(), showWholeGrid()));
  map.zoomControl.getContainer().append(home);
  map.on("click", ({ latlng }) => {
    const sighting = sightingAt(latlng);
    if (sighting == null) clearSelection();
    else choose(selectionOf(sightings.contrail[sighting]));
  });
  map.on("mousemove", ({ latlng }) => byId("map").classList.toggle("over-contrail", sightingAt(latlng) != null));
  new ResizeObserver(() => map.invalidateSize()).observe(byId("map")); // the header's height changes with the filter
  map.on("moveend", drawOverlays);
  byId("imagery-choice").hidden = !data.frames.some((_, frame) => byId(`picture-${day}-${frame}`));
  if (data.showsMasks) {
    byId("imagery").options[0].textContent = "Mask";
    byId("imagery").options[1].remove();
  }
  document.querySelector('[data-key="along-trace"]').hidden = !sightings.along_trace.includes(1);
  declare("imagery", "ash", oneOf([...byId("imagery").options].map(({ value }) => value)));
  bind("imagery", "imagery");
  for (const id of ["show-contrails", "show-labels"]) declareSwitch(id, true);
  watch(["imagery"], () => (byId("map").dataset.imagery = state.imagery));
  watch(["time"], drawPicture);
  watch(["flight"], zoomToChoice);
  watch(SELECTION, keepSelectionInView);
  watch(["time", "show-contrails", "show-labels", ...SELECTION, ...FILTERS], drawOverlays);
}
