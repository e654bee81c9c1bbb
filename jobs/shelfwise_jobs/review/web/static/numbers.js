// Numbers and dates in the reader's own format, both ways.
"use strict";
{
  Shelfwise.locale = navigator.languages;
  const formats = new Map();
  const formatted = (value, options) => {
    const name = JSON.stringify(options);
    if (!formats.has(name)) formats.set(name, new Intl.NumberFormat(Shelfwise.locale, { numberingSystem: "latn", ...options }));
    return formats.get(name).format(value);
  };
  const digits = (places, signed) => ({ minimumFractionDigits: places, maximumFractionDigits: places, signDisplay: signed ? "exceptZero" : "negative" });
  const [group, decimal] = formatted(12345.6, {}).replace(/\d/g, "");
  Shelfwise.separators = decimal + group;

  const money = (value, currency, places = 2, signed = false) => {
    if (value == null) return "–";
    const known = /^[A-Z]{3}$/.test(currency ?? "");
    return formatted(value, { ...digits(places, signed), ...(known ? { style: "currency", currency } : {}) });
  };
  const share = (value, signed = false, places = 1) => formatted(value, { style: "percent", ...digits(places, signed) });
  const day = (text, options = { dateStyle: "medium" }) =>
    new Date(`${text.slice(0, 10)}T00:00Z`).toLocaleDateString(Shelfwise.locale, { ...options, timeZone: "UTC" });
  const typed = (value, places = 0) => formatted(value, { useGrouping: false, minimumFractionDigits: places, maximumFractionDigits: 6 });

  // Either mark may be the decimal one. A lone mark before three digits is read as the reader's own format has it.
  const parse = (text) => {
    const [, sign, bare] = text.trim().replace(/(?<=\d)[\s'’](?=\d{3}\b)/g, "").match(/^([-−]?)(.*)$/);
    const grouped = bare.match(/^([1-9]\d{0,2}(?:([.,])\d{3})(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?$/);
    const thousands = grouped && (grouped[3] !== undefined || grouped[2] !== decimal || grouped[1].split(grouped[2]).length > 2);
    const plain = thousands ? `${grouped[1].replace(/[.,]/g, "")}.${grouped[3] ?? ""}` : bare.replace(",", ".");
    return /^(\d+\.?\d*|\.\d+)$/.test(plain) ? Number(plain) * (sign ? -1 : 1) : NaN;
  };

  for (const node of document.querySelectorAll("data")) {
    const { places, currency } = node.dataset;
    const signed = "signed" in node.dataset;
    node.textContent = "share" in node.dataset ? share(Number(node.value), signed) : money(Number(node.value), currency, Number(places), signed);
  }
  for (const node of document.querySelectorAll("time")) node.textContent = day(node.dateTime);
  Object.assign(Shelfwise, { money, share, day, typed, parse });
}

// Each amount is [words, currency, value]. They are added only within one measure, period and currency.
function stakesInWords(amounts, signed = false) {
  const sums = new Map();
  for (const [words, currency, value] of amounts) {
    const kind = JSON.stringify([words, currency]);
    sums.set(kind, (sums.get(kind) ?? 0) + value);
  }
  return [...sums].map(([kind, sum]) => `${Shelfwise.money(sum, JSON.parse(kind)[1], 0, signed)} of ${JSON.parse(kind)[0]}`).join("; ");
}
