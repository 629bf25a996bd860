// What all charts share. Series differ in lightness, dashes or markers as well as in hue.

const SERIES_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#17212b", "#cc79a7", "#d55e00", "#56b4e9"];
const SERIES_MARKERS = ["circle", "rect", "triangle", "rectRot", "star", "crossRot"];
const PALE = "#c3ccd5";

Object.assign(Chart.defaults, { animation: false, maintainAspectRatio: false, color: "#45525f", locale: "en" });
Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
Object.assign(Chart.defaults.plugins.legend, { position: "bottom", display: false });
Object.assign(Chart.defaults.plugins.legend.labels, { usePointStyle: true, boxHeight: 7 });

const axis = (text, more = {}) => ({ title: { display: Boolean(text), text }, grid: { color: "#edf0f3" }, ...more });
const countAxis = (text, more = {}) =>
  axis(text, { beginAtZero: true, ticks: { precision: 0, maxTicksLimit: 6 }, ...more });
const categoryAxis = (text, more = {}) =>
  axis(text, { grid: { display: false }, ticks: { maxTicksLimit: 6, maxRotation: 0, autoSkipPadding: 16, sampleSize: 4 }, ...more });
const withLegend = { legend: { display: true } };

// Marks each place of a bar chart that has no value, so that a hole is not taken for a zero. The mark lies below the
// axis, where it cannot be taken for a bar.
const markHoles = {
  id: "markHoles",
  afterDatasetsDraw({ ctx, chartArea: { left, bottom, width }, data: { labels, datasets } }) {
    const holes = labels.flatMap((_, n) => (datasets.every((it) => it.data[n] == null) ? [n] : []));
    ctx.canvas.dataset.holes = holes.map((n) => labels[n]).join(" ");
    ctx.save();
    Object.assign(ctx, { fillStyle: "#b3261e", font: "bold 13px sans-serif", textAlign: "center", textBaseline: "middle" });
    for (const n of holes) ctx.fillText("×", left + ((n + 0.5) * width) / labels.length, bottom + 5);
    ctx.restore();
  },
};

// Gives a function that shows new datasets and a new caption.
function addFigure(parent, title, type, options) {
  const [caption, canvas] = [quiet(""), element("canvas", { role: "img" })];
  byId(parent).append(
    element("figure", {}, element("figcaption", {}, element("strong", {}, title), caption), element("div", {}, canvas)),
  );
  const plugins = type === "bar" ? [markHoles] : [];
  let chart;
  return (text, datasets, labels = []) => {
    caption.textContent = text;
    canvas.setAttribute("aria-label", `${title}. ${text}`);
    if (chart) Object.assign(chart, { data: { labels, datasets } }).update();
    else chart = new Chart(canvas, { type, options, plugins, data: { labels, datasets } });
  };
}
