// What an import did, or in a dry run would do.

import { h } from "../../core/dom.js";
import { save } from "../../ui/download.js";
import { table } from "../../ui/list.js";
import { badge, button, chips, count, facts, muted, section, twoLines } from "../../ui/parts.js";

/** @import { Tally } from "./tally.js" */

/** @type {Ui.Option[]} */
export const SOURCES = [
  ["plain", "A table or list of your own"],
  ["aegis", "Aegis"],
  ["auth0", "Auth0"],
  ["clerk", "Clerk"],
  ["cognito", "Cognito"],
  ["django", "Django"],
  ["firebase", "Firebase"],
  ["keycloak", "Keycloak"],
  ["supabase", "Supabase"],
];
/** @type {[keyof Api.ImportSummary, string][]} */
const SUMMARY = [
  ["rows", "Rows"],
  ["users", "Users"],
  ["disabled", "Disabled"],
  ["unverified", "Address not verified"],
  ["with_password", "With a password"],
  ["must_change_password", "Must change password"],
  ["with_second_factor", "With a second factor"],
];

/**
 * @param {Tally} tally
 * @param {Ui.ImportOptions} options
 */
export function countsInWords({ counts: { created, updated, skipped, failed }, summary }, { dry_run, update }) {
  const parts = [
    `${count(created, "user")} ${dry_run ? "would be created" : "created"}`,
    update && `${updated.toLocaleString()} updated`,
    `${skipped.toLocaleString()} skipped`,
    `${count(failed, "row")} refused`,
    count(summary.warnings, "warning"),
  ];
  return `${parts.filter(Boolean).join(", ")}.`;
}

/** @param {Api.PreviewedUser[]} users */
function preview(users) {
  /** @type {Ui.Column<Api.PreviewedUser>[]} */
  const columns = [
    ["Row", (user) => user.row],
    ["User", (user) => twoLines(h("span", "address", user.email), user.name)],
    ["ID", (user) => (user.id ? chips([user.id]) : muted("New"))],
    ["Status", (user) => (user.status === "active" ? badge("Active", "good") : badge("Disabled", "bad"))],
    ["Verified", (user) => (user.email_verified ? "Yes" : "No")],
    ["Password", (user) => (user.has_password ? "Yes" : "No")],
    ["Second factor", (user) => (user.has_second_factor ? "Yes" : "No")],
  ];
  return section("Preview", { text: "The first users, as they would be made." }, table({ label: "Preview", columns }, users));
}

/**
 * @param {string} label
 * @param {Api.RowNote[]} shown
 * @param {number} total
 */
function notes(label, shown, total) {
  /** @type {Ui.Column<Api.RowNote>[]} */
  const columns = [
    ["Row", (note) => note.row],
    ["Detail", (note) => note.detail],
  ];
  const text = shown.length < total && `The first ${shown.length} of ${total.toLocaleString()}. The download has the rest.`;
  return shown.length > 0 && section(label, { text }, table({ label, columns }, shown));
}

/**
 * @param {Tally} tally
 * @param {string | null} source
 */
export function report(tally, source) {
  const { counts, summary } = tally;
  const download = () => save("import-notes", "csv", new Blob(tally.notes));
  return [
    section(
      "Summary",
      {
        text: "Check these against the source's own counts. Users are the people whose rows were not refused.",
        actions: counts.failed + summary.warnings > 0 && button("Download refusals and warnings", download),
      },
      facts([
        ["Read as", SOURCES.find(([name]) => name === source)?.[1] ?? source],
        ...SUMMARY.map(([name, label]) => /** @type {[string, string]} */ ([label, summary[name].toLocaleString()])),
        ["Ignored columns", [chips([...tally.ignored].sort()), tally.ignoredMore && " and more"]],
      ]),
    ),
    tally.preview.length > 0 && preview(tally.preview),
    notes("Refused rows", tally.errors, counts.failed),
    notes("Warnings", tally.warnings, summary.warnings),
  ];
}
