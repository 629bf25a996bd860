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
  watch(FILTERS, () => {
    const values = valuesOf(population.rows());
    const bars = Array.from({ length: bin(high) - bin(low) + 1 }, (_, n) => ({
      x: (bin(low) + n + 0.5) * width,
      y: 0,
    }));
    for (const value of values) bars[bin(value) - bin(low)].y++;
    const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
    const summary = `Median ${+median(values).toFixed(1)}${unit}, mean ${mean.toFixed(1)}${unit}; ${counted(values.length, "contrail")}`;
    show(values.length ? summary : "None fits the filter", [
      { data: bars, backgroundColor: SERIES_COLOURS[0], barPercentage: 0.92, categoryPercentage: 1 },
    ]);
  });
}

function addCounts() {
  const scales = { x: countAxis(""), y: axis("", { grid: { display: false }, ticks: { autoSkip: false } }) };
  const show = addFigure("charts", "From sightings to flights", "bar", { indexAxis: "y", scales });
  watch(FILTERS, () => {
    const bars = [
      ["sightings", chosen.sightings, PALE],
      ["with a flight", chosen.named.reduce((sum, row) => sum + contrails.sightings_here[row], 0)],
      ["contrails", chosen.contrails.length, PALE],
      ["with a flight", chosen.named.length],
      ["at 0.9 or more", chosen.named.filter((row) => contrails.confidence[row] >= 0.9).length],
      ["flights", chosen.flights.length, PALE],
      ["with a contrail", chosen.flightsWithContrail],
    ];
    show(
      "A contrail has a sighting in each frame that shows it",
      [{ data: bars.map((bar) => bar[1]), backgroundColor: bars.map((bar) => bar[2] ?? SERIES_COLOURS[0]) }],
      bars.map(([name, count]) => `${name}: ${thousands(count)}`),
    );
  });
}

function addPersistence() {
  const x = axis("minutes from a stretch's first sighting", { type: "linear", min: 0 });
  const show = addFigure("charts", "Persistence", "line", { scales: { x, y: axis("% still visible", { min: 0, max: 100 }) } });
  watch(FILTERS, () => {
    const { curve, median, stretches, cutOff } = survival();
    const points = [{ x: 0, y: 100 }, ...curve.map(({ minutes, share }) => ({ x: minutes, y: 100 * share }))];
    const caption = `Median ${median} of ${thousands(stretches)} watched stretches, allowing for the ${thousands(cutOff)} cut off`;
    show(stretches ? caption : "None fits the filter", [
      { data: stretches ? points : [], borderColor: SERIES_COLOURS[0], stepped: true, pointRadius: 0 },
    ]);
  });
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
  watch(FILTERS, () => {
    const rows = mappedFrames.map(shownIn);
    const named = rows.map((some) => some.filter((row) => isNamed(sightings.contrail[row])).length);
    const caption = `${counted(rows.flat().length, "sighting")} in ${counted(rows.length, "frame")}`;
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

function addLevelCounts(levelsWithContrail) {
  const levels = wholeRange(levelsWithContrail[0], levelsWithContrail.at(-1), 10);
  const scales = { x: categoryAxis("pressure altitude"), y: countAxis("contrails with a flight") };
  const show = addFigure("charts", "Flight level", "bar", { scales });
  watch(FILTERS, () => {
    const flown = chosen.named.map((row) => cruiseLevel(contrails.flight_level[row]));
    const counts = levels.map((level) => flown.filter((it) => it === level).length);
    show("Of the aircraft that made them", [{ data: counts, backgroundColor: SERIES_COLOURS[0] }], levels.map(levelName));
  });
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
      "Skill by flight level",
      "line",
      axis("flight level", { offset: true }),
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
  const named = { noun: "contrails with a flight", rows: () => chosen.named };
  const scaled = (name, factor) => (row) => (contrails[name][row] == null ? null : contrails[name][row] * factor);
  if (data.isAttributed) addCounts();
  addFrameCounts();
  const age = scaled("age_at_first_sight_s", 1 / 60);
  addHistogram("Age at first sight", " min", "minutes after the aircraft passed", age, 5, named);
  if (data.lives.flying.length) addPersistence();
  else {
    const cadenceMinutes = Math.round(median(data.frames.slice(1).map((time, n) => time - data.frames[n])) / 60) || 10;
    const minutes = (row) => unlessMissing(Math.round)(scaled("lifetime_s", 1 / 60)(row));
    const all = { noun: "contrails", rows: () => chosen.contrails };
    addHistogram("Time followed", " min", "minutes from the first sighting to the last", minutes, cadenceMinutes, all);
  }
  const levels = [...new Set(contrails.flight_level.map(cruiseLevel))].filter((it) => it != null).sort((a, b) => a - b);
  const height = scaled("formation_altitude_m", 0.001);
  if (levels.length) addLevelCounts(levels);
  else addHistogram("Formation altitude", " km", "geometric height (km)", height, 0.25, named);
  const humidity = scaled("formation_rhi", 100);
  addHistogram("Humidity at formation", " %", "corrected relative humidity over ice (%)", humidity, 5, named);

  byId("levels").hidden = !hasFlying;
  watch(FILTERS, () => {
    showLevelsAndHours(chosen.cells, `share-by-level-and-hour-${day}.csv`);
    byId("share-of-all").hidden = !chosen.isAll;
    byId("share-is-low").hidden = !state.confidence;
  });
  if (overview.days.length) setUpDays(overview.days, (it) => daysInFile.includes(it.day) && `?day=${it.day}`);
  if (overview.validation) addValidation(overview.validation);
}
