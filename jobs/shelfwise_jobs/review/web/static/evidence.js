// How sure the gain is, what was left out of the data, and what changed since the last run.
function showEvidence(lines, { gain, set_aside: aside, last_run: last }) {
  const { element, money, number, day } = Shelfwise;
  const { currency, decision } = lines.recommendation;
  const amount = (value) => money(value, currency, 0, true).replace(/^[-+−]/, "$&\u2060"); // no break after the sign
  const KNOWN = {
    tested: "Tested: from prices that were moved at random.",
    observed: decision === "price" ? "Observed: from past price changes, which may have had other causes." : "Observed: from what shoppers chose among past ranges.",
    assumed: "Assumed: the history says too little, so a usual response stands in.",
  };
  const compared = [...lines.facts].filter(([, known]) => known.last_run != null);
  const moved = compared.filter(([id, known]) => known.last_run !== lines.advised(id)).length;
  const since = `${moved ? `${number(moved)} of ${number(compared.length)} lines differ` : "No line differs"} from what was recommended on ${last && day(last)}.`;
  const parts = [
    ["Promised gain", gain ? `${amount(gain.gain)} against ${gain.baseline}. The 80% interval is ${amount(gain.low)} to ${amount(gain.high)}.` : "None was published."],
    [decision === "price" ? "The price response" : "The demand", KNOWN[gain?.evidence] ?? "Not estimated."],
    ["Since the last run", compared.length ? since : "No earlier run decided these lines."],
    ["Values set aside", aside.length ? element("ul", {}, ...aside.map((text) => element("li", {}, text))) : "None."],
  ];
  byId("evidence").replaceChildren(element("dl", {}, ...parts.map(([term, text]) => element("div", {}, element("dt", {}, term), element("dd", {}, text)))));
}
