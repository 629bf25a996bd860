// The panel about the selected contrail or flight.

function heading(title, subtitle) {
  const close = button(clearSelection, { "aria-label": "Clear the selection" }, "×");
  return element("div", { class: "heading" }, element("h2", {}, title), quiet(subtitle), close);
}

function describeSighting(contrail) {
  const now = sightingsOf(contrail).filter((row) => sightings.frame[row] === state.time);
  if (!now.length) return "not seen in this frame";
  const row = longestOf(now);
  return joined([
    fixed(0, " min old", 1 / 60)(sightings.age_s[row]),
    fixed(1, " km high", 0.001)(sightings.altitude_m[row]),
    fixed(0, " km long")(sightings.length_km[row]),
    describeWidth(row),
    sightings.optical_depth[row] != null && `optical depth ${sightings.optical_depth[row]}`,
    sightings.along_trace[row] && "found along the flight's trace",
  ]);
}

function describeRunnerUp(contrail) {
  const [value, frame] = [(column) => contrails[column][contrail], runnerUpFrame(contrail)];
  const facts = joined([
    `${flightName(value("runner_up"))} (${flights.icao24[value("runner_up")]})`,
    levelName(value("runner_up_flight_level")),
    value("runner_up_time") != null && `passed at ${clock(value("runner_up_time"))}`,
    fixed(1, " km from its trace")(value("runner_up_distance_km")),
  ]);
  const showTrace = frame != null && button(() => choose({ time: frame }), { class: "link" }, "Show that trace");
  return element("span", {}, facts, " ", showTrace);
}

// Every explanation, so that the probabilities add up to one. They are rounded down, and the last takes the rest.
function odds(contrail) {
  const value = (column) => contrails[column][contrail];
  const rows = [
    [isNamed(contrail) && value("confidence"), isNamed(contrail) && flightName(value("flight"))],
    [value("runner_up_confidence"), value("runner_up") >= 0 && describeRunnerUp(contrail)],
    [value("p_unlisted"), value("p_unlisted") >= 0.01 && "a flight that is not in the traffic"],
    [value("p_not_contrail"), value("p_not_contrail") >= 0.01 && "cloud or ground, and no contrail"],
  ]
    .filter(([chance, what]) => what && chance != null)
    .map(([chance, what]) => [twoDecimals(chance), what]);
  if (!rows.length) return [];
  const rest = 1 - rows.reduce((sum, [chance]) => sum + +chance, 0);
  const list = pairs([...rows, [rest.toFixed(2), rest > 0.005 && "another flight, or anything else"]]);
  return [element("h3", {}, "What made it, by probability"), Object.assign(list, { id: "odds" })];
}

function contrailFacts(contrail) {
  const value = (column) => contrails[column][contrail];
  const [here, whole] = [warmingOf(contrail), rowOf(contrails, contrail)];
  const goesOn = Math.abs(whole.energy_forcing_j - (here?.energy_forcing_j ?? 0)) >= 1e11;
  const elsewhere = "with what counts for another day or for this flight's other contrails";
  return pairs([
    ["Confidence", isNamed(contrail) && twoDecimals(value("confidence"))],
    ["Warming in visible life", describeWarming(here)],
    [`CO2-equivalent, ${metric.life}`, describeTonnes(here)],
    ["All its sightings", goesOn && describeWarming(whole) && `${describeWarming(whole)}, ${elsewhere}`],
    ["Middle formed", joined([clock(value("formation_time")), place(value("formation_lon"), value("formation_lat"))], " at ")],
    ["Height then", joined([levelName(value("flight_level")), kilometresHigh(value("formation_altitude_m"))])],
    [
      "Air then",
      joined([
        fixed(1, " K")(value("formation_temperature_k")),
        fixed(0, " % humidity over ice", 100)(value("formation_rhi")),
      ]),
    ],
    [
      "First seen",
      joined([
        clock(value("first_seen")),
        fixed(0, " min old", 1 / 60)(value("age_at_first_sight_s")),
        value("start_reason"),
      ]),
    ],
    ["Last seen", joined([clock(value("last_seen")), counted(value("sightings"), "sighting"), value("end_reason")])],
    ["Found", value("along_trace") && `${counted(value("along_trace"), "sighting")} by looking along the flight's trace`],
    ["Spreading", fixed(1, " km/h")(value("spreading_km_h"))],
    ["This frame", element("span", { id: "sighting" })],
  ]);
}

