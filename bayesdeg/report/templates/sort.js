"use strict";
const table = document.getElementById("unit-table");
const body = table.tBodies[0];
const headings = [...table.tHead.rows[0].cells];
const byUrgency = [...body.rows];
const collator = new Intl.Collator(undefined, { numeric: true });

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const numeric = heading.classList.contains("n");
  const entries = byUrgency.map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, key: numeric ? parseFloat(cell.dataset.key) : cell.textContent };
  });
  entries.sort((a, b) => {
    if (!numeric) return sign * collator.compare(a.key, b.key);
    // Blanks go last in both directions. Two infinities cannot be subtracted.
    return Number.isNaN(a.key) - Number.isNaN(b.key) || sign * ((a.key > b.key) - (a.key < b.key));
  });
  // Taking thousands of rows out one by one is far slower than emptying the table first.
  body.replaceChildren();
  body.append(...entries.map((entry) => entry.row));
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

headings.forEach((heading) => heading.addEventListener("click", () => sortBy(heading)));
