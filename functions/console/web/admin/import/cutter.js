// Cuts text into rows, numbered as the service would number them. What a row means is the service's to say.

import { isAddress, isList, shapeOf } from "./shape.js";
import { lineBreaks } from "./text.js";

export const MAX_ROW_BYTES = 1024 * 1024;
/** The first cells of Firebase's CSV, which has no header. */
const FIREBASE = ["localId", "email"];

class Reader {
  text = "";
  at = 0;
  /** Of the next character. */
  line = 1;

  /** @param {AsyncIterator<string>} pieces */
  constructor(pieces) {
    this.pieces = pieces;
  }

  /** @param {number} length how much it reads ahead, unless the text ends first */
  async ahead(length) {
    while (this.text.length - this.at < length) {
      const { done, value } = await this.pieces.next();
      if (done) break;
      [this.text, this.at] = [this.text.slice(this.at) + value, 0];
    }
    return this.text.slice(this.at, this.at + length);
  }

  /** @param {number} length */
  advance(length) {
    const passed = this.text.slice(this.at, (this.at += length));
    this.line += lineBreaks(passed);
    return passed;
  }

  /**
   * The text before the first character that `ends` it: null if that is too long to keep, undefined if none does.
   * @param {(character: string) => boolean} ends
   */
  async until(ends) {
    /** @type {string | null} */
    let kept = "";
    while (await this.ahead(1)) {
      const { text, at } = this;
      let end = at;
      while (end < text.length && !ends(text[end])) end++;
      const passed = this.advance(end - at);
      kept = kept === null || kept.length + passed.length >= MAX_ROW_BYTES ? null : kept + passed;
      if (end < text.length) return kept;
    }
    return undefined;
  }
}

/** @param {string | null} text */
function ifItFits(text) {
  return text !== null && (text.length * 3 < MAX_ROW_BYTES || new Blob([text]).size < MAX_ROW_BYTES) ? text : null;
}

/** @param {string} text */
function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/**
 * Reads one row of CSV. A quote opens a cell only at its start.
 * @param {Reader} reader
 * @param {string} delimiter
 */
async function tableRow(reader, delimiter) {
  const [number, cells] = [reader.line, [""]];
  let [state, length] = ["start", 0];
  const text = await reader.until((character) => {
    const keeps = ++length < MAX_ROW_BYTES;
    if (character === '"' && (state === "start" || state === "open")) state = state === "open" ? "closed" : "open";
    else if (state !== "open" && character === "\n") return true;
    else if (state !== "open" && character === delimiter) {
      state = "start";
      if (keeps) cells.push("");
    } else {
      state = state === "open" || (state === "closed" && character === '"') ? "open" : "bare";
      if (keeps) cells[cells.length - 1] += character;
    }
    return false;
  });
  if (text === undefined) throw new Error(`The file is cut off or damaged: a quote in the row on line ${number} never closes.`);
  reader.advance(1);
  return { number, text: ifItFits(text), cells };
}

/**
 * @param {Reader} reader
 * @param {string} delimiter
 * @param {string[]} headings
 * @returns {AsyncGenerator<Ui.FileRow>}
 */
async function* tableRows(reader, delimiter, headings) {
  while (await reader.ahead(1)) {
    const { number, text, cells } = await tableRow(reader, delimiter);
    if (text !== null && cells.every((cell) => /^\p{White_Space}*$/u.test(cell))) continue;
    yield { number, text, fields: Object.fromEntries(headings.map((heading, place) => [heading, cells[place]])) };
  }
}

/**
 * JSON Lines, or with a `delimiter` Firebase's CSV, whose quotes follow no rule.
 * @param {Reader} reader
 * @param {string} delimiter
 * @returns {AsyncGenerator<Ui.FileRow>}
 */
async function* lineRows(reader, delimiter) {
  const filled = new RegExp(`[^ \\t\\f${delimiter}]`);
  const named = (/** @type {string} */ line) =>
    Object.fromEntries(line.split(delimiter, FIREBASE.length).map((cell, place) => [FIREBASE[place], cell]));
  while (await reader.ahead(1)) {
    const [number, text] = [reader.line, ifItFits((await reader.until((character) => character === "\n")) ?? null)];
    reader.advance(1);
    if (text === null || filled.test(text)) yield { number, text, fields: text && (delimiter ? named : parsed)(text) };
  }
}

