// One strip for each frame of a contrail: what was seen, and the flight's advected trace beside it.
// All strips share one scale, and are turned so that the contrail lies level.

const STRIP = { width: 540, height: 84 }; // canvas pixels, about two to a pixel of the screen

const longestOf = (rows) => rows.reduce((a, b) => (sightings.length_km[b] > sightings.length_km[a] ? b : a));

const describeWidth = (row) => fixed(1, " km wide")(sightings.corrected_width_km[row]) ?? "width not resolved";

function offsetKm(row) {
  const [line, trace] = [lineOf(row), traceOf(row)];
  return line.length && trace.length ? distanceToLine(pointAlong(line, 0.5), trace) * grid.stepKm : null;
}

// The turn that lays a line level, within a quarter turn of the given one so that the strips do not flip.
function levellingTurn(line, near = 0) {
  const turn = -Math.atan2(line.at(-1)[1] - line[0][1], line.at(-1)[0] - line[0][0]);
  return turn - Math.PI * Math.round((turn - near) / Math.PI);
}

function turnedExtent(rows, turn) {
  const [cos, sin] = [Math.cos(turn), Math.sin(turn)];
  const points = rows.flatMap((row) => [...lineOf(row), ...traceOf(row)]);
  return L.bounds(points.map(([x, y]) => L.point(x * cos - y * sin, x * sin + y * cos)));
}

function drawStrip(canvas, { rows, turn, extent }, scale, picture) {
  const context = canvas.getContext("2d");
  const centre = extent.getCenter();
  context.setTransform(scale, 0, 0, scale, STRIP.width / 2 - centre.x * scale, STRIP.height / 2 - centre.y * scale);
  context.rotate(turn);
  if (picture) context.drawImage(picture, -0.5, -0.5, grid.width, grid.height);
  context.lineCap = context.lineJoin = "round";
  const draw = (line, colour, width, dashes = []) => {
    context.beginPath();
    for (const [x, y] of line) context.lineTo(x, y);
    context.setLineDash(dashes.map((length) => length / scale));
    Object.assign(context, { strokeStyle: colour, lineWidth: width / scale }).stroke();
  };
  for (const row of rows) {
    draw(lineOf(row), STYLE.casing, 5);
    draw(lineOf(row), STYLE.seen, 2.5);
    draw(traceOf(row), STYLE.casing, 8, [0.1, 13]);
    draw(traceOf(row), STYLE.trace, 5.5, [0.1, 13]);
  }
}

function strip(view, scale) {
  const { frame, rows } = view;
  const canvas = element("canvas", STRIP);
  drawStrip(canvas, view, scale);
  if (pictureOf(frame)) {
    const picture = Object.assign(new Image(), { src: pictureOf(frame) });
    picture.onload = () => drawStrip(canvas, view, scale, picture);
  }
  const row = longestOf(rows);
  const caption = element(
    "span",
    {},
    element("strong", {}, clock(data.frames[frame])),
    quiet(fixed(0, " min old", 1 / 60)(sightings.age_s[row]) ?? fixed(0, " km long")(sightings.length_km[row])),
    quiet(fixed(1, " km apart")(offsetKm(row)) ?? describeWidth(row)),
    rows.some((it) => sightings.along_trace[it]) && quiet("along the trace"),
  );
  return button(() => choose({ time: frame }, "time"), { "data-frame": frame }, caption, canvas);
}

function filmstrip(contrail) {
  const drawable = sightingsOf(contrail).filter((row) => lineOf(row).length);
  let turn = 0;
  const views = [...new Set(drawable.map((row) => sightings.frame[row]))].map((frame) => {
    const rows = drawable.filter((row) => sightings.frame[row] === frame);
    turn = levellingTurn(lineOf(longestOf(rows)), turn);
    return { frame, rows, turn, extent: turnedExtent(rows, turn) };
  });
  const sizes = views.map(({ extent }) => extent.getSize());
  const scale = Math.min(10, ...sizes.flatMap(({ x, y }) => [(0.92 * STRIP.width) / x, (0.8 * STRIP.height) / y]));
  return element(
    "div",
    { class: "filmstrip" },
    views.map((view) => strip(view, scale)),
  );
}
