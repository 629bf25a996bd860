// A flight over all days (see site/flights.py). Shards come as scripts, since a page from a disk may fetch nothing.

const MOST_ANSWERS = 400; // a daily flight's year
const TYPING_PAUSE_MS = 200;
const heldDays = days.filter((it) => it.hasPage).map((it) => it.day);
const packedParts = new Map();
window.addFlights = (day, shard, packed) => packedParts.set(`${day} ${shard}`, packed);

function shardOf(key) {
  const letters = [...key].slice(0, sharding.prefixLetters);
  return letters.reduce((shard, letter) => (31 * shard + letter.codePointAt(0)) % sharding.shards, 0);
}

const loadScript = (src) =>
  new Promise((done) => document.head.append(element("script", { src, onload: done, onerror: done })));

// The shard's flights on each day that could be read, newest first.
async function readShard(shard) {
  const months = new Set(heldDays.map((day) => day.slice(0, 7)));
  await Promise.all([...months].map((month) => loadScript(`search/${month}/${shard}.js`)));
  const read = async (day) => {
    const packed = packedParts.get(`${day} ${shard}`);
    packedParts.delete(`${day} ${shard}`);
    return packed && { day, flights: await unpack(packed) };
  };
  return (await Promise.all(heldDays.map(read))).filter(Boolean).reverse();
}

let latestShard = {}; // only one is kept, since a year's is tens of megabytes once unpacked
function shardFor(query) {
  const shard = shardOf(query);
  if (latestShard.shard !== shard) latestShard = { shard, parts: readShard(shard) };
  return latestShard.parts;
}

function flightsWhere(parts, fits) {
  const found = [];
  for (const { day, flights } of parts) {
    flights.keys ??= [flights.callsign.map(searchKey), flights.icao24.map(searchKey)];
    const [callsigns, addresses] = flights.keys;
    callsigns.forEach((callsign, row) => (fits(callsign) || fits(addresses[row])) && found.push({ day, flights, row }));
  }
  return found;
}

const nameOfFound = ({ flights, row }) => flights.callsign[row] || flights.icao24[row];
const leftContrail = ({ flights, row }) => flights.contrails[row] > 0;

function answerRow(found) {
  const { day, flights, row } = found;
  const facts = [flights.icao24[row], flights.aircraft_type[row], flights.started[row] && `from ${flights.started[row]}`];
  return element(
    "div",
    {},
    element("a", { href: flightLink(pageOf(day), nameOfFound(found)) }, `${nameOfFound(found)} on ${day}`),
    quiet(` ${joined([...facts, levelName(flights.flight_level[row])], " · ") ?? ""}`),
    element("p", {}, verdict(flights, row, flights.contrails[row], flights.confidence[row])),
  );
}

function describeCoverage(parts) {
  const read = new Set(parts.map(({ day }) => day));
  const named = (fits, before, after = "") => {
    const some = days.filter(fits).map((it) => it.day);
    return some.length && `${before} ${nameDays(some)}${after}.`;
  };
  const text = sentences([
    named((it) => read.has(it.day) && it.hasFlights, "This answer covers") || "This answer covers no day.",
    named((it) => read.has(it.day) && it.hasFlights && !it.isWhole, "Only some hours were run on"),
    named((it) => read.has(it.day) && it.hasFlights && it.state === "poor", "The result is poor on"),
    named((it) => it.hasPage && !it.hasFlights, "No traffic was given for"),
    named((it) => !it.hasPage, "There is no result for"),
    named((it) => it.hasPage && !read.has(it.day), "The search's files lack", ": copy the whole site, or delete those pages and write it again"),
  ]);
  return element("p", { class: "coverage" }, text);
}

// The names that share the longest beginning with one that was not found.
function nearestNames(parts, query) {
  for (let letters = query.length - 1; letters >= sharding.prefixLetters; letters--) {
    const beginning = query.slice(0, letters);
    const near = flightsWhere(parts, (key) => key.startsWith(beginning));
    if (near.length) return `The nearest are ${[...new Set(near.map(nameOfFound))].sort().slice(0, 5).join(", ")}.`;
  }
  return `Give a whole callsign or address, or at least its first ${sharding.prefixLetters} characters.`;
}

function describeFound(found) {
  const withContrail = found.filter(leftContrail);
  const dayCount = new Set(found.map(({ day }) => day)).size;
  return `${counted(found.length, "flight")} on ${counted(dayCount, "day")}; ${thousands(withContrail.length)} with a contrail.`;
}

async function showAnswers() {
  const typed = byId("search").value.trim();
  const query = searchKey(typed);
  if (!query) return byId("answers").replaceChildren();
  byId("answers").replaceChildren(quiet("Searching…", "p"));
  const parts = await shardFor(query);
  if (typed !== byId("search").value.trim()) return;
  let found = flightsWhere(parts, (key) => key === query);
  if (!found.length && query.length >= sharding.prefixLetters)
    found = flightsWhere(parts, (key) => key.startsWith(query));
  found.sort((a, b) => leftContrail(b) - leftContrail(a));
  const summary = found.length ? describeFound(found) : `No flight in view matches “${typed}”. ${nearestNames(parts, query)}`;
  byId("answers").replaceChildren(
    element("p", {}, element("strong", {}, summary)),
    describeCoverage(parts),
    ...found.slice(0, MOST_ANSWERS).map(answerRow),
    ...(found.length > MOST_ANSWERS ? [quiet(`and ${thousands(found.length - MOST_ANSWERS)} more`, "p")] : []),
  );
}

function setUpSearch() {
  let timer;
  byId("search").oninput = () => {
    clearTimeout(timer);
    byId("answers").replaceChildren();
    timer = setTimeout(showAnswers, TYPING_PAUSE_MS);
  };
  const followAddress = () => linked("flight") && ((byId("search").value = linked("flight")), showAnswers());
  addEventListener("hashchange", followAddress);
  followAddress();
}
