// A table that sorts, turns pages and offers itself for download. Only one page of rows is ever in the document.
//
// A column has `read`, which gives a row's value. With a `title` it is shown, as `format` gives it: text or an element.
// With a `name` it is downloaded, as `plain` gives it. It sorts by `rank`, or else by its value; numbers from the
// largest down, unless it is `ascending`. A column without any value is left out.

const PAGE_ROWS = 15;

// Missing values come last in either direction.
function sortedRows(rows, { read, rank = read }, direction) {
  const collator = new Intl.Collator("en", { numeric: true });
  const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
  return rows
    .map((row) => [rank(row), row])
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

const tablePages = {}; // as a choice: every table on its first page
const sortName = ({ name, title }) => name ?? title.toLowerCase().replaceAll(" ", "_");

// Fills the `listing` of parts.html that holds the table `id`. `sortBy` has names, of which the first there is taken.
// `rows` gives what is to be listed, which changes with the choices named in `follows`.
function sortableTable(id, { columns, everyRow, rows, follows = [], fileName, sortBy, rowAttributes = () => ({}) }) {
  const table = byId(id);
  const part = (name) => table.closest(".listing").querySelector(`.${name}`);
  const shown = columns.filter(({ title, read }, n) => title && (!n || everyRow.some((row) => read(row) != null)));
  const named = (text) => shown.find((column) => sortName(column) === text.replace(/^-/, ""));
  const isText = ({ read }) => everyRow.some((row) => typeof read(row) === "string");
  const firstOrder = (column) => ((column.ascending ?? isText(column)) ? "" : "-") + sortName(column);
  const [sort, page] = [`${id}-sort`, `${id}-page`];
  declare(sort, firstOrder(sortBy.map(named).find(Boolean) ?? shown[0]), (text) => named(text) && text);
  declare(page, 1, (text) => Math.max(1, parseInt(text) || 1));
  tablePages[page] = 1;

  const headers = shown.map((column) => {
    const reversed = () => (state[sort].startsWith("-") ? "" : "-") + sortName(column);
    const onclick = () => choose({ [sort]: named(state[sort]) === column ? reversed() : firstOrder(column), [page]: 1 });
    return element("th", { scope: "col", class: column.class ?? "", onclick }, button(null, {}, column.title));
  });
  table.tHead.replaceChildren(element("tr", {}, headers));

  let sorted = [];
  const pageShown = () => Math.max(1, Math.min(state[page], Math.ceil(sorted.length / PAGE_ROWS)));
  function showPage() {
    const first = (pageShown() - 1) * PAGE_ROWS;
    const some = sorted.slice(first, first + PAGE_ROWS);
    const cells = (row) =>
      shown.map(({ read, format = unlessMissing(String), class: kind = "" }) =>
        element("td", { class: kind }, format(read(row), row)),
      );
    table.tBodies[0].replaceChildren(...some.map((row) => element("tr", rowAttributes(row), cells(row))));
    part("page-note").textContent = sorted.length
      ? `${thousands(first + 1)} to ${thousands(first + some.length)} of ${thousands(sorted.length)}`
      : "None";
    const { read, rank } = named(state[sort]);
    const unranked = rank && sorted.filter((row) => read(row) != null && rank(row) == null).length;
    if (unranked) part("page-note").prepend(`${thousands(unranked)} without a known sign come last, unranked. `);
    part("previous").disabled = first === 0;
    part("next").disabled = first + PAGE_ROWS >= sorted.length;
  }

  watch([sort, ...follows], () => {
    const [column, descends] = [named(state[sort]), state[sort].startsWith("-")];
    sorted = sortedRows(rows(), column, descends ? -1 : 1);
    const order = descends ? "descending" : "ascending";
    headers.forEach((header, n) => header.setAttribute("aria-sort", shown[n] === column ? order : "none"));
  });
  watch([sort, page, ...follows], showPage);
  part("previous").onclick = () => choose({ [page]: pageShown() - 1 });
  part("next").onclick = () => choose({ [page]: pageShown() + 1 });
  part("download").onclick = () => downloadCsv(fileName(), columns, sorted);
  return { showPage };
}

const distanceColumn = (title, name, read) => ({
  title: title && `${title} (km)`,
  name,
  read,
  format: wholeNumber,
  plain: (km) => +km.toFixed(2),
});
