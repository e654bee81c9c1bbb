// A recommendation's lines: today's, recommended, yours and re-optimised side by side, a page at a time.
class Lines {
  static PAGE = 12;

  constructor(recommendation, edited) {
    Object.assign(this, { recommendation, edited, page: 0, best: null, yours: null });
    this.recommended = this.index(recommendation.lines);
    this.rows = new Map(this.recommended);
    this.locks = new Map(); // a line's id to the merchant's value
    for (const line of recommendation.overrides) {
      if (!this.rows.has(this.id(line))) this.rows.set(this.id(line), line);
      this.locks.set(this.id(line), line[recommendation.decision]);
    }
    byId("find").addEventListener("input", () => this.show(0));
    byId("previous").addEventListener("click", () => this.show(this.page - 1));
    byId("next").addEventListener("click", () => this.show(this.page + 1));
    // Lines often move together: an online price in every zone, a price category in every article.
    onPress("fill", () => {
      if (!byId("common").value) throw new Error(`Type the ${recommendation.decision} to set these lines to.`);
      for (const [id] of this.matching) this.locks.set(id, byId("common").valueAsNumber);
      this.edited();
      this.show();
    });
  }

  id = (line) => JSON.stringify(this.recommendation.keys.map((key) => line[key]));
  index = (lines) => new Map(lines.map((line) => [this.id(line), line]));
  advised = (id) => this.recommended.get(id)?.[this.recommendation.decision] ?? 0;
  differing = (values) => new Map([...values].filter(([id, value]) => value !== this.advised(id)));

  changes(values = this.locks) {
    const { keys, decision } = this.recommendation;
    return [...values].map(([id, value]) => {
      const key = JSON.parse(id);
      if (!Number.isFinite(value)) throw new Error(`Your ${decision} for ${key.join(" / ")} must be a number.`);
      return { ...Object.fromEntries(keys.map((name, i) => [name, key[i]])), [decision]: value };
    });
  }

  // Re-optimising an assortment can bring in products that the recommendation has no line for.
  setBest(lines) {
    this.best = lines && this.index(lines);
    for (const [id, line] of this.best ?? []) if (!this.rows.has(id)) this.rows.set(id, line);
  }

  bestValues() {
    return new Map([...this.rows.keys()].map((id) => [id, this.best.get(id)?.[this.recommendation.decision] ?? 0]));
  }

  row(id, line) {
    const { element, number } = Shelfwise;
    const { decision, measure, shown } = this.recommendation;
    const decimals = decision === "price" ? 2 : 0;
    const cell = (value, places, style = "") => element("td", { class: style }, value == null ? "–" : number(value, places));
    const name = shown.map((column) => line[column.name]).join(" / ");
    const input = element("input", { type: "number", min: 0, step: decimals ? "any" : 1, required: "", "aria-label": `Your ${decision} for ${name}` });
    const lock = element("input", { type: "checkbox", "aria-label": `Lock ${name}` });
    const mark = () => {
      lock.checked = this.locks.has(id);
      input.classList.toggle("edited", input.valueAsNumber !== this.advised(id));
    };
    const written = (value) => (Number(value.toFixed(decimals)) === value ? value.toFixed(decimals) : value);
    input.value = written(this.locks.get(id) ?? this.advised(id));
    input.addEventListener("input", () => {
      this.locks.set(id, input.valueAsNumber);
      mark();
      this.edited();
    });
    input.addEventListener("keydown", (event) => event.key === "Enter" && byId("revalue").click());
    lock.addEventListener("change", () => {
      if (lock.checked) this.locks.set(id, input.valueAsNumber);
      else if (this.locks.delete(id)) input.value = written(this.advised(id));
      mark();
      this.edited();
    });
    mark();
    const best = this.best && (this.best.get(id)?.[decision] ?? 0);
    const expected = (lines, style) => cell(lines?.get(id)?.[`expected_${measure}`], 2, style);
    return element(
      "tr",
      {},
      ...shown.map((column) => element("td", { class: "text" }, String(line[column.name] ?? "–"))),
      cell(line[`current_${decision}`], decimals),
      cell(this.advised(id), decimals, this.advised(id) === line[`current_${decision}`] ? "" : "differs"),
      element("td", {}, input),
      element("td", {}, lock),
      this.best ? cell(best, decimals, best === this.advised(id) ? "tried" : "tried differs") : "",
      expected(this.recommended),
      this.yours ? expected(this.yours, "tried") : "",
      this.best ? expected(this.best, "tried") : "",
      element("td", { class: "text reason" }, this.recommended.get(id)?.reason ?? ""),
    );
  }

  show(wanted = this.page) {
    const { element, number } = Shelfwise;
    const { shown, measure, decision } = this.recommendation;
    const words = byId("find").value.toLowerCase().split(/\s+/);
    const text = (line) => [...shown.map((column) => line[column.name]), line.reason].join(" ").toLowerCase();
    const matching = [...this.rows].filter(([, line]) => words.every((word) => text(line).includes(word)));
    const last = Math.max(0, Math.ceil(matching.length / Lines.PAGE) - 1);
    this.page = Math.min(Math.max(wanted, 0), last);
    const start = this.page * Lines.PAGE;
    const visible = matching.slice(start, start + Lines.PAGE);
    const head = (label, style = "") => element("th", { scope: "col", class: style }, label);
    const { tHead, tBodies: [body] } = byId("lines");
    const focused = body.contains(document.activeElement) && document.activeElement.ariaLabel;
    tHead.replaceChildren(
      element(
        "tr",
        {},
        ...shown.map((column) => head(column.heading, "text")),
        ...[`Today's ${decision}`, "Recommended", "Yours", "Lock"].map((label) => head(label)),
        this.best ? head("Re-optimised", "tried") : "",
        head(`Expected ${measure}`),
        this.yours ? head("With yours", "tried") : "",
        this.best ? head("If re-optimised", "tried") : "",
        head("Reason", "text"),
      ),
    );
    body.replaceChildren(...visible.map(([id, line]) => this.row(id, line)));
    [...body.querySelectorAll("input")].find((input) => input.ariaLabel === focused)?.focus();
    this.matching = matching;
    byId("fill").textContent = `Set these ${number(matching.length)}`;
    byId("paging").hidden = this.rows.size <= Lines.PAGE;
    byId("range").textContent = visible.length
      ? `Lines ${number(start + 1)}–${number(start + visible.length)} of ${number(matching.length)}`
      : "No line matches.";
    enable("previous", this.page > 0);
    enable("next", this.page < last);
  }
}
