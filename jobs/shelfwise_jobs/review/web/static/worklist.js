// Selecting rows, deciding them in bulk, and the keyboard's shortcuts.
{
  const boxes = [...document.querySelectorAll("[data-item]")];
  const links = [...document.querySelectorAll("#worklist tbody a")];

  addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select, input:not([type=checkbox])")) return;
    const at = event.target.closest("#worklist tbody tr")?.sectionRowIndex ?? -1;
    const shortcut = {
      j: () => links[at + 1]?.focus(),
      k: () => links[at - 1]?.focus(),
      x: () => boxes[at]?.click(),
      n: () => byId("note")?.focus(),
      "/": () => document.querySelector("[name=search]").focus(),
    }[event.key];
    if (!shortcut) return;
    event.preventDefault();
    shortcut();
  });

  if (byId("bulk")) {
    const { total, sweep, stakes } = byId("bulk").dataset;
    const chosen = () => boxes.filter((box) => box.checked);
    const actions = ["approve", "reject", "confirm"];
    const money = () =>
      stakesInWords(
        byId("matching").checked
          ? JSON.parse(stakes).map((each) => [each.stake_in, each.currency, each.stake])
          : chosen().map((box) => JSON.parse(box.dataset.stake)),
      );
    const refresh = () => {
      byId("page").checked = chosen().length === boxes.length;
      if (!byId("page").checked) byId("matching").checked = false;
      const count = byId("matching").checked ? Number(total) : chosen().length;
      byId("selected").textContent = `${Shelfwise.number(count)} selected${count ? `: ${money()}` : ""}`;
      for (const action of actions) enable(action, count > 0);
    };
    for (const box of boxes) box.addEventListener("change", refresh);
    for (const id of ["page", "matching"]) {
      byId(id).addEventListener("change", () => {
        for (const box of boxes) box.checked = byId(id).checked;
        refresh();
      });
    }
    // Approving an overridden row approves the recommendation, which is easily taken for approving the override.
    const UNDONE = "Approving puts the recommended values in place of overrides, proposals and rejections.";
    const decideChosen = async (action) => {
      const ruled = chosen().filter((box) => ["overridden", "rejected", "proposed"].includes(box.dataset.state)).length;
      if (action === "approve" && ruled && !confirm(`${UNDONE} Your selection has ${ruled}. Go on?`)) return;
      await record("decide", { action, items: chosen().map((box) => JSON.parse(box.dataset.item)) });
    };
    const decideMatching = async (action) => {
      const matching = JSON.parse(sweep);
      const undoing = action === "approve" && ["overridden", "rejected"].includes(matching.filters.state);
      const question = `${byId(action).textContent} all ${Shelfwise.number(Number(total))} that match, on every page? At stake: ${money()}.`;
      if (confirm(undoing ? `${UNDONE} ${question}` : question)) await record("decide-matching", { action, ...matching });
    };
    for (const action of actions) {
      onPress(action, () => (byId("matching").checked ? decideMatching : decideChosen)(action));
    }
    refresh();
  }
}
