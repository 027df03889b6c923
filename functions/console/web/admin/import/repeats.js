// Finds the earlier rows that a row may repeat. The service sees one chunk at a time, and would miss them. This only
// suspects: the service is shown both rows, and decides.

import { isAddress, letters } from "./shape.js";

/** 16 MiB, which mistakes about one name in 200 after ten million. A mistake only keeps a row in memory. */
const FILTER_BITS = 2 ** 27;
const MOST_KEPT_FOR_A_NAME = 4;
const MOST_NESTED = 4;
const ADDRESS = /[^\s<>:;,|"@]+@[^\s<>:;,|"@]+/g;

/** @param {string} address */
function inAscii(address) {
  const [local, domain] = address.split("@");
  const isForeign = /[^ -~]/.test(domain) && URL.canParse(`http://${domain}`);
  return `${local}@${isForeign ? new URL(`http://${domain}`).hostname : domain}`;
}

/** @param {string} name */
function kindOf(name) {
  const word = letters(name);
  if (isAddress(name) || word.endsWith("emailaddresses")) return "email";
  if (/^((cognito|preferred)?username|userlogin)$/.test(word)) return "username";
  return /^(id|oid|userid|uid|sub|localid|pk)$/.test(word) ? "id" : null;
}

export class Repeats {
  /** A Bloom filter, so that memory grows only with the names that do repeat. */
  seen = new Uint8Array(FILTER_BITS / 8);
  /** @type {Map<string, Ui.FileRow[]>} */
  repeated = new Map();
  /** @type {Map<string, ReturnType<typeof kindOf>>} */
  kinds = new Map();

  /** @param {boolean} keepsIds */
  constructor(keepsIds) {
    this.keepsIds = keepsIds;
  }

  /**
   * What looks like an address, a user name or an id.
   * @param {any} value
   * @returns {string[]}
   */
  names(value, name = "", depth = 0) {
    if (value === null || value === undefined || value === "" || depth > MOST_NESTED) return [];
    if (Array.isArray(value)) return value.flatMap((item) => this.names(item, name, depth + 1));
    if (typeof value === "object") {
      // Cognito and Auth0 write a field as a pair of its name and its value.
      const label = String(value.Name ?? value.type);
      const inner = (/** @type {string} */ key) => (key === "Value" || key === "value" ? label : key);
      return Object.keys(value).flatMap((key) => this.names(value[key], inner(key), depth + 1));
    }
    if (this.kinds.size > 1000) this.kinds.clear();
    if (!this.kinds.has(name)) this.kinds.set(name, kindOf(name));
    const kind = this.kinds.get(name);
    if (!kind || (kind === "id" && !this.keepsIds)) return [];
    const text = String(value).normalize("NFKC").toLowerCase().replace(/\p{Cf}/gu, "").trim().replace(/^'/, "").slice(0, 1024);
    return (kind === "email" ? (text.match(ADDRESS) ?? []).map(inAscii) : [text]).map((found) => `${kind} ${found}`);
  }

  /**
   * For every row, in the first reading of the file.
   * @param {Ui.FileRow} row
   */
  survey(row) {
    for (const name of new Set(this.names(row.fields))) {
      let [hash, step, isNew] = [0x811c9dc5, 0, false];
      for (let at = 0; at < name.length; at++) {
        hash = Math.imul(hash ^ name.charCodeAt(at), 0x01000193);
        step = Math.imul(step ^ (step >>> 15) ^ name.charCodeAt(at), 0x5bd1e995);
      }
      for (let round = 0; round < 4; round++) {
        const bit = ((hash + Math.imul(round, step)) >>> 0) % FILTER_BITS;
        isNew ||= !(this.seen[bit >> 3] & (1 << (bit & 7)));
        this.seen[bit >> 3] |= 1 << (bit & 7);
      }
      // A string that is not copied keeps the whole piece of the file that it was cut from.
      if (!isNew && !this.repeated.has(name)) this.repeated.set(structuredClone(name), []);
    }
  }

  /** @param {Ui.FileRow} row */
  keptFor(row) {
    if (this.repeated.size === 0) return [];
    return [...new Set(this.names(row.fields))].map((name) => this.repeated.get(name)).filter((kept) => kept !== undefined);
  }

  /** @param {Ui.FileRow} row which the service has taken */
  remember(row) {
    /** @type {Ui.FileRow | undefined} */
    let copy;
    for (const kept of this.keptFor(row)) {
      copy ??= { number: row.number, text: structuredClone(row.text) };
      if (kept.push(copy) > MOST_KEPT_FOR_A_NAME) kept.shift();
    }
  }

  /** @param {Ui.FileRow} row */
  earlier(row) {
    return [...new Set(this.keptFor(row).flat())];
  }
}
