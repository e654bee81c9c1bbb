// Draws each section of a saved report from the data embedded in it.
{
  const { colours, sections } = JSON.parse(document.getElementById("report-data").textContent);
  Shelfwise.colours = colours;
  document.querySelectorAll("main > section > .blocks").forEach((host, i) => Shelfwise.draw(host, sections[i]));
}
