// One recommendation: its what-ifs and its review.
{
  const { element, number, draw } = Shelfwise;
  const recommendation = JSON.parse(byId("recommendation").textContent);
  const { item, measure } = recommendation;
  Shelfwise.colours = recommendation.colours;
  const lines = new Lines(recommendation, forget);
  const rules = {}; // those that the merchant has changed
  let edits = 0;

  function total(rows, kind = "expected") {
    const values = [...(rows?.values() ?? [])].map((line) => line[`${kind}_${measure}`]).filter((value) => value != null);
    return values.length ? values.reduce((a, b) => a + b) : null;
  }

  function summarise() {
    const [today, advised] = [total(recommendation.lines, "current"), total(recommendation.lines)];
    const against = (value, base, name) => {
      if (value === null || base === null) return "No forecast to compare";
      if (Math.abs(value - base) < 0.5) return `The same as ${name}`;
      const sign = value >= base ? "+" : "";
      const share = base ? ` (${sign}${number((100 * (value - base)) / Math.abs(base), 1)}%)` : "";
      return `${sign}${number(value - base)}${share} on ${name}`;
    };
    const figure = (label, value, note) => Shelfwise.kinds.figure({ label, value: value === null ? "–" : number(value), note });
    const tried = (label, rows, hint) => figure(label, total(rows), rows ? against(total(rows), advised, "recommended") : hint);
    byId("totals").replaceChildren(
      figure("Today", today, `Expected ${measure} with no change`),
      figure("Recommended", advised, against(advised, today, "today")),
      tried("Yours", lines.yours, "Change a line, then revalue"),
      tried("Re-optimised", lines.best, "The best around your locks"),
    );
    const overriding = lines.differing(lines.locks).size > 0;
    enable("override", overriding);
    byId("override").classList.toggle("primary", overriding);
    byId("approve").classList.toggle("primary", !overriding);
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

  const say = (text, level) => byId("what-if-notes").append(element("p", { class: `note ${level}` }, text));

  async function whatIf(optimise) {
    const changes = lines.changes();
    forget();
    const asked = edits;
    say(optimise ? "Re-optimising…" : "Revaluing…", "info");
    const answer = await post("what-if", { item, changes, rules, optimise }).finally(() => byId("what-if-notes").replaceChildren());
    if (asked !== edits) return;
    const { yours, best, refusal } = answer;
    lines.yours = lines.index(yours.lines);
    lines.setBest(best?.lines ?? null);
    if (yours.broken.length) say(["Your values break these rules:", ...yours.broken].join("\n"), "error");
    else say(`Your values obey every rule${Object.keys(rules).length ? ", as you changed them" : ""}.`, "done");
    if (refusal) say(`Not re-optimised. ${refusal}`, "warning");
    if (best?.message) say(best.message, "info");
    if (best?.broken.length) say(["The re-optimised values break these rules:", ...best.broken].join("\n"), "error");
    if (best?.blocks.length) {
      const host = element("div", { class: "blocks" });
      byId("reoptimised").append(element("h2", {}, "If re-optimised"), host);
      draw(host, best.blocks);
    }
    lines.show();
    summarise();
  }

  function ruleField({ name, heading, value, doc }) {
    const option = (text, label) => new Option(label, text, text === value, text === value);
    const input = ["true", "false"].includes(value)
      ? element("select", { name }, option("true", "Yes"), option("false", "No"))
      : element("input", { name, value: value === "null" ? "" : value, placeholder: "Not set", spellcheck: "false" });
    input.addEventListener("input", () => {
      rules[name] = input.value.trim() || "null";
      if (rules[name] === value) delete rules[name];
      forget();
    });
    input.addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault();
      byId("reoptimise").click();
    });
    return element("label", { class: "field" }, element("strong", {}, heading), input, doc);
  }

  const decide = (action, values) =>
    record("decide", { action, items: [item], changes: values && lines.changes(lines.differing(values)) });

  onPress("revalue", () => whatIf(false));
  onPress("reoptimise", () => whatIf(true));
  onPress("adopt", () => decide("override", lines.bestValues()));
  onPress("override", () => decide("override", lines.locks));
  onPress("reject", () => decide("reject"));
  onPress("approve", async () => {
    const mine = lines.differing(lines.locks).size;
    if (!mine || confirm("Approve the recommendation, and discard your own values?")) await decide("approve");
  });
  onPress("reset", () => {
    lines.locks.clear();
    document.querySelector(".rules").reset();
    for (const name of Object.keys(rules)) delete rules[name];
    forget();
    lines.show();
  });

  lines.show();
  summarise();
  post("explain", { item })
    .then((answer) => {
      document.querySelector(".rules").append(...answer.rules.map(ruleField));
      draw(byId("pictures"), answer.pictures);
      if (recommendation.overrides.length && !edits) attempt(() => whatIf(false));
    })
    .catch((error) => draw(byId("pictures"), [{ kind: "note", level: "warning", text: error.message }]));
}
