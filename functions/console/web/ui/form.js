// Labelled fields that read their own values and show a refusal beside the field that caused it.

import { ApiError } from "../core/api.js";
import { fill, h, uniqueId } from "../core/dom.js";
import { pairsControl } from "./pairs.js";
import { errorNote, whileBusy } from "./parts.js";

/**
 * @param {Ui.Option[]} options
 * @param {unknown} chosen
 */
function optionElements(options, chosen) {
  return options.map(([value, label]) => h("option", { value, selected: value === chosen }, label));
}

/**
 * @param {Ui.Field} field
 * @param {string} id
 * @returns {{control: HTMLElement, read: () => unknown}} an empty field reads as null, and an empty list as []
 */
function controlFor({ name, type = "text", value, options = [], placeholder, autocomplete = "off", ...field }, id) {
  const common = {
    id,
    name,
    placeholder,
    autocomplete,
    required: field.required,
    spellcheck: "false",
    autocapitalize: "off",
  };
  if (type === "select") {
    const control = h("select", { id, name }, optionElements(options, value));
    return { control, read: () => control.value || null };
  }
  if (type === "checks") {
    const box = (/** @type {Ui.Option} */ [option, label]) =>
      h(
        "label",
        "check",
        h("input", { type: "checkbox", value: option, checked: Array.isArray(value) && value.includes(option) }),
        label,
      );
    const control = h(
      "div",
      { id, class: "checks", role: "group", "aria-label": field.label, tabindex: -1 },
      options.map(box),
    );
    return {
      control,
      read: () => [...control.querySelectorAll("input")].filter((box) => box.checked).map((box) => box.value),
    };
  }
  const text = Array.isArray(value) ? value.join(type === "lines" ? "\n" : " ") : String(value ?? "");
  if (type === "textarea" || type === "lines") {
    const control = h("textarea", { ...common, rows: type === "lines" ? 3 : 6 }, text);
    const lines = () =>
      control.value
        .split("\n")
        .map((line) => line.trim())
        .filter(Boolean);
    return { control, read: () => (type === "lines" ? lines() : control.value.trim() || null) };
  }
  const list = field.suggestions && `${id}-suggestions`;
  const control = h("input", {
    ...common,
    type: type === "words" ? "text" : type,
    value: text,
    checked: value === true,
    list,
  });
  /** @type {Record<string, () => unknown>} */
  const readers = {
    checkbox: () => control.checked,
    file: () => control.files?.[0] ?? null,
    number: () => (control.value === "" ? null : control.valueAsNumber),
    password: () => control.value || null,
    words: () => control.value.split(/[\s,;]+/).filter(Boolean),
  };
  return { control, read: readers[type] ?? (() => control.value.trim() || null) };
}

/**
 * Its label tells a screen reader which of a form's passwords the button shows.
 * @param {HTMLInputElement} control
 * @param {HTMLElement} label
 */
function showButton(control, label) {
  label.id = `${control.id}-label`;
  const button = h(
    "button",
    {
      type: "button",
      class: "reveal",
      "aria-controls": control.id,
      "aria-describedby": label.id,
      "aria-pressed": "false",
      onclick: () => show(control.type === "password"),
    },
    "Show",
  );
  /** @param {boolean} shown */
  function show(shown) {
    control.type = shown ? "text" : "password";
    button.ariaPressed = String(shown);
    // Or the browser would remember the password as plain text.
    if (shown) control.form?.addEventListener("submit", () => show(false), { capture: true, once: true });
  }
  return button;
}

