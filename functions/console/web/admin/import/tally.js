// The reports of a file's chunks, added up.

const MOST_SHOWN = 100;
const MOST_IGNORED = 1000;
const PREVIEWED = 5;

/**
 * A spreadsheet runs no formula in it.
 * @param {(string | number)[]} cells
 */
function csvLine(cells) {
  const inert = cells.map((cell) => String(cell).replace(/^(?=[\t\r]|\s*[=+\-@'])/, "'"));
  return `${inert.map((cell) => `"${cell.replaceAll('"', '""')}"`).join(",")}\r\n`;
}

export class Tally {
  counts = { created: 0, updated: 0, skipped: 0, failed: 0 };
  /** @type {Api.ImportSummary} */
  summary = {
    rows: 0, users: 0, disabled: 0, unverified: 0, with_password: 0, must_change_password: 0, with_second_factor: 0, warnings: 0,
  };
  /** @type {Set<string>} */
  ignored = new Set();
  ignoredMore = false;
  /** @type {Api.PreviewedUser[]} */
  preview = [];
  /** @type {Api.RowNote[]} */
  errors = [];
  /** @type {Api.RowNote[]} */
  warnings = [];
  /** Every note, as CSV. A browser keeps blobs outside the page's memory. */
  notes = [new Blob(["\ufeff", csvLine(["row", "kind", "detail"])])];

  /** @param {string[]} names */
  ignore(names) {
    for (const name of names) {
      if (this.ignored.size < MOST_IGNORED) this.ignored.add(name);
      else this.ignoredMore ||= !this.ignored.has(name);
    }
  }

  /**
   * @param {Api.ImportReport | null} report with the file's row numbers
   * @param {Api.RowNote[]} withheld rows that were refused without being sent
   */
  add(report, withheld) {
    this.counts.failed += withheld.length;
    this.summary.rows += withheld.length;
    if (report) {
      for (const name of /** @type {(keyof Tally["counts"])[]} */ (Object.keys(this.counts))) this.counts[name] += report[name];
      for (const name of /** @type {(keyof Api.ImportSummary)[]} */ (Object.keys(this.summary))) {
        this.summary[name] += report.summary[name];
      }
      this.ignore(report.ignored_columns);
      this.preview.push(...report.preview.slice(0, PREVIEWED - this.preview.length));
    }
    const notes = [
      ...[...withheld, ...(report?.errors ?? [])].map((note) => ({ note, kind: "refused", shown: this.errors })),
      ...(report?.warnings ?? []).map((note) => ({ note, kind: "warning", shown: this.warnings })),
    ].sort((a, b) => a.note.row - b.note.row);
    for (const { note, shown } of notes) if (shown.length < MOST_SHOWN) shown.push(note);
    if (notes.length > 0) this.notes.push(new Blob(notes.map(({ note, kind }) => csvLine([note.row, kind, note.detail]))));
  }
}
