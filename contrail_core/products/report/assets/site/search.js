// A flight over all days (see site/flights.py). Shards come as scripts, since a page from a disk may fetch nothing.
//
// A name's beginning leads to one shard, which is read for every day. A type, or the middle of a name, may lie in any
// shard, so those are searched on as many of the latest days as a browser can hold.

const MOST_ANSWERS = 400; // a daily flight's year
const MOST_FLIGHTS_READ_WHOLE = 200_000;
const TYPING_PAUSE_MS = 200;
const heldDays = days.filter((it) => it.hasPage && it.hasFlights).reverse();
const allShards = wholeRange(0, sharding.shards - 1);

const packedParts = new Map();
window.addFlights = (day, shard, packed) => packedParts.set(`${day} ${shard}`, packed);

function shardOf(key) {
  const letters = [...key].slice(0, sharding.prefixLetters);
  return letters.reduce((shard, letter) => (31 * shard + letter.codePointAt(0)) % sharding.shards, 0);
}

const loadScript = (src) =>
  new Promise((done) => document.head.append(element("script", { src, onload: done, onerror: done })));

// The tables of these days and shards, and the days of which one could not be loaded. The next search tries those again.
async function readParts(someDays, shards) {
  const wanted = someDays.flatMap((day) => shards.map((shard) => ({ day, shard, key: `${day.day} ${shard}` })));
  const absent = () => wanted.filter(({ key }) => !packedParts.has(key));
  await Promise.all([...new Set(absent().map(({ day, shard }) => `search/${day.day.slice(0, 7)}/${shard}.js`))].map(loadScript));
  const read = async ({ day, key }) => ({ ...(await unpack(packedParts.get(key))), day });
  const tables = await Promise.all(wanted.filter(({ key }) => packedParts.has(key)).map(read));
  return { tables, lacking: [...new Set(absent().map(({ day }) => day.day))] };
}

// Each reader keeps only its latest reading, since a year's is tens of megabytes once unpacked.
function partReader() {
  let latest = {};
  return async (someDays, shards) => {
    const key = JSON.stringify([someDays[0]?.day, shards]);
    if (latest.key !== key) latest = { key, parts: readParts(someDays, shards) };
    const parts = await latest.parts;
    if (parts.lacking.length) latest = {};
    return parts;
  };
}
const [readByName, readWhole] = [partReader(), partReader()];

function daysReadWhole() {
  const some = [];
  let flights = 0;
  for (const it of heldDays.filter(({ day }) => !state.until || day <= state.until)) {
    if ((flights += it.counts.flights) > MOST_FLIGHTS_READ_WHOLE && some.length) break;
    some.push(it);
  }
  return some;
}

async function search(query) {
  const spellings = spellingsOf(query);
  let { tables, lacking } = await readByName(heldDays, [...new Set(spellings.map(shardOf))]);
  let [found, wholeDays] = [findFlights(tables, query), heldDays];
  const isItsName = ({ table, row }) => [0, 1].some((kind) => spellings.includes(table.keys[kind][row]));
  if (!found.some(isItsName)) {
    const more = await readWhole((wholeDays = daysReadWhole()), allShards);
    [tables, lacking] = [[...tables, ...more.tables], [...new Set([...lacking, ...more.lacking])]];
    found = findFlights(tables, query);
  }
  // A flight lies in two shards.
  const distinct = new Map(found.map((it) => [`${it.table.day.day} ${it.table.flight_id[it.row]}`, it]));
  const newestFirst = (a, b) => b.table.day.day.localeCompare(a.table.day.day);
  return { found: [...distinct.values()].sort(newestFirst).sort(withContrailFirst), tables, lacking, wholeDays };
}

function describeCoverage({ lacking, wholeDays }) {
  const isRead = (it) => heldDays.includes(it) && !lacking.includes(it.day);
  const named = (fits, before) => {
    const some = days.filter(fits).map((it) => it.day);
    return some.length && `${before} ${nameDays(some)}.`;
  };
  const text = sentences([
    named(isRead, "This answer covers") || "This answer covers no day.",
    wholeDays.length < heldDays.length &&
      named((it) => wholeDays.includes(it), "Types and the middle of a name were searched only on"),
    named((it) => isRead(it) && !it.isWhole, "Only some hours were run on"),
    named((it) => isRead(it) && it.state === "poor", "The result is poor on"),
    named((it) => it.hasPage && !it.hasFlights, "No traffic was given for"),
    named((it) => !it.hasPage, "There is no result for"),
  ]);
  const earlier = heldDays[heldDays.indexOf(wholeDays.at(-1)) + 1];
  const goBack = earlier && button(() => choose({ until: earlier.day }), {}, "Search earlier days");
  return element("p", { class: "coverage" }, text, " ", goBack);
}

function describeLacking(lacking) {
  const cure = "If that lasts, copy the whole site, or delete those days' pages and write it again.";
  const text = `The search's files for ${nameDays(lacking)} could not be loaded. ${cure} `;
  return element("p", { class: "notice" }, text, button(showAnswers, {}, "Try again"));
}

// The names that share the longest beginning with one that was not found.
function nearestNames(tables, query) {
  for (let letters = query.length - 1; letters >= sharding.prefixLetters; letters--) {
    const beginning = query.slice(0, letters);
    const near = tables.flatMap(({ callsign, keys }) => callsign.filter((_, row) => keys[0][row].startsWith(beginning)));
    if (near.length) return `The nearest are ${[...new Set(near)].sort().slice(0, 5).join(", ")}.`;
  }
  return null;
}

function summarise({ found, tables, lacking }, typed) {
  if (!found.length && lacking.length) return `It cannot be told whether a flight matches “${typed}”.`;
  if (!found.length) return sentences([`No flight in view matches “${typed}”.`, nearestNames(tables, searchKey(typed))]);
  const dayCount = new Set(found.map(({ table }) => table.day)).size;
  const withContrail = found.filter(({ table, row }) => table.contrails[row] > 0).length;
  return `${counted(found.length, "flight")} on ${counted(dayCount, "day")}; ${thousands(withContrail)} with a contrail.`;
}

async function showAnswers() {
  const [typed, until] = [state.flight.trim(), state.until];
  const result = await search(searchKey(typed));
  if (typed !== state.flight.trim() || until !== state.until) return;
  const { found, lacking } = result;
  const answer = ({ table, row }) => answerElsewhere(pageOf(table.day.day), table.day, rowOf(table, row));
  byId("answers").replaceChildren(
    element("p", {}, element("strong", {}, summarise(result, typed))),
    ...(lacking.length ? [describeLacking(lacking)] : []),
    describeCoverage(result),
    ...found.slice(0, MOST_ANSWERS).map(answer),
    ...(found.length > MOST_ANSWERS ? [quiet(`and ${thousands(found.length - MOST_ANSWERS)} more`, "p")] : []),
  );
}

function setUpSearch() {
  let timer;
  declare("flight", "");
  declare("until", "", oneOf(heldDays.map(({ day }) => day)));
  bind("search", "flight", (values, gesture) => choose({ ...values, until: "" }, gesture));
  watch(["flight", "until"], () => {
    clearTimeout(timer);
    byId("answers").replaceChildren(...(state.flight.trim() ? [quiet("Searching…", "p")] : []));
    if (state.flight.trim()) timer = setTimeout(showAnswers, TYPING_PAUSE_MS);
  });
}
