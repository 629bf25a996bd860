// What the reader has chosen. It lives in the page's address, so that a link, a reload and Back all restore it.

const state = {};
const choices = {}; // by name: the value that the address leaves out, and how to read and write any other
const watchers = [];
const watch = (names, react) => watchers.push({ names, react });
const addressed = () => new URLSearchParams(location.hash.slice(1));

// `read` gives undefined for a text that means nothing here.
function declare(name, usual, read = (text) => text, write = String) {
  choices[name] = { usual, read, write };
  state[name] = valueInAddress(name);
}

function valueInAddress(name) {
  const [{ usual, read }, text] = [choices[name], addressed().get(name)];
  return (text == null ? null : read(text)) ?? usual;
}

function addressOf(values) {
  const chosen = Object.entries(values).filter(([name, value]) => value !== choices[name].usual);
  return `#${new URLSearchParams(chosen.map(([name, value]) => [name, choices[name].write(value)]))}`;
}

function notify(names) {
  for (const watcher of watchers) if (watcher.names.some((name) => names.includes(name))) watcher.react();
}

function apply(values) {
  const changed = Object.keys(values).filter((name) => values[name] !== state[name]);
  Object.assign(state, values);
  notify(changed);
  return changed.length > 0;
}

const MOST_WRITES = 40; // in ten seconds; browsers refuse a page that rewrites its address much more often
let [recentWrites, lateWrite, lastGesture] = [0, null, null];

function rewriteAddress() {
  clearTimeout(lateWrite);
  if (recentWrites >= MOST_WRITES) return (lateWrite = setTimeout(rewriteAddress, 250));
  recentWrites++;
  setTimeout(() => recentWrites--, 10_000);
  history.replaceState("ours", "", addressOf(state));
}

// One step for Back. Changes that follow each other in one `gesture`, such as the letters of a search, share a step.
function choose(values, gesture = null) {
  const before = addressOf(state);
  if (!apply(values)) return;
  if (gesture && gesture === lastGesture) return rewriteAddress();
  lastGesture = gesture;
  history.replaceState("ours", "", before);
  history.pushState("ours", "", addressOf(state));
}

// For what follows from a choice, and is no step of its own.
const adjust = (values) => apply(values) && rewriteAddress();

// Ties a checkbox, menu, slider or text field to a declared choice.
function bind(id, name, change = choose) {
  const [control, property] = [byId(id), byId(id).type === "checkbox" ? "checked" : "value"];
  const glides = ["range", "search"].includes(control.type);
  const { usual, read, write } = choices[name];
  control.oninput = () => change({ [name]: read(String(control[property])) ?? usual }, glides ? name : null);
  if (control.type === "search") control.onchange = () => (lastGesture = null); // Enter, or leaving it, ends a search
  watch([name], () => {
    const value = property === "checked" ? state[name] : write(state[name]);
    if (control[property] !== value) control[property] = value;
  });
}

function declareSwitch(id, usual) {
  declare(id, usual, (text) => text === "true");
  bind(id, id);
}

const oneOf = (values) => (text) => values.find((value) => String(value) === text);

// Draws the page as its address says, now and whenever that changes. `arrive` is called for a link that was followed
// or typed, but not for a return to an address that the page wrote.
async function followAddress(arrive = () => {}) {
  addEventListener("popstate", ({ state: mark }) => {
    clearTimeout(lateWrite);
    lastGesture = null;
    apply(Object.fromEntries(Object.keys(choices).map((name) => [name, valueInAddress(name)])));
    if (!mark) arrive();
  });
  // A jump to a section would take the place of the choices in the address.
  for (const link of document.querySelectorAll('nav a[href^="#"]'))
    link.onclick = (event) => {
      event.preventDefault();
      Object.assign(byId(link.hash.slice(1)), { tabIndex: -1 }).focus({ preventScroll: true });
      byId(link.hash.slice(1)).scrollIntoView();
    };
  notify(Object.keys(choices));
  if (!history.state) await arrive();
  document.body.setAttribute("aria-busy", false);
}