async function copyLink(event) {
  event.preventDefault();
  const { href } = event.target;
  try {
    await navigator.clipboard.writeText(href);
    byId("copied").textContent = "Copied.";
  } catch {
    byId("copied").textContent = `Copy this: ${href}`;
  }
}

const flightHeading = (flight) => heading(flightName(flight), aircraftOf(rowOf(flights, flight)));

function contrailPanel(contrail) {
  const feedback = element("span", { id: "copied", class: "quiet", role: "status" });
  const flight = contrails.flight[contrail];
  const unnamed = data.isAttributed ? "No flight named" : data.isTracked ? "Contrail" : "Sighting";
  const hasTrace = sightingsOf(contrail).some((row) => traceOf(row).length);
  return [
    flight < 0 ? heading(unnamed, "") : flightHeading(flight),
    contrailFacts(contrail),
    element("p", {}, element("a", { id: "link", onclick: copyLink }, "Link to this contrail"), " ", feedback),
    ...odds(contrail),
    element("h3", {}, hasTrace ? "Seen (line) beside the advected trace (dots)" : "As seen"),
    sightingsOf(contrail).length ? filmstrip(contrail) : quiet("Its sightings were thinned from this page."),
    quiet(`Each strip is turned to lie level. Id: ${contrails.contrail_id[contrail]}`, "small"),
  ];
}

function flightPanel(flight) {
  return [
    flightHeading(flight),
    element("p", {}, answerHere(flight)),
    pairs([
      [
        "Positions",
        joined([clock(flights.first_position_time[flight]), clock(flights.last_position_time[flight])], " to "),
      ],
      ["Flown in view", kilometres(chosen.sumsOf(flight).flown_in_view_km)],
    ]),
  ];
}

function hintPanel() {
  if (!allContrails.length)
    return [
      element("h2", {}, "No contrail was found"),
      quiet("Check the gaps before you take it for a clear sky.", "p"),
    ];
  const surest = [...chosen.named].sort(
    (a, b) => contrails.confidence[b] - contrails.confidence[a] || contrails.sightings[b] - contrails.sightings[a],
  );
  const entry = (contrail) => [
    button(() => reveal(selectionOf(contrail)), { class: "link" }, flightName(contrails.flight[contrail])),
    joined([
      twoDecimals(contrails.confidence[contrail]),
      levelName(contrails.flight_level[contrail]),
      `from ${clock(contrails.first_seen[contrail])}`,
      counted(contrails.sightings[contrail], "sighting"),
    ]),
  ];
  const stage = data.isTracked
    ? "followed, but not matched to flights"
    : "detected, but neither followed nor matched to flights";
  return [
    element("p", {}, "Click a contrail on the map, or choose one in the table below."),
    data.isAttributed
      ? quiet("Colours repeat: the callsign tells flights apart.", "p")
      : quiet(`These contrails were ${stage}.`, "p"),
    ...(surest.length ? [element("h3", {}, "The surest"), pairs(surest.slice(0, 10).map(entry))] : []),
  ];
}

// On a phone the panel lies below the map. While only the map is in sight, a bar at the screen's foot leads to it.
function setUpCue() {
  const inSight = {};
  function showCue() {
    const title = byId("details").querySelector(".heading h2");
    const hidden = !title || !inSight.map || Boolean(inSight.details);
    Object.assign(byId("cue"), { hidden, textContent: `${title?.textContent}: show details` });
  }
  function onSight(entries) {
    for (const { target, isIntersecting } of entries) inSight[target.id] = isIntersecting;
    showCue();
  }
  const observer = new IntersectionObserver(onSight, { rootMargin: "0px 0px -120px" });
  for (const id of ["map", "details"]) observer.observe(byId(id));
  byId("cue").onclick = () => byId("details").scrollIntoView();
  watch(SELECTION, showCue);
}

function setUpDetails() {
  watch([...SELECTION, ...FILTERS], () => {
    const { contrail, selected } = state;
    byId("details").replaceChildren(
      ...(contrail >= 0 ? contrailPanel(contrail) : selected >= 0 ? flightPanel(selected) : hintPanel()),
    );
  });
  watch(["time", ...SELECTION, ...FILTERS], () => {
    if (state.contrail < 0) return;
    byId("sighting").textContent = describeSighting(state.contrail);
    byId("link").href = `#${new URLSearchParams({
      contrail: contrails.contrail_id[state.contrail],
      time: choices.time.write(state.time),
    })}`;
    byId("copied").textContent = "";
    for (const shot of document.querySelectorAll("[data-frame]"))
      shot.setAttribute("aria-current", +shot.dataset.frame === state.time);
  });
  setUpCue();
}
