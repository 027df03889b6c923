// Tells a file's shape by its first lines, as shared/src/model/import_file does.

const LINES_BEFORE_HEADER = 20;
const DELIMITERS = ["|", "\t", ";", ","];
const FLAG = /^(true|t|yes|y|1|wahr|vrai|verdadero|verdadeiro|vero|false|f|no|n|0|falsch|faux|falso)$/i;

/** @param {string} name */
export function letters(name) {
  return name.replace(/[^\p{Alphabetic}\p{N}]/gu, "").toLowerCase();
}

/** @param {string} name */
export function isAddress(name) {
  return /^(e?mail|useremail|primaryemail|(primary)?emailaddress)$/.test(letters(name));
}

/** @param {string} name under which a document may hold its users */
export function isList(name) {
  return ["users", "federatedusers", "data"].includes(letters(name));
}

/** @param {string} line which has no line end if it was too long to read whole */
function opensDocument(line) {
  try {
    const members = Object.entries(JSON.parse(line));
    return members.some(([name, value]) => isList(name) && Array.isArray(value)) && !members.some(([name]) => isAddress(name));
  } catch {
    return /[{[,]$/.test(line.trim()) || !line.endsWith("\n");
  }
}

/**
 * @param {string} line
 * @returns {Ui.FileShape | null}
 */
function shapeOfLine(line) {
  if (/^\s*\[\s*([{\]]|$)/.test(line)) return { kind: "document", delimiter: "" };
  if (/^\s*\{/.test(line)) return { kind: opensDocument(line) ? "document" : "lines", delimiter: "" };
  const cells = (/** @type {string} */ delimiter) => line.split(delimiter).map((cell) => cell.trim().replace(/^"+|"+$/g, ""));
  const firebase = DELIMITERS.find((delimiter) => {
    const [, email, verified, ...rest] = cells(delimiter);
    return rest.length >= 20 && FLAG.test(verified) && (email === "" || email.includes("@"));
  });
  if (firebase) return { kind: "firebase", delimiter: firebase };
  const named = (/** @type {string} */ delimiter) => cells(delimiter).filter(letters).length;
  const fitting = DELIMITERS.filter((delimiter) => cells(delimiter).some(isAddress));
  const delimiter = fitting.sort((a, b) => named(a) - named(b)).at(-1);
  return delimiter ? { kind: "table", delimiter } : null;
}

/**
 * The shape, with the first line that has it and where in `head` that line starts.
 * @param {string} head
 */
export function shapeOf(head) {
  let titles = 0;
  for (const { 0: line, index: start } of head.matchAll(/[^\n]+\n?/g)) {
    const shape = shapeOfLine(line);
    if (shape) return { ...shape, line, start };
    if (line.trim() && ++titles === LINES_BEFORE_HEADER) break;
  }
  throw new Error("No header with an 'email' column was found. The file must be CSV with a header, or JSON.");
}
