// A table that sorts, turns pages and offers itself for download. Only one page of rows is ever in the document.
//
// A column has `read`, which gives a row's value. With a `title` it is shown, as `format` gives it: text or an element.
// With a `name` it is downloaded, as `plain` gives it. A column without any value is left out.

const PAGE_ROWS = 15;

// Missing values come last in either direction.
function sortedRows(rows, { read }, direction) {
  const collator = new Intl.Collator("en", { numeric: true });
  const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
  return rows
    .map((row) => [read(row), row])
    .sort(([a], [b]) => (a == null || b == null ? (a == null) - (b == null) : direction * compare(a, b)))
    .map(([, row]) => row);
}

// An apostrophe keeps a spreadsheet from running a user's text as a formula, as in the exports.
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/^(?=\s*[=+\-@]|[\t\r\n])/, "'").replaceAll('"', '""')}"`;
}

function downloadCsv(fileName, columns, rows) {
  const named = columns.filter(({ name }) => name);
  const cells = (row) => named.map(({ read, plain = (value) => value }) => csvCell(unlessMissing(plain)(read(row))));
  const lines = [named.map(({ name }) => name), ...rows.map(cells)].map((line) => `${line.join(",")}\r\n`);
  const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  element("a", { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Fills the `listing` of parts.html that holds the table `id`. `sortBy` has titles, of which the first there is taken.
function sortableTable(id, { columns, everyRow, fileName, sortBy, ascending = [], rowAttributes = () => ({}) }) {
  const table = byId(id);
  const part = (name) => table.closest(".listing").querySelector(`.${name}`);
  const shown = columns.filter(({ title, read }, n) => title && (!n || everyRow.some((row) => read(row) != null)));
  let sorting = sortBy.map((wanted) => shown.find(({ title }) => title === wanted)).find(Boolean) ?? shown[0];
  let direction = ascending.includes(sorting.title) ? 1 : -1;
  let [rows, first] = [[], 0];

  function showPage() {
    const page = rows.slice(first, first + PAGE_ROWS);
    const cells = (row) =>
      shown.map(({ read, format = unlessMissing(String) }) => element("td", {}, format(read(row), row)));
    table.tBodies[0].replaceChildren(...page.map((row) => element("tr", rowAttributes(row), cells(row))));
    part("page-note").textContent = rows.length
      ? `${thousands(first + 1)} to ${thousands(first + page.length)} of ${thousands(rows.length)}`
      : "None";
    part("previous").disabled = first === 0;
    part("next").disabled = first + PAGE_ROWS >= rows.length;
  }

  function list(chosen) {
    [rows, first] = [sortedRows(chosen, sorting, direction), 0];
    const order = direction > 0 ? "ascending" : "descending";
    headers.forEach((header, n) => header.setAttribute("aria-sort", shown[n] === sorting ? order : "none"));
    showPage();
  }

  const headers = shown.map((column) => {
    const choose = () => {
      [sorting, direction] = [column, column === sorting ? -direction : 1];
      list(rows);
    };
    return element("th", { scope: "col", onclick: choose }, button(null, {}, column.title));
  });
  table.tHead.replaceChildren(element("tr", {}, headers));
  part("previous").onclick = () => ((first -= PAGE_ROWS), showPage());
  part("next").onclick = () => ((first += PAGE_ROWS), showPage());
  part("download").onclick = () => downloadCsv(fileName, columns, rows);
  return { list, showPage };
}

const warmingColumn = (readTerajoules) => ({
  title: "Warming in visible life (TJ)",
  name: "energy_forcing_j",
  read: readTerajoules,
  format: oneDecimal,
  plain: (terajoules) => Math.round(terajoules * 1e12),
});
const distanceColumn = (title, name, read) => ({ title: `${title} (km)`, name, read, format: wholeNumber });
