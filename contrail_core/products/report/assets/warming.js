// Warming always comes with its parts and its range. `sums` is anything that has the ENERGIES, in joules.
// The words are those of products/summary/warming.py.

const ENERGIES = [
  "energy_forcing_j",
  "longwave_energy_j",
  "shortwave_energy_j",
  "energy_forcing_low_j",
  "energy_forcing_high_j",
];
const withTenths = new Intl.NumberFormat("en", {
  minimumFractionDigits: 1,
  maximumFractionDigits: 1,
  signDisplay: "always",
}).format;
const terajoules = (joules) => (joules ? withTenths(joules / 1e12) : "0");
const isSignKnown = ({ energy_forcing_low_j: low, energy_forcing_high_j: high }) =>
  low != null && (low > 0 || high < 0 || low === high);

function warmingRange(sums) {
  const [low, high] = [sums.energy_forcing_low_j, sums.energy_forcing_high_j];
  const range = low == null ? "stored without a range" : `${terajoules(low)} to ${terajoules(high)}`;
  return isSignKnown(sums) ? range : `${range}, sign not known`;
}

const warmingParts = (sums) =>
  sums.longwave_energy_j != null &&
  `longwave ${terajoules(sums.longwave_energy_j)}, shortwave ${terajoules(sums.shortwave_energy_j)}`;

const warmingRemark = (sums) => joined([warmingRange(sums), warmingParts(sums)], "; ");
const describeWarming = (sums) =>
  sums?.energy_forcing_j == null ? null : `${terajoules(sums.energy_forcing_j)} TJ (${warmingRemark(sums)})`;

// A row whose sign is not known has no rank, and so comes last in either direction.
function warmingColumns(sumsOf) {
  const [net, ...others] = ENERGIES.map((name) => ({ name, read: (row) => sumsOf(row)?.[name] ?? null }));
  function format(joules, row) {
    const sums = sumsOf(row);
    if (!joules && !sums?.longwave_energy_j) return unlessMissing(terajoules)(joules);
    return [element("strong", {}, terajoules(joules)), ` (${warmingRange(sums)})`, quiet(warmingParts(sums) || "", "small")];
  }
  const rank = (row) => (net.read(row) != null && isSignKnown(sumsOf(row)) ? net.read(row) : null);
  return [{ ...net, title: "Warming in visible life (TJ)", class: "warming", format, rank }, ...others];
}
