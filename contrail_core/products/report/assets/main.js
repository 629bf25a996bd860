// Put the parts together.

function setUpConfidence() {
  byId("confidence").oninput = ({ target }) => update({ threshold: target.valueAsNumber });
  watch(["threshold"], () => {
    const named = allContrails.filter(isNamed);
    byId("threshold").textContent = state.threshold.toFixed(2);
    byId("named-count").textContent =
      `${thousands(named.length)} of ${counted(allContrails.length, "contrail")} have a flight`;
  });
}

for (const part of document.querySelectorAll('[data-needs="flights"]')) part.hidden = !data.isAttributed;
document.title = `Contrails, ${span}`;

setUpFilter();
setUpMap();
setUpTimeline();
setUpConfidence();
setUpDetails();
setUpSearch();
setUpContrailList();
setUpFlightList();
setUpCharts();
update({ frame: busiestFrame(), threshold: byId("confidence").valueAsNumber, contrail: -1, levels: null });
setUpLinks();
document.body.setAttribute("aria-busy", false);
