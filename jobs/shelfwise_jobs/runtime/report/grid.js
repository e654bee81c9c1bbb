// Today against the plan, by row and column. Arrow keys move; a click or Enter opens a cell's details.
{
  const { element, number, card, choice, empty, compareText } = Shelfwise;
  const MARKS = { raise: "▲", cut: "▼", introduce: "★", drop: "✕", steady: "=" };
  const MOVES = {
    ArrowUp: [-1, 0],
    ArrowDown: [1, 0],
    ArrowLeft: [0, -1],
    ArrowRight: [0, 1],
    PageUp: [-10, 0],
    PageDown: [10, 0],
    Home: [0, -Infinity],
    End: [0, Infinity],
  };
  const STRONG = 0.25; // a change this large takes the deeper shade
  const named = (key) => key ?? "(none)";
  const distinct = (keys) => [...new Set(keys)].sort((a, b) => compareText(named(a), named(b)));

  function verdict({ current, planned }, tolerance) {
    if (!current && !planned) return { action: "absent", label: "", words: "nothing today or in the plan" };
    if (!current) return { action: "introduce", label: "New", words: "introduce", strong: true };
    if (!planned) return { action: "drop", label: "Drop", words: "drop", strong: true };
    const change = (planned - current) / Math.abs(current);
    if (Math.abs(change) <= tolerance) return { action: "steady", label: "", words: "steady" };
    const [action, label] = [change > 0 ? "raise" : "cut", `${number(100 * Math.abs(change))}%`];
    return { action, label, words: `${action} by ${label}`, strong: Math.abs(change) >= STRONG };
  }

  // Sums one group, or all where it is undefined. The largest columns come first.
  function tally(cells, group) {
    const [sums, sizes] = [new Map(), new Map()];
    cells.row.forEach((row, i) => {
      if (group !== undefined && cells.group[i] !== group) return;
      const column = cells.column[i];
      if (!sums.has(row)) sums.set(row, new Map());
      const { current = 0, planned = 0 } = sums.get(row).get(column) ?? {};
      sums.get(row).set(column, { current: current + cells.current[i], planned: planned + cells.planned[i] });
      sizes.set(column, (sizes.get(column) ?? 0) + cells.current[i] + cells.planned[i]);
    });
    const columns = distinct(sizes.keys()).sort((a, b) => sizes.get(b) - sizes.get(a));
    const at = (row, column) => sums.get(row).get(column) ?? { current: 0, planned: 0 };
    return { rows: distinct(sums.keys()), columns, at };
  }

  const describe = ({ headings, tolerance }, sum) =>
    `${headings.current} ${number(sum.current, 2)}, planned ${number(sum.planned, 2)}: ${verdict(sum, tolerance).words}`;

  function openDetails(block, dialog, chosen, sum) {
    const { details, keys, headings } = block;
    const roles = Object.keys(chosen).filter((role) => chosen[role] !== undefined);
    const keyColumns = roles.map((role) => details.columns.find((column) => column.name === keys[role]));
    const rows = Shelfwise.positions(details).filter((i) =>
      keyColumns.every((column, k) => column.values[i] === chosen[roles[k]]),
    );
    const title = roles.map((role) => `${headings[role]} ${named(chosen[role])}`).join(" · ");
    const columns = details.columns.filter((column) => !keyColumns.includes(column));
    const close = element("button", { click: () => dialog.close() }, "Close");
    dialog.setAttribute("aria-label", title);
    dialog.replaceChildren(
      element("div", { class: "toolbar" }, element("h3", {}, title), close),
      element("p", {}, describe(block, sum)),
      rows.length ? Shelfwise.table(details.title, columns, rows) : empty("This report lists nothing for this cell."),
      element("p", { class: "muted" }, details.note),
      Shelfwise.cutNotice(details),
    );
    dialog.showModal();
  }

  function matrix(block, group, dialog) {
    const { rows, columns, at } = tally(block.cells, group);
    const cell = (row, column) => {
      const { action, label, strong } = verdict(at(row, column), block.tolerance);
      const attributes = { class: strong ? `${action} strong` : action, tabindex: -1 };
      if (action !== "absent") attributes.title = describe(block, at(row, column));
      return element("td", attributes, `${MARKS[action] ?? ""} ${label}`.trim());
    };
    const header = (scope, key) => element("th", { scope, title: named(key) }, element("span", {}, named(key)));
    const top = element("tr", {}, header("col", block.headings.row), ...columns.map((key) => header("col", key)));
    const line = (row) => element("tr", {}, header("row", row), ...columns.map((column) => cell(row, column)));
    const body = element("tbody", {}, ...rows.map(line));

    // One cell at a time is a tab stop, so that Tab leaves the grid in one press.
    let active = body.rows[0].cells[1];
    active.tabIndex = 0;
    const place = (td) => [td.parentNode.sectionRowIndex, td.cellIndex - 1];
    const focus = (td) => {
      active.tabIndex = -1;
      active = td;
      td.tabIndex = 0;
      td.focus();
    };
    const open = (td) => {
      const [r, c] = place(td);
      focus(td);
      openDetails(block, dialog, { row: rows[r], column: columns[c], group }, at(rows[r], columns[c]));
    };
    body.addEventListener("click", ({ target }) => target.matches("td") && open(target));
    body.addEventListener("keydown", (event) => {
      const move = MOVES[event.key];
      if (!move && event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      if (!move) return open(event.target);
      const within = (i, keys) => Math.min(Math.max(i, 0), keys.length - 1);
      const [r, c] = place(event.target);
      focus(body.rows[within(r + move[0], rows)].cells[1 + within(c + move[1], columns)]);
    });
    return element("table", { role: "grid", "aria-label": block.title }, element("thead", {}, top), body);
  }

  Shelfwise.kinds.grid = (block) => {
    if (!block.cells.row.length) return card(block, empty());
    const groups = distinct(block.cells.group);
    const dialog = element("dialog");
    const host = element("div", { class: "scroll matrix" });
    const show = (i) => host.replaceChildren(matrix(block, groups[i - 1], dialog));
    show(0);
    const legend = Object.entries(MARKS).map(([action, mark]) =>
      element("li", { class: action === "steady" ? action : `${action} strong` }, `${mark} ${action}`),
    );
    const filter = choice(block.headings.group, ["All", ...groups.map(named)], show);
    const toolbar = element("div", { class: "toolbar" }, filter, element("ul", { class: "legend" }, ...legend));
    return card(block, toolbar, host, dialog);
  };
}
