// The header's figures under a filter. Without one they are those that headline.py wrote, with the same labels.

// The share of the chosen stretches whose contrail shows for longer than each time, after Kaplan and Meier.
function survival() {
  const { visible_min, cut_off, stretches } = data.lives;
  const byMinute = new Map();
  for (const row of chosen.lives) {
    const [all, ended] = byMinute.get(visible_min[row]) ?? [0, 0];
    byMinute.set(visible_min[row], [all + stretches[row], ended + (cut_off[row] ? 0 : stretches[row])]);
  }
  const count = (rows) => rows.reduce((sum, row) => sum + stretches[row], 0);
  let [left, share] = [count(chosen.lives), 1];
  const curve = [...byMinute]
    .sort(([a], [b]) => a - b)
    .map(([minutes, [all, ended]]) => {
      share *= 1 - ended / left;
      left -= all;
      return { minutes, share };
    });
  const half = curve.find((point) => point.share <= 0.5 + 1e-12);
  const median = half ? `${half.minutes} min` : curve.length && `over ${curve.at(-1).minutes} min`;
  return { curve, median, stretches: count(chosen.lives), cutOff: count(chosen.lives.filter((row) => cut_off[row])) };
}

function chosenFigures() {
  const ages = chosen.named.map((row) => contrails.age_at_first_sight_s[row]).filter((age) => age != null);
  const { total } = chosen;
  return [
    ["Frames", thousands(data.counts.frames)],
    ["Sightings", thousands(chosen.sightings)],
    ["Contrails", thousands(chosen.contrails.length)],
    ["With a flight", thousands(chosen.named.length)],
    ["Flights with a contrail", `${thousands(chosen.flightsWithContrail)} of ${thousands(chosen.flights.length)}`],
    ["Mean age at first sight", ages.length && `${(ages.reduce((a, b) => a + b) / ages.length / 60).toFixed(0)} min`],
    ["Median persistence", survival().median],
    ["Contrail share", perCent(shareOf(total)), `of ${kilometres(total.watched_km)} watched`],
    total.energy_forcing_j == null
      ? []
      : ["Warming, visible life only", `${terajoules(total.energy_forcing_j)} TJ`, warmingRemark(total)],
    describeTonnes(total) ? [`CO2-equivalent, ${metric.life}`, `${spellTonnes(tonnesOf(total)[0])} t`, tonnesRange(total)] : [],
  ].filter(([, value]) => value);
}

function setUpHeadline() {
  const list = header.querySelector(".headline");
  const ofAll = [...list.children];
  watch(FILTERS, () => {
    list.classList.toggle("filtered", !chosen.isAll);
    if (chosen.isAll) list.replaceChildren(...ofAll);
    else showHeadline(list, chosenFigures());
  });
}