/** @param {Ui.Field} field */
export function buildField(field) {
  const id = uniqueId();
  const { control, read } = field.type === "pairs" ? pairsControl(field, id) : controlFor(field, id);
  const problem = h("p", { id: `${id}-problem`, class: "problem", hidden: true });
  const isBox = field.type === "checkbox";
  const label = control.role === "group" ? h("p", "label", field.label) : h("label", { for: id }, field.label);
  control.setAttribute("aria-describedby", `${id}-hint ${id}-problem`);
  const element = h(
    "div",
    "field",
    isBox ? h("label", "check", control, field.label) : [label, control],
    field.type === "password" && control instanceof HTMLInputElement && showButton(control, label),
    field.suggestions &&
      h(
        "datalist",
        { id: `${id}-suggestions` },
        field.suggestions.map((one) => h("option", { value: [one].flat()[0] }, [one].flat()[1])),
      ),
    field.hint && h("p", { id: `${id}-hint`, class: "hint" }, field.hint),
    problem,
  );
  /** @param {string} [text] as the API words it, such as "is taken" */
  function mark(text) {
    problem.hidden = !text;
    problem.textContent = (text ?? "").replace(/^(is|must|may|has|holds|needs|was|points|does|cannot) /, "This $1 ");
    control.ariaInvalid = text ? "true" : null;
    if (text) element.closest("details")?.setAttribute("open", "");
  }
  return { field, element, control, read, mark };
}

/** @typedef {ReturnType<typeof buildField>} BuiltField */

/** @param {BuiltField[]} built */
export function valuesOf(built) {
  return Object.fromEntries(built.map(({ field, read }) => [field.name, read()]));
}

/**
 * What is sent. It throws as the API does, so that both kinds of refusal are shown alike.
 * @param {BuiltField[]} shown
 */
async function checkedValues(shown) {
  /** @type {[Ui.Values, Record<string, string>]} */
  const [values, fields] = [valuesOf(shown), {}];
  for (const {
    field: { name, required, convert },
  } of shown) {
    try {
      if (required && (values[name] === null || values[name].length === 0)) throw new Error("is required");
      if (convert && values[name] !== null) values[name] = await convert(values[name]);
    } catch (error) {
      fields[name] = error instanceof Error ? error.message : String(error);
    }
  }
  if (Object.keys(fields).length > 0) throw new ApiError(400, { detail: "Check the marked fields.", fields });
  return values;
}

/**
 * @param {Pick<Ui.Question, "fields" | "verb" | "danger" | "send">} question
 * @param {Ui.Child} [otherButtons]
 */
export function buildForm({ fields = [], verb, danger, send }, otherButtons) {
  const built = fields.filter((field) => field !== false).map(buildField);
  const elements = (/** @type {boolean} */ advanced) =>
    built.filter(({ field }) => Boolean(field.advanced) === advanced).map(({ element }) => element);
  const refusal = h("div", "refusal");
  const submit = h("button", `button primary ${danger ? "danger" : ""}`, verb);
  const form = h(
    "form",
    { class: "form", novalidate: true },
    elements(false),
    elements(true).length > 0 && h("details", "", h("summary", "", "More options"), h("div", "form", elements(true))),
    refusal,
    h("div", "buttons", otherButtons, submit),
  );

  /** @param {unknown} error */
  function explain(error) {
    const problems = error instanceof ApiError ? error.fields : {};
    const marked = built.filter(({ field, element }) => !element.hidden && problems[field.name]);
    for (const { field, mark } of marked) mark(problems[field.name]);
    if (marked.length > 0) marked[0].control.focus();
    else fill(refusal, errorNote(error)).scrollIntoView({ block: "nearest" });
  }

  function showWhatApplies() {
    for (const { field, element } of built) element.hidden = field.when?.(valuesOf(built)) === false;
  }

  form.addEventListener("change", ({ target }) => {
    showWhatApplies();
    for (const {
      field: { follows, value },
      control,
    } of built) {
      const hasValue = target instanceof HTMLSelectElement || target instanceof HTMLInputElement;
      if (!follows || !hasValue || target.name !== follows[0]) continue;
      const chosen = target.value;
      follows[1](chosen).then((options) => {
        if (target.value !== chosen) return;
        fill(control, optionElements(options, value));
        showWhatApplies();
      }, explain);
    }
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    whileBusy(submit, async () => {
      fill(refusal);
      for (const { mark } of built) mark();
      await send(await checkedValues(built.filter(({ element }) => !element.hidden)));
    }).catch(explain);
  });
  showWhatApplies();
  return form;
}
