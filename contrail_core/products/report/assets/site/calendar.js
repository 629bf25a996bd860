// The calendar, newest month first, and the days that are not good with their reasons.

const { days, sharding } = JSON.parse(byId("overview").textContent);
const pageOf = (day) => `days/${day}.html`;
const dayByName = new Map(days.map((it) => [it.day, it]));
const briefly = new Intl.NumberFormat("en", { notation: "compact" }).format;
const monthName = new Intl.DateTimeFormat("en", { month: "long", year: "numeric", timeZone: "UTC" }).format;

// What a day's cell shows: the most telling figure that the store has.
const measure = days.some((it) => dayShare(it) != null)
  ? { name: "contrail share", read: dayShare, format: fixed(0, "%", 100) }
  : days.some(countOf("contrails"))
    ? { name: "number of contrails", read: countOf("contrails"), format: briefly }
    : { name: "number of sightings", read: countOf("detections"), format: briefly };

function dayCell(name, highest) {
  const [it, number] = [dayByName.get(name), String(+name.slice(8))];
  if (!it) return element("span", { class: "day outside" }, number);
  const title = `${name}: ${joined([it.state, it.reason], ". ")}`;
  const attributes = { class: `day ${it.state}`, title, "aria-label": title, "data-day": name };
  const value = measure.read(it);
  if (!it.hasPage) return element("span", attributes, number);
  if (value != null && it.state !== "poor") attributes.style = shading(value / highest);
  const figure = element("strong", {}, value == null ? "–" : measure.format(value));
  return element("a", { ...attributes, href: pageOf(name) }, number, figure);
}

function monthCard(month, highest) {
  const first = new Date(`${month}-01`);
  const length = new Date(Date.UTC(first.getUTCFullYear(), first.getUTCMonth() + 1, 0)).getUTCDate();
  const cells = wholeRange(1, length).map((n) => dayCell(`${month}-${String(n).padStart(2, "0")}`, highest));
  cells[0].style.gridColumnStart = first.getUTCDay() || 7;
  const weekdays = ["Mo", "Tu", "We", "Th", "Fr", "Sa", "Su"].map((name) => quiet(name));
  return element("div", { class: "month card" }, element("h3", {}, monthName(first)), element("div", {}, weekdays, cells));
}

function attentionCard() {
  const byReason = new Map();
  for (const it of days.filter(({ state, isPartial }) => state !== "good" || isPartial).reverse()) {
    const text = joined([it.state, it.reason], ". ");
    byReason.set(text, [...(byReason.get(text) ?? []), it.day]);
  }
  const item = ([text, names]) => element("li", {}, element("strong", {}, nameDays(names)), `: ${text}`);
  return element(
    "div",
    { id: "attention", class: "card text" },
    element("h3", {}, byReason.size ? "Days that need attention" : "No day needs attention"),
    element("ul", {}, [...byReason].map(item)),
    byReason.size > 0 && quiet("contrail status says what to run to mend them.", "p"),
  );
}

function setUpCalendar() {
  const highest = Math.max(0, ...days.filter((it) => it.state !== "poor").map(measure.read));
  const months = [...new Set(days.map((it) => it.day.slice(0, 7)))].reverse();
  byId("calendar-note").textContent = `Each day shows its ${measure.name}, darker where it is higher unless the day is poor, and opens its page.`;
  byId("months").append(...months.map((month) => monthCard(month, highest)), attentionCard());
}
