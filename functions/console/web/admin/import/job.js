// One import. It reads the file to its end, so that a damaged one writes nothing, and then again to send it in chunks.

import { ApiError, request, withQuery } from "../../core/api.js";
import { MAX_ROW_BYTES, cut } from "./cutter.js";
import { Repeats } from "./repeats.js";
import { Tally } from "./tally.js";
import { Undecodable, lineBreaks, textOf } from "./text.js";

/** Few enough that the service lists every warning of a chunk. */
const CHUNK_ROWS = 100;
/** A character is at most three bytes, so a chunk stays below a request's 4 MiB. */
const CHUNK_CHARACTERS = MAX_ROW_BYTES;
const DRAWING_PAUSE_MS = 100;
const USUAL_WAIT_SECONDS = 2;
const REPEAT = /^(\w+: is the same as on row )(\d+)/;

/** @param {Ui.FileRow[]} rows */
function fits(rows) {
  return rows.length <= CHUNK_ROWS && rows.reduce((sum, { text }) => sum + (text?.length ?? 0), 0) <= CHUNK_CHARACTERS;
}

/** Lets the page draw. A timer would be slowed to a crawl in a tab that is out of sight. */
function breathe() {
  const { port1, port2 } = new MessageChannel();
  return new Promise((resolve) => {
    port1.onmessage = () => resolve(port1.close());
    port2.postMessage(null);
  });
}

/**
 * @param {number} seconds
 * @param {AbortSignal} signal ends it early
 */
function wait(seconds, signal) {
  return new Promise((resolve) => {
    setTimeout(resolve, signal.aborted ? 0 : seconds * 1000);
    signal.addEventListener("abort", resolve, { once: true });
  });
}

export class Job {
  tally = new Tally();
  bytesChecked = 0;
  /** The number of rows, once the file has been read to its end. @type {number | null} */
  total = null;
  /** The seconds for which the service has asked to be left alone. */
  waiting = 0;
  /** Rows that were read, and have no outcome yet. @type {Ui.FileRow[]} */
  pending = [];
  /** @type {AsyncGenerator<Ui.FileRow> | null} */
  rows = null;
  lead = "";
  stopper = new AbortController();

  /**
   * @param {Ui.ImportOptions} options
   * @param {() => void} onProgress
   */
  constructor(options, onProgress) {
    this.options = options;
    this.onProgress = onProgress;
    this.source = options.source;
    this.repeats = new Repeats(Boolean(options.keep_ids));
  }

  get isFinished() {
    return this.tally.summary.rows === this.total;
  }

  /** The request that is on its way is still counted. */
  stop() {
    this.stopper.abort();
  }

  /** Runs until the end, a stop or an error. Once the file is checked, calling it again goes on from there. */
  async run() {
    const { signal } = (this.stopper = new AbortController());
    try {
      this.total ??= await this.check();
      while (!this.isFinished) {
        const chunk = await this.nextChunk();
        this.onProgress();
        await this.send(chunk);
      }
    } catch (error) {
      if (error !== signal.reason) throw error instanceof Undecodable ? await this.withSuggestion(error) : error;
    }
  }

  async check() {
    const { file, encoding } = this.options;
    const text = textOf(file, encoding, (bytes) => (this.bytesChecked = bytes));
    let [total, drawn] = [0, performance.now()];
    try {
      for await (const row of (await cut(text)).rows) {
        this.repeats.survey(row);
        total++;
        if (performance.now() - drawn < DRAWING_PAUSE_MS) continue;
        this.onProgress();
        await breathe();
        drawn = performance.now();
        this.stopper.signal.throwIfAborted();
      }
    } finally {
      await text.return(null);
    }
    if (total === 0) throw new Error("The file holds no rows.");
    ({ lead: this.lead, rows: this.rows } = await cut(textOf(file, encoding)));
    return total;
  }

  /** @param {Undecodable} error */
  async withSuggestion(error) {
    const refusal = error.sample && (await this.post(error.sample, { dry_run: true }).catch((refusal) => refusal));
    if (!(refusal instanceof ApiError && refusal.fields.encoding)) return error;
    return Object.assign(refusal, { message: refusal.message.replace(/^Line \d+/, `Line ${error.line}`) });
  }

  async nextChunk() {
    const { pending } = this;
    for (let next; fits(pending) && (next = await this.rows?.next()) && !next.done; ) pending.push(next.value);
    if (pending.length === 0) throw new Error("The rest of the file could not be read. Choose it again.");
    return pending.slice(0, fits(pending) ? undefined : Math.max(1, pending.length - 1));
  }

