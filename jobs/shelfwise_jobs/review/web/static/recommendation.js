// One recommendation: its what-ifs and its review.
{
  const { element, number, money, share, draw } = Shelfwise;
  const recommendation = JSON.parse(byId("recommendation").textContent);
  const { item, measure, currency, decision } = recommendation;
  Shelfwise.colours = recommendation.colours;
  const lines = new Lines(recommendation);
  const [table, form] = [new LineTable(lines, forget), new RuleForm(forget)];
  let edits = 0;

  function total(rows, column = `expected_${measure}`) {
    const values = [...(rows?.values() ?? [])].map((line) => line[column]).filter((value) => value != null);
    return values.length ? values.reduce((a, b) => a + b) : null;
  }

  function summarise() {
    const advised = total(recommendation.lines);
    // Where a price holds for one period, "today" must mean what typing today's prices would.
    const waiting = recommendation.waiting && total(recommendation.lines, recommendation.waiting);
    const today = recommendation.waiting ? (waiting === null ? null : advised - waiting) : total(recommendation.lines, `current_${measure}`);
    const against = (value, base, name) => {
      if (value === null || base === null) return "No forecast to compare";
      if (Math.abs(value - base) < 0.5) return `The same as ${name}`;
      return `${money(value - base, currency, 0, true)}${base ? ` (${share((value - base) / Math.abs(base), true)})` : ""} on ${name}`;
    };
    const figure = (label, value, note) => Shelfwise.kinds.figure({ label, value: money(value, currency, 0), note });
    const tried = (label, rows, hint) => figure(label, total(rows), rows ? against(total(rows), advised, "recommended") : hint);
    byId("totals").replaceChildren(
      figure("Today", today, recommendation.today),
      figure("Recommended", advised, against(advised, today, "today")),
      tried("Yours", lines.yours, "Change a line, then revalue"),
      tried("Re-optimised", lines.best, "The best around your locks"),
    );
    if (!byId("override")) return;
    const overriding = lines.differing(lines.locks).size > 0;
    enable("override", overriding);
    byId("override").classList.toggle("primary", overriding && !byId("confirm"));
    byId("approve")?.classList.toggle("primary", !overriding && !byId("confirm"));
    byId("adopt").hidden = !lines.best || !lines.differing(lines.bestValues()).size;
  }

  // A figure must never stand beside values that it was not computed for.
  function forget() {
    edits += 1;
    lines.yours = lines.best = null;
    document.querySelectorAll(".tried").forEach((cell) => cell.remove());
    byId("what-if-notes").replaceChildren();
    byId("reoptimised").replaceChildren();
    summarise();
  }

  const say = (text, level, ...more) => byId("what-if-notes").append(element("p", { class: `note ${level}` }, text, ...more));

  function offer(nearest) {
    const own = nearest.filter((change) => lines.locks.has(lines.id(change)));
    const listed = own.slice(0, 3).map((change) => `${lines.written(change[decision])} for ${lines.name(lines.rows.get(lines.id(change)))}`);
    const others = nearest.length - listed.length;
    const same = nearest.every((change) => change[decision] === lines.advised(lines.id(change)));
    const use = () =>
      attempt(() => {
        lines.set(nearest);
        return whatIf(false);
      });
    const text = `The nearest that obeys every rule is ${listed.join(", ")}${others ? `, with ${number(others)} more moved to match` : ""}.`;
    const advice = same ? " That is the recommendation. Re-optimise to see whether other lines can make room for yours. " : " ";
    say(text + advice, "info", element("button", { id: "nearest", click: use }, "Use it"));
  }

  async function whatIf(optimise) {
    const [changes, rules] = [lines.changes(), form.changed()];
    forget();
    const asked = edits;
    say(optimise ? "Re-optimising…" : "Revaluing…", "info");
    const answer = await post("what-if", { item, changes, rules, optimise, nearest: !optimise }).finally(() => byId("what-if-notes").replaceChildren());
    if (asked !== edits) return;
    const { yours, best, refusal, nearest } = answer;
    lines.yours = lines.index(yours.lines);
    lines.setBest(best?.lines ?? null);
    if (yours.faults.length) say(["Your values break these rules:", ...yours.faults].join("\n"), "error");
    else say(`Your values obey every rule${Object.keys(rules).length ? ", as you changed them" : ""}.`, "done");
    if (nearest?.length) offer(nearest);
    else if (nearest === null && changes.length) say("Nothing near your values obeys every rule. Re-optimise to see whether other lines can make room for them.", "info");
    if (refusal) say(`Not re-optimised. ${refusal}`, "warning");
    if (best?.message) say(best.message, "info");
    if (best?.faults.length) say(["The re-optimised values break these rules:", ...best.faults].join("\n"), "error");
    if (best?.blocks.length) {
      const host = element("div", { class: "blocks" });
      byId("reoptimised").append(element("h2", {}, "If re-optimised"), host);
      draw(host, best.blocks);
    }
    table.show();
    summarise();
  }

  const decide = (action, values) => record("decide", { action, items: [item], changes: values && lines.changes(lines.differing(values)) });

  onPress("revalue", () => whatIf(false));
  onPress("reoptimise", () => whatIf(true));
  onPress("adopt", () => decide("override", lines.bestValues()));
  onPress("override", () => decide("override", lines.locks));
  onPress("reject", () => decide("reject"));
  onPress("confirm", async () => {
    const proposed = JSON.stringify([...new Lines(recommendation).locks]);
    if (proposed === JSON.stringify([...lines.locks]) || confirm("Confirm the proposal as it was made, and discard your own values?")) await decide("confirm");
  });
  onPress("approve", async () => {
    const mine = lines.differing(lines.locks).size;
    if (!mine || confirm("Approve the recommendation, and discard your own values?")) await decide("approve");
  });
  onPress("reset", () => {
    lines.locks.clear();
    form.show();
    forget();
    table.show();
  });

  table.show();
  summarise();
  post("explain", { item })
    .then((answer) => {
      lines.facts = lines.index(answer.facts);
      table.showFacts();
      form.show(answer.rules);
      showEvidence(lines, answer);
      draw(byId("pictures"), answer.pictures);
      if (recommendation.overrides.length && !edits) attempt(() => whatIf(false));
    })
    .catch((error) => {
      byId("evidence").hidden = true;
      draw(byId("pictures"), [{ kind: "note", level: "warning", text: error.message }]);
    });
}
