"use strict";
// The page is complete without this script, which adds sorting, filtering and highlighting.
const queryAll = (selector, root = document) => [...root.querySelectorAll(selector)];
const getById = (id) => document.getElementById(id);
const splitIndexes = (text) => (text ? text.split(" ") : []);
const drawing = getById("drawing");
const pickers = queryAll("select[data-table]");

function setHighlight({ label = "", always, sometimes, ends }) {
  for (const element of queryAll(".lit, .chosen")) {
    element.classList.remove("lit", "sometimes", "terminal", "chosen");
  }
  for (const picker of pickers) picker.value = "";
  for (const [links, classes] of [[always, ["lit"]], [sometimes, ["lit", "sometimes"]]]) {
    // An edge port that is summed up in a bar has no shape of its own.
    for (const link of splitIndexes(links).map((index) => getById(`link-${index}`)).filter(Boolean)) {
      link.classList.add(...classes);
      for (const router of splitIndexes(link.dataset.routers)) getById(`router-${router}`).classList.add("lit");
    }
  }
  for (const router of splitIndexes(ends)) getById(`router-${router}`).classList.add("lit", "terminal");
  drawing.classList.toggle("lighting", label !== "");
  getById("chosen").textContent = label;
}

function highlightRouter(router) {
  const index = router.id.replace("router-", "");
  const links = queryAll(".link", drawing).filter((link) => splitIndexes(link.dataset.routers).includes(index));
  const sometimes = links.map((link) => link.id.replace("link-", "")).join(" ");
  setHighlight({ label: `${router.dataset.name} and its links`, sometimes, ends: index });
}

// The group is one tab stop. `getNext(item, key)` gives the item that an arrow key moves to.
function addRovingFocus(items, getNext) {
  let current = items[0];
  for (const item of items) {
    item.setAttribute("tabindex", item === current ? 0 : -1);
    item.addEventListener("keydown", (event) => {
      if (!/^(Arrow|Home|End)/.test(event.key)) return;
      event.preventDefault();
      getNext(item, event.key)?.focus();
    });
  }
  const setTabStop = (item) => {
    current.setAttribute("tabindex", -1);
    (current = item).setAttribute("tabindex", 0);
  };
  // In Chromium, a focus listener on an <svg> would make it a tab stop of its own.
  const members = new Set(items);
  document.addEventListener("focusin", ({ target }) => members.has(target) && setTabStop(target));
  return setTabStop;
}

const listVisibleRows = (body) => [...body.rows].filter((row) => !row.hidden);

function findAdjacentRow(row, key) {
  const rows = listVisibleRows(row.parentElement);
  const index = rows.indexOf(row);
  return rows[{ ArrowUp: index - 1, ArrowDown: index + 1, Home: 0, End: rows.length - 1 }[key]];
}

// Left and right follow the reading order, so that they reach every shape.
function addShapeNavigation(shapes) {
  const getCentre = (shape) => {
    const { x, y, width, height } = (shape.querySelector("rect") ?? shape).getBBox();
    return { shape, x: x + width / 2, y: y + height / 2 };
  };
  const centres = shapes.map(getCentre).sort((a, b) => a.y - b.y || a.x - b.x);
  const ordered = centres.map(({ shape }) => shape);
  addRovingFocus(ordered, (shape, key) => {
    const index = ordered.indexOf(shape);
    const sign = { ArrowUp: -1, ArrowDown: 1 }[key];
    if (!sign) return ordered[{ ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: ordered.length - 1 }[key]];
    const { x, y } = centres[index];
    return centres
      .filter((other) => sign * (other.y - y) > 0)
      .sort((a, b) => sign * (a.y - b.y) || Math.abs(a.x - x) - Math.abs(b.x - x))[0]?.shape;
  });
}

// A word that is a whole name in some row matches only that name: `bb1` leaves out `bb10`.
function matchRows(rows, query) {
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
  const matchers = query.toLowerCase().split(/\s+/).filter(Boolean).map((word) => {
    const exactPattern = new RegExp(`(?<![\\w/-])${word.replace(/[^\w\s]/g, "\\$&")}(?![\\w/-])`);
    return texts.some((text) => exactPattern.test(text)) ? (text) => exactPattern.test(text) : (text) => text.includes(word);
  });
  return texts.map((text) => matchers.every((matches) => matches(text)));
}

