// One small picture for each frame of a contrail: what was seen, and the flight's advected trace beside it.

const STILL = { width: 228, height: 170 };

function extentOf(rows) {
  return L.bounds(rows.flatMap((row) => [...lineOf(row), ...traceOf(row)]).map(([x, y]) => L.point(x, y)));
}

function offsetKm(row) {
  const [line, trace] = [lineOf(row), traceOf(row)];
  return line.length && trace.length ? distanceToLine(pointAlong(line, 0.5), trace) * grid.stepKm : null;
}

function drawStill(canvas, rows, scale, picture) {
  const context = canvas.getContext("2d");
  const centre = extentOf(rows).getCenter();
  context.setTransform(scale, 0, 0, scale, STILL.width / 2 - centre.x * scale, STILL.height / 2 - centre.y * scale);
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
    draw(traceOf(row), STYLE.casing, 7, [0.1, 9]);
    draw(traceOf(row), STYLE.trace, 4.5, [0.1, 9]);
  }
}

function still(frame, rows, scale) {
  const canvas = element("canvas", STILL);
  drawStill(canvas, rows, scale);
  if (pictureOf(frame)) {
    const picture = Object.assign(new Image(), { src: pictureOf(frame) });
    picture.onload = () => drawStill(canvas, rows, scale, picture);
  }
  const longest = rows.reduce((a, b) => (sightings.length_km[b] > sightings.length_km[a] ? b : a));
  const age = fixed(0, " min old", 1 / 60)(sightings.age_s[longest]);
  return button(
    () => update({ frame }),
    { "data-frame": frame },
    canvas,
    element("span", {}, element("strong", {}, clock(data.frames[frame])), age && ` ${age}`),
    quiet(fixed(1, " km off trace")(offsetKm(longest)) ?? fixed(0, " km long")(sightings.length_km[longest])),
  );
}

function filmstrip(contrail) {
  const byFrame = new Map();
  for (const row of sightingsOf(contrail).filter((sighting) => lineOf(sighting).length)) {
    byFrame.set(sightings.frame[row], [...(byFrame.get(sightings.frame[row]) ?? []), row]);
  }
  const sizes = [...byFrame.values()].map((rows) => extentOf(rows).getSize());
  const scale = 0.85 * Math.min(8, ...sizes.flatMap(({ x, y }) => [STILL.width / x, STILL.height / y]));
  return element("div", { class: "filmstrip" }, [...byFrame].map(([frame, rows]) => still(frame, rows, scale)));
}
