//! Lists the files of `web/`, so that each is compiled into the function, and bundles the two pages' scripts.

mod bundle;

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

type Outcome = Result<(), Box<dyn std::error::Error>>;

fn list(root: &Path, folder: &Path, table: &mut String) -> Outcome {
    let mut paths =
        fs::read_dir(folder)?.map(|entry| entry.map(|entry| entry.path())).collect::<Result<Vec<_>, _>>()?;
    paths.sort();
    for path in paths {
        if path.is_dir() {
            list(root, &path, table)?;
        } else if path
            .extension()
            .is_some_and(|extension| ["css", "js", "svg"].iter().any(|served| extension == *served))
        {
            writeln!(table, "({:?}, include_str!({path:?})),", path.strip_prefix(root)?)?;
        }
    }
    Ok(())
}

fn main() -> Outcome {
    println!("cargo::rerun-if-changed=web");
    let (root, mut table) = (PathBuf::from(env::var("CARGO_MANIFEST_DIR")?).join("web"), String::new());
    list(&root, &root, &mut table)?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    for entry in ["admin.js", "account.js"] {
        fs::write(out.join(entry), bundle::bundle(&root, entry)?)?;
    }
    Ok(fs::write(out.join("files.rs"), format!("&[{table}]"))?)
}
