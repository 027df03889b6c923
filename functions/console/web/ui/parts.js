// The small pieces that views are made of.

import { ApiError, andBack, withQuery } from "../core/api.js";
import { fill, h, uniqueId } from "../core/dom.js";
import { me } from "../core/session.js";

const NOTICE_MS = 6000;
const notices = document.body.appendChild(h("div", { class: "notices", role: "status" }));

/** @param {string} text */
export function notify(text) {
  const notice = h("p", "", text);
  fill(notices, notice);
  setTimeout(() => notice.remove(), NOTICE_MS);
}

/** @param {string} code such as `tenant_admin` */
export function inWords(code) {
  return code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
}

/** @param {string} role */
export function roleName(role) {
  return role === "readonly" ? "Read-only" : inWords(role);
}

/**
 * @param {string} title
 * @param {Ui.Child} [text]
 * @param {Ui.Child[]} actions
 */
export function header(title, text, ...actions) {
  return h(
    "div",
    "heading",
    h("div", "", h("h1", "", title), text && h("p", "muted", text)),
    h("div", "buttons", actions),
  );
}

/**
 * @param {string} title
 * @param {{text?: Ui.Child, actions?: Ui.Child}} about
 * @param {Ui.Child[]} content
 */
export function section(title, { text, actions }, ...content) {
  const id = uniqueId();
  const words = h("div", "", h("h2", { id }, title), text && h("p", "muted", text));
  return h(
    "section",
    { class: "card", "aria-labelledby": id },
    h("div", "heading", words, h("div", "buttons", actions)),
    content,
  );
}

/** @param {([string, Ui.Child] | false)[]} pairs */
export function facts(pairs) {
  return h(
    "dl",
    "facts",
    pairs.map((pair) => pair && [h("dt", "", pair[0]), h("dd", "", pair[1] ?? muted("None"))]),
  );
}

/**
 * @param {string} text
 * @param {Ui.Tone} tone
 */
export function badge(text, tone = "plain") {
  return h("span", `badge ${tone}`, text);
}

/** @param {boolean} isOn */
export function onOff(isOn) {
  return isOn ? badge("On", "good") : badge("Off");
}

/** @param {string} text */
export function muted(text) {
  return h("span", "muted", text);
}

/** @param {string[]} words */
export function chips(words) {
  return words.length === 0
    ? muted("None")
    : h(
        "span",
        "chips",
        words.map((word) => h("code", "", word)),
      );
}

/**
 * @param {Ui.Child} first
 * @param {Ui.Child} second
 */
export function twoLines(first, second) {
  return h("div", "two-lines", h("div", "", first), second && h("div", "muted", second));
}

/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
];
const relative = new Intl.RelativeTimeFormat("en", { numeric: "always" });

/**
 * @param {string} instant
 * @param {Intl.DateTimeFormatOptions} style
 */
export function exactTime(instant, style = { dateStyle: "medium", timeStyle: "medium" }) {
  const text = new Date(instant).toLocaleString(undefined, style);
  return h("time", { datetime: instant, title: instant }, text);
}

/**
 * Relative within a month, and else the date.
 * @param {string | null} instant
 */
export function time(instant) {
  if (!instant) return muted("Never");
  const [date, seconds] = [new Date(instant), (Date.parse(instant) - Date.now()) / 1000];
  const unit = UNITS.find(([, length]) => Math.abs(seconds) >= length * 0.99);
  let text = unit ? relative.format(Math.round(seconds / unit[1]), unit[0]) : "just now";
  if (Math.abs(seconds) > 31 * 86_400) text = date.toLocaleDateString(undefined, { dateStyle: "medium" });
  return h("time", { datetime: instant, title: date.toLocaleString() }, text);
}

/**
 * @param {number} number
 * @param {string} one
 * @param {string} many
 */
export function count(number, one, many = `${one}s`) {
  return `${number.toLocaleString()} ${number === 1 ? one : many}`;
}

export function loadingState() {
  return h("div", { class: "state loading", role: "status" }, h("span", "spinner"), "Loading…");
}

/** @param {Ui.Child[]} lines */
export function emptyState(...lines) {
  return h(
    "div",
    "state",
    lines.map((line) => h("p", "", line)),
  );
}

/**
 * To the hosted page that mails a sign-in link, which comes back here.
 * @param {string} label
 */
export function mailedSignInLink(label) {
  return h("a", { href: withQuery(andBack("/magic-link"), { login_hint: me.email }) }, label);
}

