import { ApiError } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { href } from "../core/router.js";
import { canEverywhere } from "../core/session.js";
import { tenantField } from "../ui/choices.js";
import { buildForm } from "../ui/form.js";
import { button, chips, count, errorNote, facts, header, notify, section, whileBusy } from "../ui/parts.js";
import { Job } from "./import/job.js";
import { SOURCES, countsInWords, report } from "./import/report.js";

const COLUMNS = ["password_hash", "name", "username", "role", "tenant_id", "totp_secret", "status", "email_verified"];
/** @type {Ui.Option[]} */
const ENCODINGS = [
  ["", "UTF-8 or UTF-16"],
  ["windows-1252", "Western European (windows-1252)"],
  ["windows-1250", "Central European (windows-1250)"],
  ["windows-1251", "Cyrillic (windows-1251)"],
  ["windows-1253", "Greek (windows-1253)"],
  ["windows-1254", "Turkish (windows-1254)"],
  ["windows-1255", "Hebrew (windows-1255)"],
  ["windows-1256", "Arabic (windows-1256)"],
  ["windows-1257", "Baltic (windows-1257)"],
  ["shift_jis", "Japanese (Shift JIS)"],
  ["gbk", "Simplified Chinese (GBK)"],
  ["big5", "Traditional Chinese (Big5)"],
  ["euc-kr", "Korean (EUC-KR)"],
];

/** @returns {(Ui.Field | false)[]} */
function fields() {
  const tenant = tenantField();
  return [
    { name: "file", label: "File", type: "file", required: true, hint: "CSV, JSON or JSON Lines of any size, gzipped or not." },
    { name: "source", label: "Source", type: "select", options: [["", "Recognise it"], ...SOURCES] },
    { name: "encoding", label: "Encoding", type: "select", options: ENCODINGS },
    tenant && { ...tenant, hint: "For rows that name no tenant." },
    {
      name: "hash_config",
      label: "Firebase's password hash parameters",
      type: "textarea",
      advanced: true,
      hint: "As Firebase's console shows them. Its passwords carry over only with these.",
      when: ({ source }) => source === null || source === "firebase",
      convert: (text) => text.replace(/[^!-~]+/g, " "),
    },
    canEverywhere("users.manage") && {
      name: "keep_ids",
      label: "Keep IDs",
      type: "checkbox",
      advanced: true,
      hint: "Users keep their old IDs, where those fit. From an export of Aegis they do so anyway.",
    },
    {
      name: "update",
      label: "Update existing accounts",
      type: "checkbox",
      advanced: true,
      hint: "Repair them instead of skipping them. A password that a user has set is never replaced.",
    },
    { name: "dry_run", label: "Dry run", type: "checkbox", value: true, hint: "Check every row, and change nothing." },
  ];
}

/** @param {Job} job */
function progressInWords({ total, waiting, tally, options }) {
  if (total === null) return "Checking the file…";
  const busy = waiting > 0 ? ` The service is busy; going on in ${count(waiting, "second")}.` : "";
  return `${tally.summary.rows.toLocaleString()} of ${count(total, "row")}: ${countsInWords(tally, options)}${busy}`;
}

/**
 * @param {Job} job
 * @param {boolean} hasFailed
 */
function howToGoOn({ total, pending, options }, hasFailed) {
  if (total === null) return "Stopped while the file was being checked. Nothing was changed.";
  const place = pending.length > 0 ? `Stopped before row ${pending[0].number}.` : "Stopped.";
  if (options.dry_run) return `${place} Nothing was changed.`;
  const unsure = hasFailed ? " Some of the next rows may have gone in, and will count as skipped." : "";
  const advice = pending.length > 0 ? "Go on now, or import the same file later" : "Import the file again";
  return `${place}${unsure} ${advice}: whoever is already here is skipped.`;
}

export default function importUsers() {
  const outcome = h("div", { class: "stack", tabindex: -1, hidden: true });
  const [bar, words] = [h("progress", { "aria-label": "Progress" }), h("p", "muted")];
  const form = buildForm({ fields: fields(), verb: "Start", send: (values) => run(newJob(values)) });
  const [start] = [...form.querySelectorAll("button")].slice(-1);

  /** @param {Ui.Values} values */
  function newJob(values) {
    const job = new Job(/** @type {Ui.ImportOptions} */ (values), () => (form.isConnected ? drawProgress(job) : job.stop()));
    return job;
  }

  /** @param {Job} job */
  function drawProgress(job) {
    bar.max = job.total ?? job.options.file.size;
    bar.value = job.total === null ? job.bytesChecked : job.tally.summary.rows;
    words.textContent = progressInWords(job);
  }

  /** @param {Ui.Child[]} content */
  function show(...content) {
    fill(outcome, content).hidden = false;
    outcome.focus({ preventScroll: true });
    outcome.firstElementChild?.scrollIntoView({ block: "nearest" });
  }

  /** @param {ApiError} refusal which names the likely encoding */
  function offerEncoding({ message, fields: { encoding } }) {
    const accept = button(`Read it as ${encoding}`, () => {
      const select = /** @type {HTMLSelectElement} */ (form.elements.namedItem("encoding"));
      if (![...select.options].some(({ value }) => value === encoding)) select.add(new Option(encoding, encoding));
      select.value = encoding;
      form.requestSubmit();
    });
    show(section("Which encoding?", { text: message, actions: accept }));
  }

  /**
   * @param {Job} job
   * @param {unknown} error
   */
  function showResult(job, error) {
    const { tally, options, isFinished } = job;
    const title = `${options.dry_run ? "Dry run" : "Import"} ${isFinished ? "finished" : "stopped"}`;
    if (!form.isConnected) return notify(`${title}: ${countsInWords(tally, options)}`);
    const goOn = job.pending.length > 0 && button("Go on", () => whileBusy(start, () => run(job, true)));
    show(
      section(
        title,
        { text: countsInWords(tally, options), actions: goOn },
        !isFinished && h("div", "run", error !== null && errorNote(error), h("p", "", howToGoOn(job, error !== null))),
      ),
      tally.summary.rows > 0 && report(tally, job.source),
    );
  }

  /** @param {Job} job */
  async function run(job, isResumed = false) {
    const holdPage = (/** @type {Event} */ event) => event.preventDefault();
    const title = job.options.dry_run ? "Dry run" : "Import";
    drawProgress(job);
    show(section(`${title} in progress`, { actions: button("Stop", () => job.stop()) }, h("div", "run", bar, words)));
    if (!job.options.dry_run) addEventListener("beforeunload", holdPage);
    const error = await job.run().then(() => null, (error) => error);
    removeEventListener("beforeunload", holdPage);
    const isRefusal = error instanceof ApiError && error.status >= 400 && error.status < 500;
    if (isRefusal && error.fields.encoding) return offerEncoding(error);
    const neverBegan = error !== null && !isResumed && (job.total === null || (isRefusal && job.tally.summary.rows === 0));
    if (!neverBegan) return showResult(job, error);
    fill(outcome).hidden = true;
    start.focus();
    throw error;
  }

  return [
    header("Import users", [h("a", { href: href("/users") }, "Users"), " / Import"]),
    h("div", "card", form),
    outcome,
    section(
      "What the file holds",
      { text: "An address that already has an account is skipped, so a file can be sent again." },
      facts([
        ["Exports of", SOURCES.slice(1).map(([, name]) => name).join(", ")],
        ["Or a column", chips(["email"])],
        ["With others, such as", chips(COLUMNS)],
        ["Password hashes", "bcrypt, Argon2, PBKDF2 and scrypt. People keep their passwords."],
      ]),
    ),
  ];
}
