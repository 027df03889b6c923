// A file of any size and encoding, gzipped or not, as pieces of text.

const SAMPLE_BYTES = 256 * 1024;
/** No code page uses these as a part of another character. */
const SEPARATORS = [...',;"\t\r\n'].map((separator) => separator.charCodeAt(0));

export class Undecodable extends Error {
  /**
   * @param {number} line
   * @param {string} encoding
   * @param {Blob | null} sample from which the service can tell the likely code page
   */
  constructor(line, encoding, sample) {
    super(`Line ${line} is not valid ${encoding.toUpperCase()}. Choose another encoding, or save the file as UTF-8.`);
    this.line = line;
    this.sample = sample;
  }
}

/** @param {BlobPart[]} pieces */
async function joined(pieces) {
  return new Uint8Array(await new Blob(pieces).arrayBuffer());
}

/**
 * @param {Blob} file
 * @param {(bytes: number) => void} onRead told how much of the file has been read
 * @returns {AsyncGenerator<Ui.Bytes>}
 */
async function* unpacked(file, onRead) {
  const unreadable = "The file could not be read. If it has changed, choose it again.";
  const [first, second] = await joined([file.slice(0, 2)]).catch(() => []);
  const isGzip = first === 0x1f && second === 0x8b;
  let read = 0;
  const counted = file.stream().pipeThrough(
    new TransformStream({
      transform(bytes, next) {
        onRead((read += bytes.length));
        next.enqueue(bytes);
      },
    }),
  );
  const reader = (isGzip ? counted.pipeThrough(new DecompressionStream("gzip")) : counted).getReader();
  const failed = (/** @type {unknown} */ cause) => {
    const damaged = "The gzip file is cut off or damaged. If it is several joined together, unpack it first.";
    throw new Error(isGzip && cause instanceof TypeError ? damaged : unreadable, { cause });
  };
  try {
    for (let piece; !(piece = await reader.read().catch(failed)).done; ) yield piece.value;
  } finally {
    reader.cancel().catch(() => {});
  }
}

/**
 * Joins the next pieces until they are at least so long, or the file ends.
 * @param {AsyncGenerator<Ui.Bytes>} pieces
 * @param {number} length
 */
async function atLeast(pieces, length) {
  const taken = [];
  for (let piece; length > 0 && !(piece = await pieces.next()).done; length -= piece.value.length) taken.push(piece.value);
  return taken.length === 1 ? taken[0] : joined(taken);
}

/**
 * By a byte-order mark, or by the zero bytes of unmarked UTF-16.
 * @param {Ui.Bytes} start
 */
function evidentEncoding([a, b, c, d]) {
  if (a === 0xef && b === 0xbb && c === 0xbf) return "utf-8";
  if ((a === 0xff && b === 0xfe) || (a > 0 && b === 0 && d === 0)) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || (a === 0 && b > 0 && c === 0)) return "utf-16be";
  return null;
}

/** @param {string} text */
export function lineBreaks(text) {
  let count = 0;
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) count++;
  return count;
}

/** @param {Ui.Bytes} bytes */
function lastCellStart(bytes) {
  return bytes.findLastIndex((byte) => SEPARATORS.includes(byte)) + 1;
}

/**
 * Every line ends in LF, the last one too.
 * @param {Blob} file
 * @param {string | null} declared counts unless the bytes show their own encoding
 * @param {(bytes: number) => void} onRead
 * @returns {AsyncGenerator<string>}
 */
export async function* textOf(file, declared, onRead = () => {}) {
  const pieces = unpacked(file, onRead);
  try {
    let [bytes, before, line, last] = [await atLeast(pieces, 4), new Uint8Array(), 1, "\n"];
    const evident = evidentEncoding(bytes);
    const decoder = new TextDecoder(evident ?? declared ?? "utf-8", { fatal: true });
    for (; ; [before, bytes] = [bytes, await atLeast(pieces, 1)]) {
      let text;
      try {
        text = decoder.decode(bytes, { stream: bytes.length > 0 });
      } catch {
        if (bytes.length === 0) throw new Error(`The file is cut off: line ${line} ends in the middle of a character.`);
        const { encoding } = decoder;
        const cell = before.subarray(encoding.startsWith("utf-16") ? before.length : lastCellStart(before));
        const rest = await joined([cell, bytes, await atLeast(pieces, SAMPLE_BYTES)]);
        const [valid] = new TextDecoder(encoding).decode(rest).split("\ufffd", 1);
        const start = lastCellStart(rest.subarray(0, rest.findIndex((byte) => byte > 0x7f)));
        const sample = !evident && encoding === "utf-8" ? new Blob([rest.subarray(start, start + SAMPLE_BYTES)]) : null;
        throw new Undecodable(line + lineBreaks(valid.replace(/\r\n?/g, "\n")), encoding, sample);
      }
      const unix = (last === "\r" ? text.replace(/^\n/, "") : text).replace(/\r\n?/g, "\n");
      [line, last] = [line + lineBreaks(unix), text.at(-1) ?? last];
      if (unix) yield unix;
      if (bytes.length === 0) break;
    }
    if (last !== "\n" && last !== "\r") yield "\n";
  } finally {
    await pieces.return(null);
  }
}