  /**
   * @param {Blob} body
   * @param {Ui.Query} query
   * @returns {Promise<Api.ImportReport>}
   */
  async post(body, query) {
    const { tenant_id, update, keep_ids, hash_config } = this.options;
    const path = withQuery("/users/import", { tenant_id, update, keep_ids: keep_ids || null, source: this.source, ...query });
    for (;;) {
      this.stopper.signal.throwIfAborted();
      try {
        return await (await request("POST", path, body, hash_config ? { "X-Hash-Config": hash_config } : {})).json();
      } catch (error) {
        if (!(error instanceof ApiError) || error.status !== 429) throw error;
        this.waiting = error.retryAfter || USUAL_WAIT_SECONDS;
      }
      this.onProgress();
      await wait(this.waiting, this.stopper.signal);
      this.waiting = 0;
    }
  }

  /**
   * The service's report on some rows, with the file's numbers.
   * @param {Ui.FileRow[]} rows
   * @param {boolean} dry_run
   * @returns {Promise<Api.ImportReport>}
   */
  async ask(rows, dry_run) {
    const [from_row, numbers] = [lineBreaks(this.lead) + 2, new Map()];
    let line = from_row;
    for (const { number, text } of rows) {
      numbers.set(line, number);
      line += lineBreaks(text ?? "") + 1;
    }
    const body = new Blob([this.lead, "\n", ...rows.map(({ text }) => `${text}\n`)]);
    const report = await this.post(body, { dry_run, from_row });
    if (report.summary.rows !== [...numbers.keys()].filter((line) => line < (report.next_row ?? Infinity)).length) {
      throw new Error(`The service reads the rows from ${rows[0].number} on differently. Use the command aegis users import.`);
    }
    const inFile = (/** @type {Api.RowNote} */ { row, detail }) => ({
      row: numbers.get(row),
      detail: detail.replace(REPEAT, (_, words, first) => words + numbers.get(Number(first))),
    });
    const unlisted = report.summary.warnings - report.warnings.length;
    const more = { row: report.warnings.at(-1)?.row ?? 0, detail: `${unlisted} more warnings follow, too many to list` };
    return {
      ...report,
      // An unfinished answer lists the next row as an error, for callers that do not go on.
      errors: report.errors.filter(({ row }) => row !== report.next_row).map(inFile),
      warnings: [...report.warnings, ...(unlisted > 0 ? [more] : [])].map(inFile),
      preview: report.preview.map((user) => ({ ...user, row: numbers.get(user.row) })),
      next_row: numbers.get(report.next_row),
    };
  }

  /**
   * What the service says of rows that repeat one of an earlier chunk, when a dry run shows it both.
   * @param {Ui.FileRow[]} chunk
   */
  async repeatsIn(chunk) {
    /** @type {Ui.FileRow[][]} */
    const groups = [];
    for (const pair of chunk.flatMap((row) => this.repeats.earlier(row).map((earlier) => [earlier, row]))) {
      const grown = [...new Set([...(groups.at(-1) ?? []), ...pair])];
      if (groups.length > 0 && fits(grown)) groups[groups.length - 1] = grown;
      else groups.push(pair);
    }
    /** @type {Record<"errors" | "warnings", Map<number, Api.RowNote>>} */
    const found = { errors: new Map(), warnings: new Map() };
    for (const group of groups) {
      const report = await this.ask(group.sort((a, b) => a.number - b.number), true);
      if (report.next_row) throw new Error("The service ran out of time while it compared rows.");
      this.tally.ignore(report.ignored_columns);
      for (const kind of /** @type {const} */ (["errors", "warnings"])) {
        for (const note of report[kind]) if (REPEAT.test(note.detail)) found[kind].set(note.row, note);
      }
    }
    return found;
  }

  /** @param {Ui.FileRow[]} chunk */
  async send(chunk) {
    const { errors: withheld, warnings } = await this.repeatsIn(chunk.filter(({ text }) => text !== null));
    for (const { number: row, text } of chunk) {
      if (text === null) withheld.set(row, { row, detail: "The row is larger than 1 MiB" });
    }
    const sent = chunk.filter(({ number }) => !withheld.has(number));
    const report = sent.length > 0 ? await this.ask(sent, this.options.dry_run) : null;
    this.source ??= report?.source ?? null;
    const done = chunk.filter(({ number }) => number < (report?.next_row ?? Infinity));
    for (const row of done) {
      if (!report || withheld.has(row.number) || report.errors.some((error) => error.row === row.number)) continue;
      this.repeats.remember(row);
      const warning = warnings.get(row.number);
      if (!warning) continue;
      // Only a real run finds the user name taken by now.
      const own = report.warnings.find((note) => note.row === row.number && note.detail.startsWith("username: "));
      if (own) own.detail = warning.detail;
      else {
        report.warnings.push(warning);
        report.summary.warnings++;
      }
    }
    this.tally.add(report, done.flatMap(({ number }) => withheld.get(number) ?? []));
    this.pending.splice(0, done.length);
  }
}
