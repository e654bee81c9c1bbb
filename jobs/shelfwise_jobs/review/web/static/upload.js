// Previewing an edited workbook, and recording its overrides one at a time, so that each is checked after the last.
{
  const { element, money, number } = Shelfwise;
  const SHOWN = 6;
  let previews = [];
  const ready = () => previews.filter((each) => !each.faults.length && !each.recorded);

  function row({ job, as_of: date, replaces, title, lines, faults, effect, effect_in: words, currency, decision, recorded }) {
    const written = (value) => (decision === "price" ? money(value, currency) : number(value));
    const changes = lines.slice(0, SHOWN).map((line) => element("p", {}, `${line.name}: ${written(line.advised)} → ${written(line.yours)}`));
    const verdict = faults.length ? faults.slice(0, SHOWN).map((text) => element("p", { class: "alarm" }, text)) : [recorded ?? `Obeys every rule${replaces ? `. It replaces the verdict of ${replaces}.` : ""}`];
    return element(
      "tr",
      {},
      element("td", { class: "text" }, title, element("p", { class: "muted" }, `${job}, ${Shelfwise.day(date)}`)),
      element("td", { class: "text" }, ...changes, lines.length > SHOWN ? `and ${number(lines.length - SHOWN)} more` : ""),
      element("td", {}, money(effect, currency, 0, true), element("p", { class: "muted" }, words ?? "")),
      element("td", { class: "text" }, ...verdict),
    );
  }

  function show() {
    const titles = ["Recommendation", "Recommended → yours", "Effect", "Check"];
    const head = element("tr", {}, ...titles.map((title) => element("th", { class: title === "Effect" ? "" : "text" }, title)));
    const table = element("table", { "aria-label": "Edits" }, element("thead", {}, head), element("tbody", {}, ...previews.map(row)));
    byId("preview").replaceChildren(previews.length ? table : Shelfwise.empty("No value in this workbook was changed."));
    byId("preview").hidden = false;
    const [refused, recorded] = [(each) => each.faults.length, (each) => each.recorded].map((test) => previews.filter(test).length);
    const effects = stakesInWords(ready().map((each) => [each.effect_in, each.currency, each.effect]), true);
    const waiting = `${number(ready().length)} to record${ready().length ? `, worth ${effects} against the recommendations` : ""}`;
    byId("selected").textContent = `${recorded ? `${number(recorded)} recorded` : waiting}. ${refused ? `${number(refused)} cannot be recorded.` : ""}`;
    enable("record", ready().length > 0);
  }

  byId("file").addEventListener("change", ({ target }) =>
    attempt(async () => {
      const [file] = target.files;
      target.value = ""; // so that the same file can be chosen again, once it is corrected
      [previews, byId("preview").hidden] = [[], true];
      enable("record", false);
      byId("selected").textContent = "";
      if (file.size > target.dataset.most) throw new Error(`The workbook is over ${target.dataset.most / 2 ** 20} MB. Upload a smaller one.`);
      byId("selected").textContent = `Checking ${file.name}…`;
      ({ previews } = await post("upload", file).finally(() => (byId("selected").textContent = "")));
      show();
    }),
  );

  onPress("record", async () => {
    for (const each of ready()) {
      await post("decide?quiet=1", { ...each.verdict, note: byId("note").value }).then(
        ({ proposed }) => (each.recorded = proposed ? "Proposed for another approver" : "Recorded"),
        (error) => each.faults.push(error.message),
      );
      show();
    }
  });
}
