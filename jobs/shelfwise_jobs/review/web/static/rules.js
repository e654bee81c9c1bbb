// The job's rules as a form. Each control has `read`, which gives its value as the server takes it.
class RuleForm {
  constructor(edited) {
    Object.assign(this, { edited, form: document.querySelector(".rules"), fields: [], touched: new Map() });
    this.form.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || event.target.matches("button")) return;
      event.preventDefault();
      byId("reoptimise").click();
    });
  }

  show(fields = this.fields) {
    this.fields = fields;
    this.touched.clear();
    const shown = fields.filter((field) => field.kind !== "switch" || field.summary).map((field) => {
      const control = this.control(field, field.value);
      const before = JSON.stringify(control.read());
      control.addEventListener("input", () => {
        this.touched.set(field.name, { control, before });
        this.edited();
      });
      return control;
    });
    this.form.replaceChildren(...shown);
  }

  changed() {
    const values = [...this.touched].map(([name, { control, before }]) => [name, control.read(), before]);
    return Object.fromEntries(values.filter(([, value, before]) => JSON.stringify(value) !== before));
  }

  control(field, value) {
    if (field.kind === "table") return this.table(field, value);
    const { element } = Shelfwise;
    const { name, kind, label, unit } = field;
    const tick = ["yes", "switch"].includes(kind);
    const input = kind === "choice" ? element("select", { name }) : element("input", { name, type: tick ? "checkbox" : "text", spellcheck: "false" });
    const hint = { switch: field.summary, numbers: "Put ; between values", names: "Put , between names" }[kind];
    const parts = [element("strong", {}, unit === "percent" ? `${label} (%)` : label), input];
    const control = element("label", { class: tick ? "field tick" : "field" }, ...(tick ? parts.reverse() : parts), hint ?? "");
    if (tick) {
      input.checked = Boolean(value);
      control.read = () => (kind === "yes" ? input.checked : input.checked ? value : Array.isArray(value) ? [] : {});
    } else if (kind === "choice") {
      input.append(...field.options.map(([option, words]) => new Option(words, option, false, option === value)));
      control.read = () => input.value;
    } else control.read = this.text(field, input, value);
    return control;
  }

  text({ kind, label, unit, optional }, input, value) {
    const scale = unit === "percent" ? 100 : 1;
    const [numeric, many] = [kind.startsWith("number"), kind.endsWith("s")];
    const written = (each) => (numeric ? Shelfwise.typed(each * scale) : each);
    const read = (text) => {
      if (numeric && Number.isNaN(Shelfwise.parse(text))) throw new Error(`${label}: “${text}” is not a number.`);
      return numeric ? Number((Shelfwise.parse(text) / scale).toFixed(10)) : text;
    };
    input.value = [value ?? []].flat().map(written).join(numeric ? "; " : ", ");
    input.placeholder = many ? "None" : optional ? "Not set" : "";
    return () => {
      const parts = (many ? input.value.split(numeric ? /;|,\s/ : ",") : [input.value]).map((part) => part.trim()).filter(Boolean);
      return many ? parts.map(read) : parts.length ? read(parts[0]) : null;
    };
  }

  table({ name, label, columns }, values) {
    const { element } = Shelfwise;
    const rows = element("div");
    const control = element("fieldset", { name }, element("legend", {}, label), rows);
    const button = (text, act) => element("button", { type: "button", click: () => (act(), control.dispatchEvent(new Event("input"))) }, text);
    const add = (value) => {
      const cells = columns.map((column) => this.control(column, value[column.name]));
      const row = rows.appendChild(element("div", { class: "filters" }, ...cells, button("Remove", () => row.remove())));
      row.read = () => Object.fromEntries(columns.map((column, at) => [column.name, cells[at].read()]).filter(([, each]) => each !== null));
    };
    values.forEach(add);
    control.append(button("Add one", () => add({})));
    control.read = () => [...rows.children].map((row) => row.read());
    return control;
  }
}
