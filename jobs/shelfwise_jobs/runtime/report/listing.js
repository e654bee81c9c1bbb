// A table to sort, filter and page through. Only the page in view is in the document.
{
  const { element, number, card, empty, compareText } = Shelfwise;
  const [SCREEN_ROWS, PAPER_ROWS] = [15, 200];
  let pageSize = SCREEN_ROWS;
  for (const [event, size] of [["beforeprint", PAPER_ROWS], ["afterprint", SCREEN_ROWS]]) {
    addEventListener(event, () => {
      pageSize = size;
      document.querySelectorAll(".table").forEach((table) => table.dispatchEvent(new Event("repage")));
    });
  }

  const cellText = ({ values, format, decimals }, i) => {
    const value = values[i];
    if (value === null) return "–";
    if (format === "text") return value;
    if (format === "percent") return `${number(100 * value, decimals)}%`;
    const roundsToZero = format === "number" && value !== 0 && Math.abs(value) < 0.5 * 10 ** -decimals;
    return roundsToZero ? String(Number(value.toPrecision(2))) : number(Number(value), decimals);
  };

  // Missing values go last, whichever the direction.
  const comparing = ({ values, format }, direction) => (i, j) => {
    const [a, b] = [values[i], values[j]];
    if (a === null || b === null) return (a === null) - (b === null);
    return direction * (format === "text" ? compareText(a, b) : a - b);
  };

  // `rows` are the positions to list, in their first order.
  Shelfwise.table = (title, columns, rows) => {
    let [ordered, matching, page, words] = [rows, rows, 0, []];
    const searchable = new Map();
    const body = element("tbody");
    const status = element("span", { role: "status", class: "muted" });
    const turn = (label, by) => element("button", { click: () => show(page + by) }, label);
    const [previous, next] = [turn("Previous", -1), turn("Next", 1)];

    function show(wanted) {
      const last = Math.max(0, Math.ceil(matching.length / pageSize) - 1);
      page = Math.min(Math.max(wanted, 0), last);
      const visible = matching.slice(page * pageSize, (page + 1) * pageSize);
      const cells = (i) => columns.map((column) => element("td", { class: column.format }, cellText(column, i)));
      body.replaceChildren(...visible.map((i) => element("tr", {}, ...cells(i))));
      status.textContent = visible.length
        ? `Rows ${number(page * pageSize + 1)}–${number(page * pageSize + visible.length)} of ${number(matching.length)}`
        : "No row matches.";
      // Not `disabled`, which would drop the keyboard's focus on reaching the last page.
      previous.setAttribute("aria-disabled", page === 0);
      next.setAttribute("aria-disabled", page === last);
      previous.hidden = next.hidden = last === 0;
    }

    function filter() {
      const text = (i) => {
        if (!searchable.has(i)) searchable.set(i, columns.map((c) => cellText(c, i)).join(" ").toLowerCase());
        return searchable.get(i);
      };
      matching = ordered.filter((i) => words.every((word) => text(i).includes(word)));
      show(0);
    }

    const headers = columns.map((column) => {
      const sort = () => {
        const direction = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
        headers.forEach((other) => other.removeAttribute("aria-sort"));
        header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
        ordered = [...rows].sort(comparing(column, direction));
        filter();
      };
      const button = element("button", { click: sort }, column.heading);
      const header = element("th", { scope: "col", class: column.format }, button);
      return header;
    });

    const search = element("input", {
      type: "search",
      placeholder: "Filter rows",
      "aria-label": `Filter ${title}`,
      input: () => {
        words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
        filter();
      },
    });

    show(0);
    const table = element("table", { "aria-label": title }, element("thead", {}, element("tr", {}, ...headers)), body);
    return element(
      "div",
      { class: "table", repage: () => show(0) },
      element("div", { class: "toolbar" }, search, status, previous, next),
      element("div", { class: "scroll" }, table),
    );
  };

  Shelfwise.positions = ({ columns }) => [...(columns[0]?.values.keys() ?? [])];

  Shelfwise.cutNotice = ({ columns, total }) => {
    const kept = columns[0]?.values.length ?? total;
    const text = `This report holds only the first ${number(kept)} of ${number(total)} rows.`;
    return kept < total ? element("p", { class: "note" }, text) : "";
  };

  Shelfwise.kinds.listing = (block) => {
    const rows = Shelfwise.positions(block);
    if (!rows.length) return card(block, empty());
    return card(block, Shelfwise.table(block.title, block.columns, rows), Shelfwise.cutNotice(block));
  };
}