/** A list of users, an object that holds one, an object that is one, or several of these in a row. */
class JsonDocument {
  place = 0;

  /** @param {Reader} reader */
  constructor(reader) {
    this.reader = reader;
  }

  /** @param {string} problem */
  broken(problem) {
    return new Error(`The file is cut off or damaged after ${this.place} rows: ${problem}.`);
  }

  /** The next character that is no white space or separator, or "" at the end. It stays unread. */
  async peek() {
    await this.reader.until((character) => !" \t\n\f,:".includes(character));
    return this.reader.ahead(1);
  }

  /** @param {string} bracket which is read if it comes next */
  async closes(bracket) {
    const next = await this.peek();
    if (!next) throw this.broken(`it ends before its closing ${bracket}`);
    return next === bracket && Boolean(this.reader.advance(1));
  }

  async value() {
    await this.peek();
    const { line } = this.reader;
    let [depth, quoted, escaped] = [0, false, false];
    const text = await this.reader.until((character) => {
      if (escaped) escaped = false;
      else if (character === '"') quoted = !quoted;
      else if (quoted) escaped = character === "\\";
      else if (character === "{" || character === "[") depth++;
      else if (depth === 0) return ",:}]\n".includes(character);
      else if (character === "}" || character === "]") depth--;
      return false;
    });
    if (text === undefined) throw this.broken("it ends in the middle of a value");
    const fields = text === null ? null : parsed(text);
    if (fields === undefined) throw this.broken(`the value on line ${line} is not JSON`);
    return { text, fields };
  }

  /**
   * On one line, since it is sent as JSON Lines.
   * @param {Omit<Ui.FileRow, "number">} value
   */
  row({ text, fields }) {
    return { number: ++this.place, text: ifItFits(text && text.replaceAll("\n", " ")), fields };
  }

  async *list() {
    this.reader.advance(1);
    while (!(await this.closes("]"))) yield this.row(await this.value());
  }

  async *object() {
    this.reader.advance(1);
    /** @type {string | null} */
    let members = "";
    let [isUser, heldList] = [false, false];
    while (!(await this.closes("}"))) {
      const { text: quoted, fields: name } = await this.value();
      if (typeof name !== "string") throw this.broken(`a name on line ${this.reader.line} is not in quotes`);
      if (!isUser && isList(name) && (await this.peek()) === "[") {
        heldList = true;
        yield* this.list();
        continue;
      }
      const { text } = await this.value();
      isUser ||= isAddress(name);
      members = members === null || text === null || members.length > MAX_ROW_BYTES ? null : `${members},${quoted}:${text}`;
    }
    const text = members === null ? null : `{${members.slice(1)}}`;
    if (!heldList) yield this.row({ text, fields: text && parsed(text) });
  }

  /** @returns {AsyncGenerator<Ui.FileRow>} */
  async *rows() {
    for (let next; (next = await this.peek()); ) {
      if (next !== "[" && next !== "{") throw this.broken(`what follows on line ${this.reader.line} is no list or object`);
      yield* next === "[" ? this.list() : this.object();
    }
  }
}

/**
 * `lead` goes before any rows that are sent, so that the service sees their shape even if the first is malformed.
 * @param {AsyncIterator<string>} pieces in which every line ends in LF
 * @returns {Promise<{lead: string, rows: AsyncGenerator<Ui.FileRow>}>}
 */
export async function cut(pieces) {
  const reader = new Reader(pieces);
  const { kind, delimiter, line, start } = shapeOf(await reader.ahead(MAX_ROW_BYTES));
  reader.advance(start);
  if (kind === "document") return { lead: "{}", rows: new JsonDocument(reader).rows() };
  if (kind !== "table") return { lead: kind === "lines" ? "{}" : line.replace("\n", ""), rows: lineRows(reader, delimiter) };
  const { text, cells } = await tableRow(reader, delimiter);
  if (text === null) throw new Error("The header is larger than 1 MiB.");
  return { lead: text, rows: tableRows(reader, delimiter, cells) };
}
