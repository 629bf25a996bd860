// A bar for each day from the first to the last, and the same figures as a table.

const STATE_COLOURS = { poor: "#e69f00", provisional: "#8cc3e6" };
const countOf = (name) => (it) => it.counts?.[name] ?? null;
const shareFigure = (name, factor = 1) => (it) => (it.share?.[name] == null ? null : it.share[name] * factor);
const dayShare = shareFigure("contrail_share");

// `range` gives the two ends of a thin bar, and `detail` the words of a day's tooltip.
function addTrend(days, { title, caption, unit, read, range, detail = () => null }) {
  const values = days.map(read);
  if (values.every((value) => value == null)) return;
  const footer = ([{ dataIndex }]) => [detail(days[dataIndex]), days[dataIndex].state].filter(Boolean);
  const show = addFigure("trend-charts", title, "bar", {
    scales: { x: categoryAxis(""), y: axis(unit, { beginAtZero: true, ticks: { maxTicksLimit: 6 } }) },
    plugins: { tooltip: { filter: ({ datasetIndex }) => !datasetIndex, callbacks: { footer } } },
    interaction: { mode: "index", intersect: false },
  });
  const backgroundColor = days.map((it) => STATE_COLOURS[it.state] ?? SERIES_COLOURS[0]);
  const bars = [{ data: values, backgroundColor, maxBarThickness: 60, categoryPercentage: 1, order: 1 }];
  const ends = (it) => (range[0](it) == null ? null : range.map((end) => end(it)));
  if (range) bars.push({ data: days.map(ends), backgroundColor: "#17212b", maxBarThickness: 2, barPercentage: 0.3 });
  show(
    caption,
    bars.map((it) => ({ ...it, grouped: false })),
    days.map((it) => it.day),
  );
}

function addTrends(days) {
  const between = (start, factor) => ["low", "high"].map((end) => shareFigure(start.replace("*", end), factor));
  const trends = [
    {
      title: "Contrail share",
      caption: "The part of the watched distance that left a contrail, with its 95 % interval",
      unit: "%",
      read: shareFigure("contrail_share", 100),
      range: between("contrail_share_*", 100),
    },
    {
      title: "Warming by the flights",
      caption: "Over the contrails' visible life only. Where the line of its range spans zero, the sign is not known",
      unit: "TJ",
      read: shareFigure("energy_forcing_j", 1e-12),
      range: between("energy_forcing_*_j", 1e-12),
      detail: (it) => describeWarming(it.share),
    },
    days.some(countOf("contrails"))
      ? { title: "Contrails", caption: "One that is seen across midnight counts on both days", read: countOf("contrails") }
      : { title: "Sightings", caption: "Each is one contrail in one frame", read: countOf("detections") },
    {
      title: "Watched distance",
      caption: "Flying that could have been found either with a contrail or clear",
      unit: "km",
      read: shareFigure("watched_km"),
    },
  ];
  for (const trend of trends) addTrend(days, trend);
}

// `pageFor` gives the address of a day's map, if it has one.
function setUpDays(days, pageFor) {
  const count = (title, name, read = countOf(name)) => ({ title, name, read, format: wholeNumber });
  const ofFlights = (title, name) => count(title, name, (it) => (it.hasFlights ? it.counts[name] : null));
  const dayLink = (name, it) => (pageFor(it) ? element("a", { href: pageFor(it) }, name) : name);
  const stateOf = (name, it) =>
    name === "good" && !it.isPartial ? name : [element("span", { class: "alert" }, name), ": ", it.reason];
  const columns = [
    { title: "Day", name: "date", read: (it) => it.day, format: dayLink, ascending: false },
    { title: "State", name: "state", class: "state", read: (it) => it.state, format: stateOf },
    { name: "reason", read: (it) => it.reason || null },
    count("Frames", "frames"),
    count(null, "detections"),
    count("Contrails", "contrails"),
    ofFlights("With a flight", "contrails_named"),
    ofFlights("Flights", "flights"),
    ofFlights(null, "flights_named"),
    distanceColumn("Watched", "watched_km", shareFigure("watched_km")),
    { title: "Contrail share", name: "contrail_share", read: dayShare, format: perCent },
    ...["contrail_share_low", "contrail_share_high"].map((name) => ({ name, read: shareFigure(name) })),
    ...warmingColumns((it) => it.share),
  ];
  sortableTable("day-table", { columns, everyRow: days, rows: () => days, fileName: () => "days.csv", sortBy: ["date"] });
  addTrends(days);
}
