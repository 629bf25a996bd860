// Put the parts together.

// A link that names a contrail or a flight opens the page on it.
async function arrive() {
  const asked = addressed();
  if (state.contrail >= 0) {
    if (!asked.has("time")) adjust(selectionOf(state.contrail));
  } else if (asked.has("contrail")) {
    const text = `This page, of ${span}, has no contrail ${asked.get("contrail")}.`;
    return byId("details").prepend(element("p", { class: "notice" }, text));
  } else if (state.selected < 0 && chosen.found?.length === 1) adjust(selectionOfFlight(chosen.found[0]));
  zoomToChoice();
  await answered; // on a phone the answers lie above the map, and would push it away
  if (selectedFlight() >= 0 || state.contrail >= 0) scrollToMap();
}

// In a site a day's state depends on its neighbours, so it comes from days.js and is not written into the page.
function showPlaceInSite() {
  const held = siteDays.filter((it) => it.hasPage);
  const link = (other, text) => other && element("a", { href: `${other.day}.html` }, text(other.day));
  const links = [
    link(held.filter((it) => it.day < day).at(-1), (name) => `‹ ${name}`),
    link(held.filter((it) => it.day > day).at(0), (name) => `${name} ›`),
  ];
  byId("site-links").append(...links.filter(Boolean));
  const own = siteDays.find((it) => it.day === day);
  if (own && own.state !== "good")
    header.prepend(element("p", { class: "notice state" }, `This day is ${own.state}: ${own.reason}`));
}

for (const part of document.querySelectorAll('[data-needs="flights"]')) part.hidden = !data.isAttributed;
document.title = `Contrails, ${span}`;
if (typeof siteDays !== "undefined") showPlaceInSite();

setUpFilter();
setUpSelection();
setUpHeadline();
setUpMap();
setUpTimeline();
setUpDetails();
setUpSearch();
setUpContrailList();
setUpFlightList();
setUpCharts();
await followAddress(arrive);
