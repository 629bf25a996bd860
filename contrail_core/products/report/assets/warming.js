// Warming always comes with its parts and its range. `sums` is anything that has the ENERGIES, in joules.
// The words are those of products/summary/warming.py.

const ENERGIES = [
  "energy_forcing_j",
  "longwave_energy_j",
  "shortwave_energy_j",
  "energy_forcing_low_j",
  "energy_forcing_high_j",
];
const LIFE_ENERGIES = ["life_energy_j", "life_energy_low_j", "life_energy_high_j"];
const metric = JSON.parse(byId("metric").textContent);
const withTenths = new Intl.NumberFormat("en", {
  minimumFractionDigits: 1,
  maximumFractionDigits: 1,
  signDisplay: "always",
}).format;
const terajoules = (joules) => (joules ? withTenths(joules / 1e12) : "0");
const excludesZero = (low, high) => low != null && (low > 0 || high < 0 || low === high);
const isSignKnown = (sums) => excludesZero(sums.energy_forcing_low_j, sums.energy_forcing_high_j);

function describeRange(low, high, spell) {
  const range = low == null ? "stored without a range" : `${spell(low)} to ${spell(high)}`;
  return excludesZero(low, high) ? range : `${range}, sign not known`;
}

const warmingRange = (sums) => describeRange(sums.energy_forcing_low_j, sums.energy_forcing_high_j, terajoules);

const warmingParts = (sums) =>
  sums.longwave_energy_j != null &&
  `longwave ${terajoules(sums.longwave_energy_j)}, shortwave ${terajoules(sums.shortwave_energy_j)}`;

const warmingRemark = (sums) => joined([warmingRange(sums), warmingParts(sums)], "; ");
const describeWarming = (sums) =>
  sums?.energy_forcing_j == null ? null : `${terajoules(sums.energy_forcing_j)} TJ (${warmingRemark(sums)})`;

// The net value and the ends of its range, for the life that the page's metric covers.
const tonnesOf = (sums) => metric.energies.map((name) => (sums?.[name] == null ? null : sums[name] * metric.tonnesPerJoule));
const withSign = new Intl.NumberFormat("en", { maximumFractionDigits: 0, signDisplay: "always" }).format;
const spellTonnes = (tonnes) => (tonnes ? (Math.abs(tonnes) < 10 ? withTenths : withSign)(tonnes) : "0");

function tonnesRange(sums) {
  const [, low, high] = tonnesOf(sums);
  return describeRange(low, high, spellTonnes);
}

const describeTonnes = (sums) =>
  tonnesOf(sums)[0] == null ? null : `${spellTonnes(tonnesOf(sums)[0])} t CO2e (${tonnesRange(sums)})`;

function tonnesColumns(sumsOf) {
  const [net, low, high] = ["co2e_t", "co2e_low_t", "co2e_high_t"].map((name, n) => ({
    name,
    read: (row) => unlessMissing((tonnes) => +tonnes.toFixed(3))(tonnesOf(sumsOf(row))[n]) ?? null,
  }));
  const format = (_, row) =>
    high.read(row) || net.read(row)
      ? [element("strong", {}, spellTonnes(tonnesOf(sumsOf(row))[0])), quiet(tonnesRange(sumsOf(row)), "small")]
      : unlessMissing(spellTonnes)(net.read(row));
  const rank = (row) => (excludesZero(low.read(row), high.read(row)) ? net.read(row) : null);
  return [{ ...net, title: `CO2e, ${metric.life} (t)`, class: "tonnes", format, rank }, low, high];
}

// A row whose sign is not known has no rank, and so comes last in either direction.
function warmingColumns(sumsOf) {
  const [net, ...others] = ENERGIES.map((name) => ({ name, read: (row) => sumsOf(row)?.[name] ?? null }));
  function format(joules, row) {
    const sums = sumsOf(row);
    if (!joules && !sums?.longwave_energy_j) return unlessMissing(terajoules)(joules);
    return [element("strong", {}, terajoules(joules)), ` (${warmingRange(sums)})`, quiet(warmingParts(sums) || "", "small")];
  }
  const rank = (row) => (net.read(row) != null && isSignKnown(sumsOf(row)) ? net.read(row) : null);
  return [{ ...net, title: "Warming in visible life (TJ)", class: "warming", format, rank }, ...others, ...tonnesColumns(sumsOf)];
}
