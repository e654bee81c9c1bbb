// The table of lines, a page at a time. A plan of several weeks is a grid, with a column for each.
class LineTable {
  static PAGE = 12;

  constructor(lines, edited) {
    Object.assign(this, { lines, edited, recommendation: lines.recommendation, page: 0 });
    this.branded = new Set(lines.recommendation.lines.map((line) => line.brand)).size > 1;
    byId("find").addEventListener("input", () => this.show(0));
    byId("previous").addEventListener("click", () => this.show(this.page - 1));
    byId("next").addEventListener("click", () => this.show(this.page + 1));
    // Lines often move together: an online price in every zone, a price category in every article.
    onPress("fill", () => {
      const value = Shelfwise.parse(byId("common").value);
      if (!(value >= 0)) throw new Error(`Type the ${this.recommendation.decision} to set these lines to.`);
      for (const [first] of this.matching) lines.locks.set(first, value);
      this.edited();
      this.show();
    });
  }

  field(id, name, changed = () => {}) {
    const { lines, recommendation: { decision } } = this;
    const input = Shelfwise.element("input", { inputmode: "decimal", autocomplete: "off", class: "yours", "aria-label": `Your ${decision} for ${name}` });
    input.refresh = (rewrite) => {
      const value = lines.locks.get(id) ?? lines.advised(id);
      if (rewrite) input.value = value >= 0 ? Shelfwise.typed(value, decision === "price" ? 2 : 0) : "";
      input.classList.toggle("edited", value !== lines.advised(id));
      input.ariaInvalid = !(value >= 0);
      changed();
    };
    const take = (value, rewrite) => {
      lines.locks.set(id, value);
      input.refresh(rewrite);
      this.edited();
    };
    input.addEventListener("input", () => take(Shelfwise.parse(input.value), false));
    input.addEventListener("keydown", (event) => event.key === "Enter" && byId("revalue").click());
    input.addEventListener("focus", () => this.offer(id, name, (value) => (take(value, true), byId("revalue").click())));
    input.refresh(true);
    return input;
  }

  offer(id, name, pick) {
    const { element } = Shelfwise;
    const choices = this.lines.facts.get(id)?.choices ?? [];
    const title = `Allowed for ${name}:`;
    const button = (value) => element("button", { class: value === this.lines.advised(id) ? "advised" : "", click: () => pick(value) }, this.lines.written(value));
    Object.assign(byId("allowed"), { hidden: !choices.length, ariaLabel: title });
    byId("allowed").replaceChildren(element("span", { class: "muted" }, title), ...choices.map(button));
  }

  named(line) {
    const { element } = Shelfwise;
    return this.recommendation.shown.map(({ name, called }) =>
      element("th", { scope: "row", class: "text" }, String(line[called] ?? line[name] ?? "–"), line[called] ? element("span", { class: "muted code" }, line[name]) : ""),
    );
  }

  // What is known of a line, and why it is recommended, across the table's whole width.
  support(id, span) {
    const { element, number, money, share } = Shelfwise;
    const { lines, recommendation: { decision, currency } } = this;
    const [line, known] = [lines.rows.get(id), lines.facts.get(id) ?? {}];
    const net = decision === "price" ? line.price / (1 + (line.tax_rate ?? 0)) : known.shelf_price;
    const [rate, stock] = [known.recent_units, decision === "price" ? known.stock : line.units];
    const facts = [
      ["Brand", this.branded ? line.brand : null, String],
      ["Price", known.shelf_price, (value) => money(value, currency)],
      ["Cost", known.unit_cost, (value) => money(value, currency)],
      ["Margin", known.unit_cost == null || !net ? null : 1 - known.unit_cost / net, (value) => share(value, false, 0)],
      ["Stock", known.stock, number],
      ["Sold lately", rate, (value) => `${number(value, value < 10 ? 1 : 0)} a week`],
      ["Cover", stock != null && rate > 0 ? stock / rate : null, (value) => `${number(value, 1)} weeks`],
      ["Competitor", known.competitor_price, (value) => money(value, currency)],
      ["Last run", known.last_run === line[decision] ? null : known.last_run, lines.written],
    ].filter(([, value]) => value != null);
    const list = facts.map(([label, value, written]) => element("div", {}, element("dt", {}, label), element("dd", {}, written(value))));
    const reason = element("p", { class: "reason" }, lines.recommended.get(id)?.reason ?? "");
    return element("tr", { class: "support" }, element("td", { colspan: span, class: "text" }, element("div", {}, element("dl", {}, ...list), reason)));
  }

  cell = (text, style = "") => Shelfwise.element("td", { class: style }, text);

