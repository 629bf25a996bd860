// The panel about the selected contrail or flight.

const pairs = (rows) =>
  element(
    "dl",
    { class: "pairs" },
    rows.filter(([, value]) => value).flatMap(([label, value]) => [element("dt", {}, label), element("dd", {}, value)]),
  );
const aircraftOf = (flight) => joined([flights.icao24[flight], flights.aircraft_type[flight]], " · ") ?? "";

function heading(title, subtitle) {
  const close = button(clearSelection, { "aria-label": "Clear the selection" }, "×");
  return element("div", { class: "heading" }, element("h2", {}, title), quiet(subtitle), close);
}

function describeSighting(contrail) {
  const now = sightingsOf(contrail).filter((row) => sightings.frame[row] === state.frame);
  if (!now.length) return "not seen in this frame";
  const row = longestOf(now);
  return joined([
    fixed(0, " min old", 1 / 60)(sightings.age_s[row]),
    fixed(1, " km high", 0.001)(sightings.altitude_m[row]),
    fixed(0, " km long")(sightings.length_km[row]),
    fixed(1, " km wide")(sightings.width_km[row]),
    sightings.optical_depth[row] != null && `optical depth ${sightings.optical_depth[row]}`,
    fixed(1, " W/m² net forcing")(sightings.net_forcing_w_m2[row]),
    sightings.along_trace[row] && "found along the flight's trace",
  ]);
}

function contrailFacts(contrail) {
  const value = (column) => contrails[column][contrail];
  const rival = value("runner_up");
  const rivalText =
    rival < 0
      ? null
      : joined([`${flightName(rival)} (${flights.icao24[rival]})`, twoDecimals(value("runner_up_confidence"))]);
  const named = value("flight") >= 0;
  return pairs([
    ["Confidence", named && joined([twoDecimals(value("confidence")), !isNamed(contrail) && "below the slider"])],
    [named ? "Runner-up" : "Likeliest flight", rivalText ?? (named && "none")],
    [
      "Or else",
      joined([
        value("p_unlisted") && `an unlisted flight ${value("p_unlisted").toFixed(2)}`,
        value("p_not_contrail") && `no contrail ${value("p_not_contrail").toFixed(2)}`,
      ]),
    ],
    ["Warming", describeWarming(value("energy_tj"))],
    ["Formed", joined([clock(value("formation_time")), place(value("formation_lon"), value("formation_lat"))], " at ")],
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

function contrailPanel(contrail) {
  const flight = contrails.flight[contrail];
  const unnamed = data.isAttributed ? "No flight named" : data.isTracked ? "Contrail" : "Sighting";
  const hasTrace = sightingsOf(contrail).some((row) => traceOf(row).length);
  return [
    flight < 0 ? heading(unnamed, "") : heading(flightName(flight), aircraftOf(flight)),
    contrailFacts(contrail),
    contrailLink(contrail, "Link to this contrail"),
    element("h3", {}, hasTrace ? "Seen (line) beside the advected trace (dots)" : "As seen"),
    sightingsOf(contrail).length ? filmstrip(contrail) : quiet("Its sightings were thinned from this page."),
    quiet(`Each strip is turned to lie level. Id: ${contrails.contrail_id[contrail]}`, "small"),
  ];
}

function flightPanel(flight) {
  return [
    heading(flightName(flight), aircraftOf(flight)),
    element("p", {}, verdictOn(flight)),
    pairs([
      [
        "Positions",
        joined([clock(flights.first_position_time[flight]), clock(flights.last_position_time[flight])], " to "),
      ],
      ["Flown in view", fixed(0, " km")(flights.flown_in_view_km[flight])],
    ]),
  ];
}

function hintPanel() {
  if (!allContrails.length)
    return [
      element("h2", {}, "No contrail was found"),
      quiet("Check the gaps before you take it for a clear sky.", "p"),
    ];
  const surest = allContrails
    .filter((contrail) => isNamed(contrail) && isShown(contrail))
    .sort(
      (a, b) => contrails.confidence[b] - contrails.confidence[a] || contrails.sightings[b] - contrails.sightings[a],
    );
  const entry = (contrail) => [
    button(() => revealContrail(contrail), { class: "link" }, flightName(contrails.flight[contrail])),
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

// For a choice made away from the map.
function revealContrail(contrail) {
  selectContrail(contrail);
  zoomToSelection();
  byId("map").scrollIntoView({ block: "nearest" });
  byId("details").focus({ preventScroll: true });
}

function setUpDetails() {
  watch(["contrail", "flight", "threshold", ...FILTERS], () => {
    const { contrail, flight } = state;
    byId("details").replaceChildren(
      ...(contrail >= 0 ? contrailPanel(contrail) : flight >= 0 ? flightPanel(flight) : hintPanel()),
    );
  });
  watch(["contrail", "frame", "threshold", ...FILTERS], () => {
    if (state.contrail < 0) return;
    byId("sighting").textContent = describeSighting(state.contrail);
    for (const shot of document.querySelectorAll("[data-frame]"))
      shot.setAttribute("aria-current", +shot.dataset.frame === state.frame);
  });
  addEventListener("keydown", ({ key }) => key === "Escape" && clearSelection());
}
