"use strict";

// A click on a heading sorts its table. Missing numbers come last either way.
for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = (...rows) => {
      const [a, b] = rows.map((row) => row.cells[heading.cellIndex]);
      if (!("key" in a.dataset)) return sign * a.textContent.localeCompare(b.textContent);
      const [x, y] = [Number(a.dataset.key), Number(b.dataset.key)];
      return isNaN(x) - isNaN(y) || sign * (x - y) || 0;
    };
    const body = heading.closest("table").tBodies[0];
    body.append(...[...body.rows].sort(compare));
  });
}

// The file is made from the plot on the page, which so holds each plot only once.
for (const link of document.querySelectorAll("figure a[download]")) {
  link.addEventListener("pointerdown", fill);
  link.addEventListener("click", fill);
  function fill() {
    const svg = new XMLSerializer().serializeToString(link.closest("figure").querySelector("svg"));
    link.href = "data:image/svg+xml;charset=utf-8," + encodeURIComponent(svg);
  }
}
