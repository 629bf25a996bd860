// The words in which a search answers, on a day's page and in a site's index alike.

const searchKey = (text) => text.replace(/\s/g, "").toLowerCase();
const flightLink = (page, name) => `${page}#flight=${encodeURIComponent(name)}`;
const linked = (name) => new URLSearchParams(location.hash.slice(1)).get(name);

// `flights` is a table by columns. `confidence` is the highest among the flight's `count` contrails.
function verdict(flights, row, count, confidence) {
  const [flown, watched, left] = ["flown_in_view_km", "watched_km", "contrail_km"].map((name) => flights[name][row]);
  if (count) {
    const energy = flights.energy_tj[row];
    return sentences([
      `Yes: ${counted(count, "contrail")}, with a confidence of ${count > 1 ? "up to " : ""}${twoDecimals(confidence)}.`,
      watched > 0 && left > 0 && `It left one along ${thousands(left)} of the ${thousands(watched)} km watched.`,
      energy != null && left > 0 && `Warming: ${describeWarming(energy)}.`,
    ]);
  }
  const reason = flights.unknown_reason[row];
  if (watched === 0) return `It cannot be told: none of its flight was watched${reason && ` (${reason})`}.`;
  if (watched == null)
    return `No contrail was attributed to it${flown == null ? "" : ` in ${thousands(flown)} km flown in view`}. Unseen does not mean absent.`;
  return sentences([
    `No contrail was seen on the ${thousands(watched)} km watched, of ${thousands(flown)} km in view.`,
    reason && `Of the rest it cannot be told, mostly for this reason: ${reason}.`,
  ]);
}

// As in "2024-03-01 to 2024-03-04, 2024-03-09".
function nameDays(days) {
  const spans = [];
  for (const day of [...days].sort()) {
    if (spans.length && Date.parse(day) - Date.parse(spans.at(-1).at(-1)) === 86_400_000) spans.at(-1).push(day);
    else spans.push([day]);
  }
  return spans.map((span) => (span.length > 1 ? `${span[0]} to ${span.at(-1)}` : span[0])).join(", ");
}
