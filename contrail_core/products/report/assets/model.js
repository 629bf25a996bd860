// One day's tables (see payload.py).

const overview = JSON.parse(byId("overview").textContent);
const daysInFile = [...document.querySelectorAll("header")].map((header) => header.dataset.day);
const askedDay = new URLSearchParams(location.search).get("day");
const day = daysInFile.includes(askedDay) ? askedDay : daysInFile[0];
for (const part of document.querySelectorAll("[data-day]")) part.hidden = part.dataset.day !== day;
const header = document.querySelector("header:not([hidden])");
const span = header.querySelector(".span").textContent;
const data = await unpack(byId(`tables-${day}`).textContent);
const { contrails, flights, flying, sightings, grid } = data;
const hasFlying = flying.flight.length > 0;

// Gives a function from a row to its line's points: [x, y] in pixels of the grid, and for paths the time.
function lineReader(packed) {
  if (!packed) return () => [];
  const { lengths, text, dimensions } = packed;
  const starts = new Uint32Array(lengths.length + 1);
  lengths.forEach((length, row) => (starts[row + 1] = starts[row] + length));
  let at;
  function readStep() {
    let [bits, shift, code] = [0, 0, 32];
    for (; code >= 32; shift += 5) {
      code = text.charCodeAt(at++) - 63;
      bits |= (code & 31) << shift;
    }
    return bits & 1 ? ~(bits >>> 1) : bits >>> 1;
  }
  return (row) => {
    const points = [];
    let [x, y, time] = [0, 0, 0];
    for (at = starts[row]; at < starts[row + 1];) {
      x += readStep();
      y += readStep();
      if (dimensions === 3) time += readStep();
      points.push([x / grid.stepsPerPixel, y / grid.stepsPerPixel, time]);
    }
    return points;
  };
}

function rowsBy(column) {
  const groups = [];
  column.forEach((key, row) => key >= 0 && (groups[key] ??= []).push(row));
  return (key) => groups[key] ?? [];
}

const lineOf = lineReader(sightings.line);
const traceOf = lineReader(sightings.trace);
const outlineOf = lineReader(sightings.outline);
const runnerUpTraceOf = lineReader(contrails.runner_up_trace);
const pathPiece = lineReader(data.paths.line);
const sightingsIn = rowsBy(sightings.frame);
const sightingsOf = rowsBy(sightings.contrail);
const contrailsOf = rowsBy(contrails.flight);
const runnerUpFor = rowsBy(contrails.runner_up);
const pathPiecesOf = rowsBy(data.paths.flight);
const pathOf = (flight) =>
  pathPiecesOf(flight)
    .map(pathPiece)
    .filter((piece) => piece.length);
const pictureOf = (frame) => byId(`picture-${day}-${frame}`)?.textContent;
const formationPlace = (contrail) =>
  contrails.formation_x[contrail] == null ? null : [contrails.formation_x[contrail], contrails.formation_y[contrail]];
const allContrails = contrails.contrail_id.map((_, row) => row);
// The page also knows flights that are only a contrail's runner-up. They follow the store's rows, and are not listed.
const listedFlights = wholeRange(0, data.counts.flights - 1);

const isNamed = (contrail) => contrails.flight[contrail] >= 0;
const flightName = (flight) => nameOf(rowOf(flights, flight));
const isoTime = (seconds) => new Date(data.startMs + seconds * 1000).toISOString();
const clock = unlessMissing((seconds) => isoTime(seconds).slice(11, 16));
const dayAndClock = unlessMissing((seconds) => isoTime(seconds).slice(0, 16).replace("T", " "));

function colourOf(contrail) {
  const palette = data.colours.flights;
  if (!data.isAttributed) return palette[data.isTracked ? contrail % palette.length : 0];
  return isNamed(contrail) ? palette[flights.colour[contrails.flight[contrail]]] : data.colours.unattributed;
}

function distanceToLine([x, y], line) {
  const points = line.map((point) => L.point(point[0], point[1]));
  return Math.min(...points.slice(1).map((end, n) => L.LineUtil.pointToSegmentDistance(L.point(x, y), points[n], end)));
}

function pointAlong(line, share) {
  const lengths = line.slice(1).map(([x, y], n) => Math.hypot(x - line[n][0], y - line[n][1]));
  let left = share * lengths.reduce((sum, length) => sum + length, 0);
  let n = 0;
  while (n < lengths.length - 1 && left > lengths[n]) left -= lengths[n++];
  return [0, 1].map((axis) => line[n][axis] + ((line[n + 1][axis] - line[n][axis]) * left) / (lengths[n] || 1));
}
