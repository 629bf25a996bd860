// Addresses that open the page on one contrail or flight, and a site's links from day to day.

const contrailHash = (contrail) => `#contrail=${encodeURIComponent(contrails.contrail_id[contrail])}`;
const contrailLink = (contrail, text) =>
  element("a", { href: (daysInFile.length > 1 ? `?day=${day}` : "") + contrailHash(contrail) }, text);

function followAddress() {
  const [id, name] = [linked("contrail"), linked("flight")];
  if (name) {
    searchFor(name);
    revealFirstFound();
  } else if (id) {
    const contrail = contrails.contrail_id.indexOf(id);
    if (contrail >= 0) return revealContrail(contrail);
    byId("details").prepend(element("p", { class: "notice" }, `This page, of ${span}, has no contrail ${id}.`));
  }
}

// A day's state depends on its neighbours, so it comes from the site's days.js and is not written into the page.
function showPlaceInSite() {
  const held = siteDays.filter((it) => it.hasPage);
  const link = (other, text) => other && element("a", { href: `${other.day}.html` }, text(other.day));
  const own = siteDays.find((it) => it.day === day);
  byId("site-links").append(
    ...[
      link(held.filter((it) => it.day < day).at(-1), (name) => `‹ ${name}`),
      link(held.filter((it) => it.day > day).at(0), (name) => `${name} ›`),
      own && own.state !== "good" && element("span", { class: "alert" }, `This day is ${own.state}: ${own.reason}`),
    ].filter(Boolean),
  );
}

function setUpLinks() {
  followAddress();
  addEventListener("hashchange", followAddress);
  watch(["contrail"], () => {
    if (state.contrail >= 0) history.replaceState(null, "", contrailHash(state.contrail));
    else if (linked("contrail")) history.replaceState(null, "", "#");
  });
  if (typeof siteDays !== "undefined") showPlaceInSite();
}