  single([id]) {
    const { element, money, share } = Shelfwise;
    const { lines, cell, recommendation: { decision, measure, currency } } = this;
    const line = lines.rows.get(id);
    const [name, today, advised] = [lines.name(line), line[`current_${decision}`] ?? 0, lines.advised(id)];
    const lock = element("input", { type: "checkbox", "aria-label": `Lock ${name}` });
    const input = this.field(id, name, () => (lock.checked = lines.locks.has(id)));
    lock.addEventListener("change", () => {
      if (lock.checked) lines.locks.set(id, Shelfwise.parse(input.value));
      else lines.locks.delete(id);
      input.refresh(true);
      this.edited();
    });
    const expected = (rows, style) => cell(money(rows?.get(id)?.[`expected_${measure}`], currency, 0), style);
    const change = today && advised !== today ? element("span", { class: `muted ${advised > today ? "up" : "down"}` }, share(advised / today - 1, true, 0)) : "";
    return [
      ...this.named(line),
      cell(lines.written(today)),
      element("td", { class: advised === today ? "" : "differs" }, change, " ", lines.written(advised)),
      cell(input),
      cell(lock),
      lines.best ? cell(lines.written(lines.bestValue(id)), lines.bestValue(id) === advised ? "tried" : "tried differs") : "",
      expected(lines.recommended),
      lines.yours ? expected(lines.yours, "tried") : "",
      lines.best ? expected(lines.best, "tried") : "",
    ];
  }

  weekly(ids) {
    const { element, day } = Shelfwise;
    const { lines, cell } = this;
    const first = lines.rows.get(ids[0]);
    const weeks = ids.map((id, at) => {
      const moves = lines.advised(id) !== (at ? lines.advised(ids[at - 1]) : first.current_price);
      const name = `${lines.name(first)}, from ${day(lines.rows.get(id).week_starts_on)}`;
      const best = lines.best && lines.bestValue(id) !== lines.advised(id) ? element("p", { class: "tried differs" }, lines.written(lines.bestValue(id))) : "";
      return element("td", moves ? { class: at ? "moves" : "moves now", title: at ? "A planned change" : "Changes this week" } : {}, this.field(id, name), best);
    });
    return [...this.named(first), cell(lines.written(first.current_price)), ...weeks];
  }

  headings(sample) {
    const { element, day } = Shelfwise;
    const { lines, recommendation: { shown, week, decision, measure } } = this;
    const head = (style, ...label) => element("th", { scope: "col", class: style }, ...label);
    const start = [...shown.map((column) => head("text", column.heading)), head("", decision === "price" ? "Today" : "Last season")];
    if (week) {
      const begun = lines.rows.get(sample[0]).week_starts_on.slice(0, 10) <= this.recommendation.item.as_of;
      const dated = (id) => day(lines.rows.get(id).week_starts_on, { day: "numeric", month: "short" });
      return [...start, ...sample.map((id, at) => head(at ? "" : "now", element("p", {}, at ? `Week ${lines.rows.get(id)[week]}` : begun ? "This week" : "First week"), dated(id)))];
    }
    const tried = (rows, label) => (rows ? head("tried", label) : "");
    const usual = ["Recommended", "Yours", "Lock"].map((label) => head("", label));
    return [...start, ...usual, tried(lines.best, "Re-optimised"), head("", `Expected ${measure}`), tried(lines.yours, "With yours"), tried(lines.best, "If re-optimised")];
  }

  // In place, since the merchant may be typing.
  showFacts() {
    const rows = [...byId("lines").querySelectorAll(".support")];
    const shown = this.matching.slice(this.page * LineTable.PAGE);
    rows.forEach((row, at) => row.replaceWith(this.support(shown[at][0], row.cells[0].colSpan)));
  }

  show(wanted = this.page) {
    const { element, number } = Shelfwise;
    const { lines, recommendation: { shown, week } } = this;
    const words = byId("find").value.toLowerCase().split(/\s+/);
    const text = (line) => [...shown.map((column) => line[column.name]), lines.name(line), line.brand, line.category, line.reason].join(" ").toLowerCase();
    const every = lines.grouped(LineTable.PAGE);
    this.matching = every.filter(([id]) => words.every((word) => text(lines.rows.get(id)).includes(word)));
    const last = Math.max(0, Math.ceil(this.matching.length / LineTable.PAGE) - 1);
    this.page = Math.min(Math.max(wanted, 0), last);
    const start = this.page * LineTable.PAGE;
    const visible = this.matching.slice(start, start + LineTable.PAGE);
    const { tHead, tBodies: [body] } = byId("lines");
    const focused = body.contains(document.activeElement) && document.activeElement.ariaLabel;
    const headings = this.headings(every[0]).filter(Boolean);
    tHead.replaceChildren(element("tr", {}, ...headings));
    const row = (ids) => element("tr", { class: "line" }, ...(week ? this.weekly(ids) : this.single(ids)));
    body.replaceChildren(...visible.flatMap((ids) => [row(ids), this.support(ids[0], headings.length)]));
    [...body.querySelectorAll("input")].find((input) => input.ariaLabel === focused)?.focus();
    byId("fill").textContent = `Set these ${number(this.matching.length)}${week ? " this week" : ""}`;
    byId("paging").hidden = every.length <= 2;
    byId("range").textContent = visible.length ? `${number(start + 1)}–${number(start + visible.length)} of ${number(this.matching.length)}` : "No line matches.";
    enable("previous", this.page > 0);
    enable("next", this.page < last);
  }
}
