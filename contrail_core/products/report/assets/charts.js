// The figures of a day's page.

function addHistogram(title, unit, axisTitle, read, leastWidth, population) {
  const valuesOf = (rows) => rows.map(read).filter((value) => value != null);
  const all = valuesOf(allContrails);
  if (!all.length) return;
  const [low, high] = [Math.min, Math.max].map((pick) => all.reduce((a, b) => pick(a, b)));
  const width = leastWidth * Math.ceil((high - low) / leastWidth / 30 || 1);
  const bin = (value) => Math.floor(value / width + 1e-6);
  const x = axis(axisTitle, {
    type: "linear",
    offset: false,
    min: bin(low) * width,
    max: (bin(high) + 1) * width,
    grid: { display: false },
  });
  const range = ([{ raw }]) => `${+(raw.x - width / 2).toFixed(2)} to ${+(raw.x + width / 2).toFixed(2)}${unit}`;
  const show = addFigure("charts", title, "bar", {
    scales: { x, y: countAxis(population.noun) },
    plugins: { tooltip: { callbacks: { title: range } } },
  });
  watch(["threshold"], () => {
    const values = valuesOf(population.rows());
    const bars = Array.from({ length: bin(high) - bin(low) + 1 }, (_, n) => ({
      x: (bin(low) + n + 0.5) * width,
      y: 0,
    }));
    for (const value of values) bars[bin(value) - bin(low)].y++;
    const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
    const summary = `Median ${+median(values).toFixed(1)}${unit}, mean ${mean.toFixed(1)}${unit}; ${counted(values.length, "contrail")}`;
    show(values.length ? summary : "None at this confidence", [
      { data: bars, backgroundColor: SERIES_COLOURS[0], barPercentage: 0.92, categoryPercentage: 1 },
    ]);
  });
}

function addCounts() {
  const titles = {
    detections: "sightings",
    detections_named: "with a flight",
    detections_confident: "at 0.9 or more",
    contrails: "contrails",
    contrails_named: "with a flight",
    flights: "flights",
    flights_named: "with a contrail",
  };
  const scales = { x: countAxis(""), y: axis("", { grid: { display: false }, ticks: { autoSkip: false } }) };
  const show = addFigure("charts", "From sightings to flights", "bar", { indexAxis: "y", scales });
  const names = Object.keys(titles);
  const backgroundColor = names.map((name) => (name.includes("_") ? SERIES_COLOURS[0] : PALE));
  show(
    "The rows of the store's tables, wherever the slider stands",
    [{ data: names.map((name) => data.counts[name]), backgroundColor }],
    names.map((name) => `${titles[name]}: ${thousands(data.counts[name])}`),
  );
}

const stacked = (xTitle, yTitle) => ({
  scales: {
    x: categoryAxis(xTitle, { stacked: true }),
    y: countAxis(yTitle, { stacked: true }),
  },
  plugins: data.isAttributed ? withLegend : {},
});

function namedAndNot(named, all) {
  const rest = all.map((count, n) => (count == null ? null : count - named[n]));
  if (!data.isAttributed) return [{ data: all, backgroundColor: SERIES_COLOURS[0] }];
  return [
    { label: "with a flight", data: named, backgroundColor: SERIES_COLOURS[0] },
    { label: "no flight named", data: rest, backgroundColor: PALE },
  ];
}

function addFrameCounts() {
  const show = addFigure("charts", "Sightings per frame", "bar", stacked("UTC", "sightings"));
  watch(["threshold"], () => {
    const rows = mappedFrames.map(sightingsIn);
    const named = rows.map((some) => some.filter((row) => isNamed(sightings.contrail[row])).length);
    const caption = `${counted(sightings.frame.length, "sighting")} in ${counted(rows.length, "frame")}`;
    show(
      caption,
      namedAndNot(
        named,
        rows.map((some) => some.length),
      ),
      mappedFrames.map((frame) => clock(data.frames[frame])),
    );
  });
}

function addLevelCounts() {
  const levels = wholeRange(levelsFlown[0], levelsFlown.at(-1), 10);
  const scales = { x: categoryAxis("pressure altitude"), y: countAxis("contrails with a flight") };
  const show = addFigure("charts", "Flight level", "bar", { scales });
  watch(["threshold"], () => {
    const flown = allContrails.filter(isNamed).map((row) => cruiseLevel(contrails.flight_level[row]));
    const counts = levels.map((level) => flown.filter((it) => it === level).length);
    show("Of the aircraft that made them", [{ data: counts, backgroundColor: SERIES_COLOURS[0] }], levels.map(levelName));
  });
}

