// A bar for each day from the first to the last, and the same figures as a table.

const STATE_COLOURS = { poor: "#e69f00", provisional: "#8cc3e6" };
const dayWarming = (it) => terajoulesOf(it.share?.energy_forcing_j);
const dayWatched = (it) => it.share?.watched_km ?? null;

function addTrend(title, caption, unit, read) {
  const values = days.map(read);
  if (values.every((value) => value == null)) return;
  const show = addFigure("trend-charts", title, "bar", {
    scales: { x: categoryAxis(""), y: axis(unit, { beginAtZero: true, ticks: { maxTicksLimit: 6 } }) },
    plugins: { tooltip: { callbacks: { footer: ([{ dataIndex }]) => days[dataIndex].state } } },
    interaction: { mode: "index", intersect: false },
  });
  const backgroundColor = days.map((it) => STATE_COLOURS[it.state] ?? SERIES_COLOURS[0]);
  const bars = { data: values, backgroundColor, maxBarThickness: 60, categoryPercentage: 1 };
  show(
    caption,
    [bars],
    days.map((it) => it.day),
  );
}

function setUpTrends() {
  const inPerCent = (it) => (dayShare(it) == null ? null : 100 * dayShare(it));
  addTrend("Contrail share", "The part of the watched distance that left a contrail", "%", inPerCent);
  addTrend("Warming by the flights", "Over the contrails' visible life only; positive warms", "TJ", dayWarming);
  if (days.some(countOf("contrails")))
    addTrend("Contrails", "One that is seen across midnight counts on both days", "contrails", countOf("contrails"));
  else addTrend("Sightings", "Each is one contrail in one frame", "sightings", countOf("detections"));
  addTrend("Watched distance", "Flying of which it can be told whether it left a contrail", "km", dayWatched);
}

function setUpDayTable() {
  const count = (title, name, read = countOf(name)) => ({ title, name, read, format: wholeNumber });
  const ofFlights = (title, name) => count(title, name, (it) => (it.hasFlights ? it.counts[name] : null));
  const bound = (name) => ({ name, read: (it) => it.share?.[name] ?? null });
  const dayLink = (name, it) => (it.hasPage ? element("a", { href: pageOf(name) }, name) : name);
  const columns = [
    { title: "Day", name: "date", read: (it) => it.day, format: dayLink },
    { title: "State", name: "state", read: (it) => it.state },
    count("Frames", "frames"),
    count("Sightings", "detections"),
    count("Contrails", "contrails"),
    ofFlights("With a flight", "contrails_named"),
    ofFlights("Flights", "flights"),
    ofFlights("Flights with a contrail", "flights_named"),
    distanceColumn("Watched", "watched_km", dayWatched),
    { title: "Contrail share", name: "contrail_share", read: dayShare, format: perCent },
    bound("contrail_share_low"),
    bound("contrail_share_high"),
    warmingColumn(dayWarming),
    { title: "Reason", name: "reason", read: (it) => it.reason || null },
  ];
  sortableTable("day-table", { columns, everyRow: days, fileName: "days.csv", sortBy: ["Day"] }).list(days);
}