function initRowPicker(picker) {
  const rows = queryAll(`#${picker.dataset.table} tbody tr`);
  const selectRow = (position) => {
    const { label, always, sometimes, ends } = rows[position].dataset;
    const hint = sometimes ? ". Thin links lie on only some of its equal-cost routes." : "";
    setHighlight({ label: label + hint, always, sometimes, ends });
    rows[position].classList.add("chosen");
    picker.value = position;
  };
  picker.hidden = rows.length === 0;
  picker.addEventListener("change", () => (picker.value === "" ? setHighlight({}) : selectRow(picker.value)));
  rows.forEach((row, position) => {
    picker.add(new Option(row.dataset.label, position));
    const showOnMap = () => {
      selectRow(position);
      getById("map").scrollIntoView();
    };
    row.addEventListener("click", showOnMap);
    row.addEventListener("keydown", (event) => event.key === "Enter" && showOnMap());
  });
  if (rows.length === 0) return;
  const setTabStop = addRovingFocus(rows, findAdjacentRow);
  const body = rows[0].parentElement;
  body.addEventListener("rowschange", () => setTabStop(listVisibleRows(body)[0] ?? rows[0]));
}

// The map scrolls inside its frame, so that the search field stays in view above it.
function scrollToRouter(router) {
  const canvas = drawing.parentElement;
  const [frame, box] = [canvas, router].map((element) => element.getBoundingClientRect());
  canvas.scrollBy(
    box.x + box.width / 2 - (frame.x + frame.width / 2),
    box.y + box.height / 2 - (frame.y + frame.height / 2),
  );
  router.scrollIntoView({ block: "nearest", inline: "nearest" });
}

function initSortAndFilter(table) {
  const body = table.tBodies[0];
  const headings = queryAll("th", table);
  const collator = new Intl.Collator("en", { numeric: true });
  const compare = (a, b) =>
    "value" in a.dataset ? a.dataset.value - b.dataset.value : collator.compare(a.textContent, b.textContent);
  headings.forEach((heading, column) =>
    heading.addEventListener("click", () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      const rows = [...body.rows].sort((a, b) => sign * compare(a.cells[column], b.cells[column]));
      for (const row of rows) body.append(row);
      body.dispatchEvent(new Event("rowschange"));
    }),
  );
  const section = table.closest("section");
  const filter = section.querySelector("input");
  const applyFilter = () => {
    const rows = [...body.rows];
    matchRows(rows, filter.value).forEach((isMatch, index) => (rows[index].hidden = !isMatch));
    body.dispatchEvent(new Event("rowschange"));
    section.querySelector("output").value = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
  };
  filter.addEventListener("input", applyFilter);
  applyFilter();
}

document.body.classList.add("scripted");
pickers.forEach(initRowPicker);
queryAll("table.sortable").forEach(initSortAndFilter);
for (const radio of queryAll("input[name=view]")) {
  radio.addEventListener("change", () => (getById("map").dataset.view = radio.value));
}
// Many devices' changes start folded, but for those with a finding.
const changes = queryAll(".change");
for (const change of changes) change.open = changes.length <= 20 || change.querySelector(".error, .warning") !== null;
getById("zoom").addEventListener("input", (event) => (drawing.style.width = `${event.target.value}%`));
getById("find").addEventListener("input", (event) => {
  const query = event.target.value.trim().toLowerCase();
  const getName = (router) => router.dataset.name.toLowerCase();
  const matches = query ? queryAll(".router", drawing).filter((router) => getName(router).includes(query)) : [];
  const router = matches.find((router) => getName(router) === query) ?? matches[0];
  router ? highlightRouter(router) : setHighlight({});
  if (router) scrollToRouter(router);
});
const routers = queryAll(".router", drawing);
addShapeNavigation(routers);
for (const router of routers) {
  router.role = "button";
  router.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    highlightRouter(router);
  });
}
if (getById("heat")) {
  addShapeNavigation(queryAll("#heat rect"));
  for (const type of ["focusin", "pointerover"]) {
    document.addEventListener(type, ({ target }) => {
      if (target.matches("#heat rect")) getById("cell").textContent = target.textContent;
    });
  }
}
drawing.addEventListener("click", (event) => {
  const router = event.target.closest(".router");
  router ? highlightRouter(router) : setHighlight({});
});
document.addEventListener("keydown", (event) => event.key === "Escape" && setHighlight({}));
// Print every row: an active filter would hide part of a change.
window.addEventListener("beforeprint", () => {
  for (const details of queryAll("details")) details.open = true;
  for (const filter of queryAll(".heading input")) {
    filter.value = "";
    filter.dispatchEvent(new Event("input"));
  }
});
