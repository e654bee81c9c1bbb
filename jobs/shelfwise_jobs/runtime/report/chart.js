// Charts in the house style. Their labels arrive already escaped for Plotly.
{
  const { element, card, empty } = Shelfwise;
  const axis = { automargin: true, gridcolor: "#eaecf0", zerolinecolor: "#98a2b3", title: { standoff: 10 } };
  const style = () => ({
    colorway: Shelfwise.colours,
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#344054" },
    margin: { l: 16, r: 36, t: 32, b: 16 },
    modebar: { orientation: "v" }, // in the right margin, which the legend never enters
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    separators: Shelfwise.separators,
    hoverlabel: { namelength: -1 },
    xaxis: axis,
    yaxis: axis,
  });
  // Buttons are listed so that none which shares a chart online can appear.
  const config = { displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };

  Shelfwise.kinds.chart = (block) => {
    if (!block.traces.length) return card(block, empty());
    const height = block.layout.height ?? 340;
    const plot = element("div", { class: "plot", role: "img", "aria-label": `Chart: ${block.title}` });
    plot.style.height = `${height}px`;
    const fit = () => {
      if (!plot.isConnected) return;
      const layout = { ...block.layout, template: { layout: style() }, height, width: plot.clientWidth };
      Plotly.react(plot, block.traces, layout, config);
      // A view box lets paper, whose width scripts cannot know, scale the drawing.
      for (const svg of plot.querySelectorAll(".main-svg")) svg.setAttribute("viewBox", `0 0 ${layout.width} ${height}`);
    };
    new ResizeObserver(fit).observe(plot);
    setTimeout(fit);
    return card(block, plot);
  };
}
