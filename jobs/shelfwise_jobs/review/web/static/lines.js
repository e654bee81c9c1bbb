// A recommendation's lines: today's, recommended, yours and re-optimised.
class Lines {
  constructor(recommendation) {
    Object.assign(this, { recommendation, best: null, yours: null, facts: new Map() });
    this.recommended = this.index(recommendation.lines);
    this.rows = new Map(this.recommended);
    this.locks = new Map(); // a line's id to the merchant's value
    this.set(recommendation.overrides);
    this.standing = new Set(this.locks.keys());
  }

  id = (line) => JSON.stringify(this.recommendation.keys.map((key) => String(line[key])));
  index = (lines) => new Map(lines.map((line) => [this.id(line), line]));
  advised = (id) => this.recommended.get(id)?.[this.recommendation.decision] ?? 0;
  differing = (values) => new Map([...values].filter(([id, value]) => value !== this.advised(id)));
  name = (line) => this.recommendation.shown.map((column) => line[column.called] ?? line[column.name]).join(", ");
  written = (value) => (this.recommendation.decision === "price" ? Shelfwise.money(value, this.recommendation.currency) : Shelfwise.number(value));

  // Changes may name products that the recommendation has no line for.
  set(changes) {
    const key = JSON.parse(this.recommendation.item.key);
    for (const line of changes.map((change) => ({ ...key, ...change }))) {
      if (!this.rows.has(this.id(line))) this.rows.set(this.id(line), line);
      this.locks.set(this.id(line), Number(line[this.recommendation.decision]));
    }
  }

  changes(values = this.locks) {
    const { keys, decision } = this.recommendation;
    return [...values].map(([id, value]) => {
      const line = this.rows.get(id);
      if (!(value >= 0)) throw new Error(`Your ${decision} for ${this.name(line)} must be a number, such as ${Shelfwise.typed(decision === "price" ? 34.99 : 12)}.`);
      return { ...Object.fromEntries(keys.map((name) => [name, line[name]])), [decision]: value };
    });
  }

  setBest(lines) {
    this.best = lines && this.index(lines);
    for (const [id, line] of this.best ?? []) if (!this.rows.has(id)) this.rows.set(id, line);
  }

  bestValue = (id) => this.best.get(id)?.[this.recommendation.decision] ?? 0;
  bestValues = () => new Map([...this.rows.keys()].map((id) => [id, this.bestValue(id)]));

  // The ids of each row of the table: one line, or an article's weeks in order.
  grouped(pageSize) {
    const { shown, week, decision } = this.recommendation;
    const groups = new Map();
    for (const [id, line] of this.rows) {
      const name = JSON.stringify(shown.map((column) => line[column.name]));
      groups.set(name, [...(groups.get(name) ?? []), id]);
    }
    const rows = [...groups.values()].map((ids) => ids.sort((a, b) => this.rows.get(a)[week] - this.rows.get(b)[week]));
    // Over several pages, what changes comes first, and a standing override before that.
    const rank = (ids) => (ids.some((id) => this.standing.has(id)) ? 0 : this.advised(ids[0]) !== this.rows.get(ids[0])[`current_${decision}`] ? 1 : 2);
    return rows.length > pageSize ? rows.sort((a, b) => rank(a) - rank(b)) : rows;
  }
}
