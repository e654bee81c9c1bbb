// Draws blocks from their data. Text only ever enters the page as text nodes, never as markup.
"use strict";
const Shelfwise = { kinds: {}, locale: "en-US", separators: ".," };
{
  const element = (tag, attributes = {}, ...children) => {
    const node = document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) {
      if (typeof value === "function") node.addEventListener(name, value);
      else node.setAttribute(name, value);
    }
    node.append(...children);
    return node;
  };

  const formatters = [];
  const number = (value, decimals = 0) => {
    formatters[decimals] ??= new Intl.NumberFormat(Shelfwise.locale, {
      minimumFractionDigits: decimals,
      maximumFractionDigits: decimals,
    });
    return formatters[decimals].format(value).replace(/^[-−](?=[0.,]+$)/, "");
  };

  const card = (block, ...children) =>
    element(
      "div",
      { class: `card ${block.kind}` },
      element("h3", {}, block.title),
      block.note ? element("p", { class: "muted" }, block.note) : "",
      ...children,
    );

  // A labelled drop-down, which calls back with the position of the choice.
  const choice = (label, names, chosen) => {
    const select = element("select", { change: () => chosen(select.selectedIndex) });
    for (const name of names) select.append(element("option", {}, name));
    return element("label", { class: "choice" }, label, select);
  };

  const empty = (text = "Nothing to show.") => element("p", { class: "empty" }, text);

  const draw = (host, blocks) => {
    host.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
    host.replaceChildren();
    let row;
    blocks.forEach((block, i) => {
      const node = Shelfwise.kinds[block.kind](block);
      if (block.kind !== "chart" && block.kind !== "figure") return host.append(node);
      if (blocks[i - 1]?.kind !== block.kind) {
        row = host.appendChild(element(block.kind === "figure" ? "dl" : "div", { class: `${block.kind}s` }));
      }
      row.append(node);
    });
    if (!blocks.length) host.append(empty());
  };

  Shelfwise.kinds.figure = ({ label, value, note }) =>
    element(
      "div",
      { class: "figure" },
      element("dt", {}, label),
      element("dd", { class: "value" }, value),
      element("dd", { class: "muted" }, note),
    );

  Shelfwise.kinds.note = ({ text, level }) =>
    element("p", { class: `note ${level}` }, level === "warning" ? element("strong", {}, "Warning: ") : "", text);

  Shelfwise.kinds.picker = ({ label, options }) => {
    if (!options.length) return empty();
    const host = element("div", { class: "blocks" });
    const show = (i) => draw(host, options[i].blocks);
    show(0);
    return element("div", { class: "blocks" }, choice(label, options.map((option) => option.name), show), host);
  };

  const compareText = new Intl.Collator("en", { numeric: true }).compare;
  Object.assign(Shelfwise, { element, number, card, choice, empty, draw, compareText });
}
