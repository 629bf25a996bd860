// The map. Its plane is the imagery's own grid, in metres, so that pictures are never warped.

const STYLE = { casing: "#10161d", seen: "#f0e442", trace: "#ff7a45", path: "#ffffff", runnerUp: "#b9c4cf" };
const CLICK_REACH_PX = matchMedia("(pointer: coarse)").matches ? 22 : 10;
const OUTLINES_FROM_ZOOM = 2; // at zoom 0 a pixel of the grid is a pixel of the screen
const MOST_LABELS = 30;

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

// A dark edge keeps a line visible on any cloud.
function drawCased(layer, lines, style) {
  stroke(lines, { color: STYLE.casing, weight: style.weight + 1.6, opacity: 0.75 }).addTo(layer);
  stroke(lines, style).addTo(layer);
}

function textMarker(point, className, text, colour = "#fff") {
  const icon = L.divIcon({
    className,
    iconSize: [0, 0],
    html: element("span", { style: `border-color:${colour}` }, text),
  });
  return L.marker(toMap(point), { icon, interactive: false, keyboard: false });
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
  const uri = pictureOf(state.frame);
  byId("map").classList.toggle("no-picture", !uri);
  if (uri) pictureLayer.getElement().src = uri;
}

const shownSightings = () => (byId("show-contrails").checked ? shownIn(state.frame) : []);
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

function drawSelection() {
  selectionLayer.clearLayers();
  const { contrail, flight } = state;
  const now = sightingsOf(contrail).filter((sighting) => sightings.frame[sighting] === state.frame);
  const formed = formationPlace(contrail);
  const parts = {
    "runner-up": [pathOf(contrails.runner_up[contrail]), { color: STYLE.runnerUp, weight: 1.5, dashArray: "1 5" }],
    path: [pathOf(flight), { color: STYLE.path, weight: 1.5 }],
    seen: [
      now.map(shapeOf),
      { color: STYLE.seen, weight: map.getZoom() >= OUTLINES_FROM_ZOOM && sightings.outline ? 3 : 5 },
    ],
    trace: [now.map(traceOf), { color: STYLE.trace, weight: 3.5, dashArray: "0.1 6.5" }],
  };
  for (const [key, [lines, style]] of Object.entries(parts)) {
    const drawn = lines.filter((line) => line.length);
    drawCased(selectionLayer, drawn, style);
    document.querySelector(`[data-key="${key}"]`).hidden = !drawn.length;
  }
  document.querySelector('[data-key="formed"]').hidden = !formed;
  const dot = (point, style) =>
    L.circleMarker(toMap(point), { interactive: false, fillOpacity: 1, ...style }).addTo(selectionLayer);
  if (formed) {
    dot(formed, { radius: 6, color: "#fff", weight: 2, fillColor: STYLE.casing });
    textMarker(formed, "tag beside", `formed ${clock(contrails.formation_time[contrail])}`).addTo(selectionLayer);
  }
  const aircraft = aircraftAt(flight, data.frames[state.frame]);
  if (aircraft) {
    dot(aircraft, { radius: 4, color: STYLE.casing, weight: 1, fillColor: "#fff" });
    textMarker(aircraft, "tag beside", `${flightName(flight)} now`).addTo(selectionLayer);
  }
}

// Colours repeat, so the callsign is what tells flights apart. The longest contrails get theirs first.
function drawLabels() {
  labelLayer.clearLayers();
  if (!byId("show-labels").checked) return;
  const onScreen = (point) => map.latLngToContainerPoint(toMap(point));
  const view = L.bounds([75, 55], map.getSize().subtract([30, 22]));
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
      [...taken.values()].every((other) => Math.abs(other.x - spot.x) > 62 || Math.abs(other.y - spot.y) > 22);
    const point = [line[0], line.at(-1)].find((end) => isClear(onScreen(end)));
    if (!point) continue;
    taken.set(flight, onScreen(point));
    textMarker(point, "tag", flightName(flight), colourOf(contrail)).addTo(labelLayer);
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

function zoomToSelection() {
  const { contrail, flight } = state;
  const points =
    contrail < 0 ? pathOf(flight).flat() : sightingsOf(contrail).flatMap((row) => [...lineOf(row), ...traceOf(row)]);
  if (formationPlace(contrail)) points.push(formationPlace(contrail));
  if (!points.length) return;
  const bounds = L.latLngBounds(points.map(toMap)).pad(0.3);
  if (contrail >= 0 && map.getBoundsZoom(bounds) < map.getBoundsZoom(wholeGrid) + 0.5) showWholeGrid();
  else map.fitBounds(bounds, { maxZoom: 1.9, animate: false });
}

function setUpMap() {
  drawBaseMap();
  const home = element("a", { href: "#", role: "button", title: "Whole region", "aria-label": "Whole region" }, "⌂");
  L.DomEvent.disableClickPropagation(home).on(home, "click", (event) => (event.preventDefault(), showWholeGrid()));
  map.zoomControl.getContainer().append(home);
  map.on("click", ({ latlng }) => {
    const sighting = sightingAt(latlng);
    if (sighting == null) clearSelection();
    else selectContrail(sightings.contrail[sighting]);
  });
  map.on("mousemove", ({ latlng }) => byId("map").classList.toggle("over-contrail", sightingAt(latlng) != null));
  map.on("moveend", drawOverlays);
  byId("imagery-choice").hidden = !data.frames.some((_, frame) => byId(`picture-${day}-${frame}`));
  if (data.showsMasks) {
    byId("imagery").options[0].textContent = "Mask";
    byId("imagery").options[1].remove();
  }
  document.querySelector('[data-key="along-trace"]').hidden = !sightings.along_trace.includes(1);
  byId("imagery").onchange = ({ target }) => (byId("map").dataset.imagery = target.value);
  byId("show-contrails").onchange = byId("show-labels").onchange = drawOverlays;
  watch(["frame"], drawPicture);
  watch(["frame", "threshold", "contrail", "flight", ...FILTERS], drawOverlays);
}
