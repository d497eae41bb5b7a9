// Sorting a table, and choosing a place from it.

const alphabetical = new Intl.Collator(data.locale, { numeric: true }).compare;

// Numbers go from the highest at first and text from A. Missing values come last either way.
function sortBy(table, heading) {
  const text = heading.classList.contains("text");
  const before = heading.getAttribute("aria-sort");
  const ascending = before ? before === "descending" : text;
  const keyed = [...table.tBodies[0].rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, key: text ? cell.textContent : cell.dataset.key };
  });
  const compare = text ? alphabetical : (a, b) => a - b || 0;
  keyed.sort((a, b) => (a.key === "") - (b.key === "") || compare(a.key, b.key) * (ascending ? 1 : -1));
  for (const cell of heading.parentNode.cells) cell.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  table.tBodies[0].replaceChildren();
  table.tBodies[0].append(...keyed.map(({ row }) => row));
  table.parentNode.scrollTop = 0;
}

function sortable(table) {
  for (const heading of table.tHead.rows[0].cells) {
    heading.replaceChildren(button(heading.textContent, () => sortBy(table, heading)));
  }
}

// Only one name is a tab stop, and the arrow keys move among them, so that Tab gets past a long table.
function linkPlaces(table, choose) {
  const body = table.tBodies[0];
  const link = (row) => row?.cells[0].firstChild;
  for (const row of body.rows) {
    const name = button(row.cells[0].textContent, () => choose(+row.dataset.row), { class: "link", tabindex: -1 });
    row.cells[0].replaceChildren(name);
  }
  let stop = link(body.rows[0]);
  const stopAt = (next) => ([stop.tabIndex, next.tabIndex, stop] = [-1, 0, next]);
  stopAt(stop);
  table.tHead.addEventListener("click", () => stopAt(link(body.rows[0])));
  body.addEventListener("focusin", (event) => stopAt(event.target));
  body.addEventListener("keydown", (event) => {
    const row = event.target.closest("tr");
    const rows = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling };
    const next = link({ ...rows, Home: body.firstElementChild, End: body.lastElementChild }[event.key]);
    if (!next) return;
    event.preventDefault();
    next.focus();
  });
}