function addDayCounts(days) {
  const column = (name) => days.map((it) => it.counts?.[name] ?? null);
  const [name, noun] = column("contrails").some(Boolean) ? ["contrails", "contrails"] : ["detections", "sightings"];
  const show = addFigure("day-chart", `Daily ${noun}`, "bar", stacked("", noun));
  show(
    "Hatching marks a day without a result. A contrail that is seen across midnight counts on both days",
    namedAndNot(column(`${name}_named`), column(name)),
    days.map((it) => it.day),
  );
  const counts = Object.keys(data.counts).map((name) => ({ name, read: (it) => it.counts?.[name] }));
  const others = ["gaps", "state", "reason"].map((name) => ({ name, read: (it) => it[name] }));
  const columns = [{ name: "date", read: (it) => it.day }, ...counts, ...others];
  byId("days").querySelector(".download").onclick = () => downloadCsv("days.csv", columns, days);
}

function series(label, points, n) {
  const colour = SERIES_COLOURS[n % SERIES_COLOURS.length];
  const pointStyle = SERIES_MARKERS[n % SERIES_MARKERS.length];
  return {
    label,
    data: points,
    borderColor: colour,
    backgroundColor: colour,
    borderWidth: 1.5,
    pointStyle,
    pointRadius: 4,
    showLine: true,
  };
}

function addValidation({ models, byAltitude, byHumidity, curve }) {
  const distinct = (rows, name) => [...new Set(rows.map((row) => row[name]))];
  const add = (title, type, x, y) =>
    addFigure("validation-charts", title, type, { scales: { x, y }, plugins: withLegend });
  const names = distinct(models, "model");
  const byBand = (rows, model, read) =>
    distinct(rows, "band").map(
      (band) => rows.filter((row) => row.model === model && row.band === band).map(read)[0] ?? null,
    );
  if (byAltitude.length) {
    const lines = names.map((model, n) =>
      series(
        model,
        byBand(byAltitude, model, (row) => row.equitable_threat_score),
        n,
      ),
    );
    const show = add(
      "Skill by altitude",
      "line",
      axis("altitude (km)", { offset: true }),
      axis("equitable threat score", { beginAtZero: true }),
    );
    show("0 is no better than chance, 1 is perfect", lines, distinct(byAltitude, "band"));
  }
  if (byHumidity.length) {
    const percent = (other) => (row) => (row.stretches ? (100 * (row.hits + row[other])) / row.stretches : null);
    const lines = names.map((model, n) => series(model, byBand(byHumidity, model, percent("false_alarms")), n));
    const seen = {
      type: "bar",
      label: "Seen",
      data: byBand(byHumidity, names[0], percent("misses")),
      backgroundColor: PALE,
      pointStyle: "rect",
    };
    const show = add(
      "Contrails by humidity",
      "line",
      axis("humidity over ice (%)", { offset: true }),
      axis("% of stretches", { beginAtZero: true }),
    );
    show("Predicted (lines) and seen (bars)", [...lines, seen], distinct(byHumidity, "band"));
  }
  if (!curve.length) return;
  const lines = distinct(curve, "humidity").map((kind, n) => {
    const points = curve
      .filter((row) => row.humidity === kind)
      .map((row) => ({ x: 100 * row.rhi_threshold, y: row.equitable_threat_score }));
    return series(`${kind} humidity`, points, n + 1);
  });
  const show = add(
    "Skill by humidity threshold",
    "scatter",
    axis("threshold of humidity over ice (%)"),
    axis("equitable threat score"),
  );
  show("If a contrail is predicted above this humidity", lines);
}

function setUpCharts() {
  const named = { noun: "contrails with a flight", rows: () => allContrails.filter(isNamed) };
  const followed =
    data.isAttributed && allContrails.some(isNamed) ? named : { noun: "contrails", rows: () => allContrails };
  const scaled = (name, factor) => (row) => (contrails[name][row] == null ? null : contrails[name][row] * factor);
  const cadenceMinutes = Math.round(median(data.frames.slice(1).map((time, n) => time - data.frames[n])) / 60) || 10;
  if (data.isAttributed) addCounts();
  addFrameCounts();
  addHistogram(
    "Age at first sight",
    " min",
    "minutes after the aircraft passed",
    scaled("age_at_first_sight_s", 1 / 60),
    5,
    named,
  );
  const lifetime = (row) => (contrails.lifetime_s[row] == null ? null : Math.round(contrails.lifetime_s[row] / 60));
  addHistogram(
    "Persistence",
    " min",
    "minutes from the first sighting to the last",
    lifetime,
    cadenceMinutes,
    followed,
  );
  if (levelsFlown.length) addLevelCounts();
  else
    addHistogram("Formation altitude", " km", "geometric height (km)", scaled("formation_altitude_m", 0.001), 0.25, named);
  addHistogram(
    "Humidity at formation",
    " %",
    "corrected relative humidity over ice (%)",
    scaled("formation_rhi", 100),
    5,
    named,
  );
  const { days, validation } = overview;
  showLevelsAndHours(JSON.parse(byId(`shares-${day}`).textContent), `share-by-level-and-hour-${day}.csv`);
  if (days.length) addDayCounts(days);
  if (validation) addValidation(validation);
}