/** @param {unknown} error */
export function errorNote(error) {
  const refusal = error instanceof ApiError ? error : null;
  return h(
    "p",
    { class: "alert", role: "alert" },
    error instanceof Error ? error.message : String(error),
    refusal?.needsOwnSignIn && h("span", "advice", mailedSignInLink("E-mail me a link")),
    refusal?.needsSignIn && [" ", h("a", { href: andBack("/login") }, "Sign in again")],
    refusal?.requestId && refusal.status >= 500 && h("small", "", `Request ${refusal.requestId}`),
  );
}

/**
 * @param {unknown} error
 * @param {() => unknown} retry
 */
export function errorState(error, retry) {
  // Nothing has gone wrong, and trying again would not help.
  if (error instanceof ApiError && error.needsOwnSignIn) {
    return emptyState(error.message, mailedSignInLink("E-mail me a link"));
  }
  return h("div", "state", errorNote(error), button("Try again", retry));
}

/**
 * Runs `work` unless the button is still busy with the last press. It stays enabled, so that it keeps the focus.
 * @param {HTMLElement} control
 * @param {() => unknown} work
 */
export async function whileBusy(control, work) {
  if (control.ariaDisabled === "true") return;
  control.ariaDisabled = "true";
  try {
    await work();
  } finally {
    control.ariaDisabled = null;
  }
}

/**
 * @param {Ui.Child} label
 * @param {() => unknown} action what it throws is shown in a dialog
 */
export function button(label, action, style = "") {
  const element = h("button", { class: `button ${style}`, type: "button" }, label);
  const explain = async (/** @type {unknown} */ error) =>
    (await import("./dialog.js")).inform("That did not work", errorNote(error));
  element.addEventListener("click", () => whileBusy(element, action).catch(explain));
  return element;
}

/**
 * Opens a form or a confirmation.
 * @param {string} label
 * @param {() => Ui.Question | Promise<Ui.Question>} question
 */
export function askButton(label, question, style = "") {
  return button(
    label,
    async () => {
      const [{ ask }, asked] = await Promise.all([import("./dialog.js"), question()]);
      ask(asked);
    },
    style,
  );
}

/**
 * @param {string} label
 * @param {string} title
 * @param {() => Ui.Child} content
 */
export function infoButton(label, title, content) {
  return button(label, async () => (await import("./dialog.js")).inform(title, content()));
}

/**
 * A destructive action, which is confirmed first.
 * @param {string} verb
 * @param {Omit<Ui.Question, "verb">} question
 */
export function dangerButton(verb, question) {
  return askButton(verb, () => ({ verb, danger: true, ...question }), "danger");
}

/**
 * A harmless action, which needs no confirmation.
 * @param {string} label
 * @param {() => Promise<unknown>} action
 * @param {string} done
 */
export function actButton(label, action, done) {
  return button(label, async () => {
    await action();
    notify(done);
    changed();
  });
}

/**
 * @param {string} label
 * @param {string} value
 */
export function copyable(label, value) {
  const text = h("code", "", value);
  const copy = button(
    "Copy",
    async () => {
      getSelection()?.selectAllChildren(text);
      await navigator.clipboard.writeText(value);
      copy.textContent = "Copied";
      setTimeout(() => (copy.textContent = "Copy"), NOTICE_MS);
    },
    "small",
  );
  copy.ariaLabel = `Copy ${label}`;
  return h("div", "copyable", text, copy);
}

/** Has everything on the page that shows the API's data read it again. */
export function changed() {
  for (const part of document.querySelectorAll("[data-redraws]")) part.dispatchEvent(new Event("redraw"));
}

/**
 * Replaces a part's content, and keeps the keyboard's place if the focused control goes with it.
 * @param {HTMLElement} part
 * @param {Ui.Child} content
 */
export function redraw(part, content) {
  const focused = part.contains(document.activeElement) ? document.activeElement?.textContent : null;
  fill(part, content);
  if (focused === null) return;
  const twins = [...part.querySelectorAll("button")].filter((twin) => twin.textContent === focused && !twin.disabled);
  (twins.length === 1 ? twins[0] : part).focus({ preventScroll: true });
}

/**
 * A part that is loaded and drawn now, and again after each change.
 * @template T
 * @param {() => Promise<T>} load
 * @param {(loaded: T) => Ui.Child} draw
 */
export async function redrawn(load, draw) {
  const part = h("div", { class: "stack", "data-redraws": true, tabindex: -1, onredraw: again }, draw(await load()));
  async function again() {
    redraw(part, await load().then(draw, (error) => h("div", "card", errorState(error, again))));
  }
  return part;
}
