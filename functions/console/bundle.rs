//! Joins an entry module and all that it imports into one script, so that building needs no Node.js.
//!
//! It knows only the forms that `web/` uses, each at the start of a line: `import { a, b } from "./x.js";` and `export`
//! before a function, class, `const` or `let`; and anywhere, `import("./x.js")`. Any other fails the build.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::error::Error;
use std::fmt::Write;
use std::fs;
use std::path::Path;

type Outcome<T> = Result<T, Box<dyn Error>>;

/// A module runs when it is first asked for, as it would in a browser.
const RUNTIME: &str = "const $sources = new Map(), $loaded = new Map();
const $module = (name) => $loaded.get(name) ?? $loaded.set(name, $sources.get(name)()).get(name);
const $later = async (name) => $module(name);
";

/// The name of what `from` calls `relative`.
fn resolve(from: &str, relative: &str) -> String {
    let mut parts: Vec<_> = from.split('/').collect();
    parts.pop();
    for part in relative.split('/').filter(|part| *part != ".") {
        if part == ".." { parts.truncate(parts.len().saturating_sub(1)) } else { parts.push(part) }
    }
    parts.join("/")
}

/// The name that follows the keywords of a declaration.
fn declared(declaration: &str) -> Option<&str> {
    let rest = declaration.strip_prefix("async ").unwrap_or(declaration);
    let rest =
        ["function ", "function* ", "class ", "const ", "let "].iter().find_map(|word| rest.strip_prefix(word))?;
    rest.split(|c: char| !c.is_alphanumeric() && c != '_').next().filter(|name| !name.is_empty())
}

/// An `export let` is a live binding, and so becomes one variable that all modules share.
fn variables(source: &str) -> impl Iterator<Item = &str> {
    source
        .lines()
        .filter_map(|line| line.strip_prefix("export "))
        .filter(|rest| rest.starts_with("let "))
        .filter_map(declared)
}

/// The module as a function, and the modules that it imports.
fn translate(root: &Path, name: &str) -> Outcome<(String, Vec<String>)> {
    let source = fs::read_to_string(root.join(name))?;
    let (mut body, mut exports, mut imports) = (String::new(), Vec::new(), Vec::new());
    let mut lines = source.lines();
    while let Some(line) = lines.next() {
        let unknown = || format!("{name}: the bundler does not know the form of `{line}`");
        if let Some(start) = line.strip_prefix("import ") {
            let mut statement = start.to_owned();
            while !statement.ends_with(';') {
                statement += lines.next().ok_or_else(unknown)?;
            }
            let parts = statement.strip_prefix('{').and_then(|rest| rest.strip_suffix("\";")?.split_once("} from \""));
            let (names, from) = parts.filter(|(names, _)| !names.contains(" as ")).ok_or_else(unknown)?;
            let from = resolve(name, from);
            let imported = fs::read_to_string(root.join(&from))?;
            let fixed = |name: &&str| !name.is_empty() && variables(&imported).all(|shared| shared != *name);
            let names: Vec<_> = names.split(',').map(str::trim).filter(fixed).collect();
            writeln!(body, "const {{ {} }} = $module({from:?});", names.join(", "))?;
            imports.push(from);
        } else if let Some(rest) = line.strip_prefix("export ") {
            let (label, rest) = rest.strip_prefix("default ").map_or(("", rest), |rest| ("default: ", rest));
            exports.push(format!("{label}{}", declared(rest).ok_or_else(unknown)?));
            writeln!(body, "{}", rest.strip_prefix("let ").unwrap_or(rest))?;
        } else {
            writeln!(body, "{line}")?;
        }
    }
    let mut pieces = body.split("import(\"");
    let mut body = pieces.next().unwrap_or_default().to_owned();
    for (from, rest) in pieces.filter_map(|piece| piece.split_once('"')) {
        let from = resolve(name, from);
        write!(body, "$later({from:?}{rest}")?;
        imports.push(from);
    }
    let shared: String = variables(&source).flat_map(|name| ["let ", name, ";\n"]).collect();
    Ok((
        format!("{shared}$sources.set({name:?}, () => {{\n{body}return {{ {} }};\n}});\n", exports.join(", ")),
        imports,
    ))
}

pub fn bundle(root: &Path, entry: &str) -> Outcome<String> {
    let (mut modules, mut wanted) = (BTreeMap::new(), vec![entry.to_owned()]);
    while let Some(name) = wanted.pop() {
        if let Entry::Vacant(place) = modules.entry(name) {
            let (text, imports) = translate(root, place.key())?;
            place.insert(text);
            wanted.extend(imports);
        }
    }
    Ok(format!("{RUNTIME}{}$module({entry:?});\n", modules.into_values().collect::<String>()))
}
