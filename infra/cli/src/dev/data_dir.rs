//! The folder that holds a local deployment.

use std::fs::{DirBuilder, File, OpenOptions};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use aegis_shared::edge::folder::Folder;
use anyhow::{Context, Result, anyhow, ensure};

const LOCK: &str = "lock";
const ENV: &str = "functions.env";

pub struct DataDir {
    pub folder: Folder,
    /// The kernel releases it however the process ends.
    _lock: File,
}

fn private_file(path: &Path) -> Result<File> {
    let file = OpenOptions::new().append(true).create(true).mode(0o600).open(path);
    file.with_context(|| format!("cannot write {}", path.display()))
}

impl DataDir {
    /// Instances that share an outside database may share the folder too, and so its secrets.
    pub fn open(path: &Path, alone: bool) -> Result<Self> {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(path);
        made.with_context(|| format!("cannot use {} as the data folder", path.display()))?;
        let lock = private_file(&path.join(LOCK))?;
        let locked = if alone { lock.try_lock() } else { lock.try_lock_shared() };
        locked.map_err(|_| {
            anyhow!("another `aegis dev` is using {}; stop it, or choose another folder with --data", path.display())
        })?;
        Ok(Self { folder: Folder(std::path::absolute(path)?), _lock: lock })
    }

    pub fn open_database(&self) -> Result<dynoxide::Database> {
        let path = self.folder.0.join("dynamodb.sqlite");
        private_file(&path)?;
        super::database::open(&path)
    }

    pub fn publish_env(&self, lines: &str) -> Result<()> {
        Ok(self.folder.replace(ENV, lines.as_bytes())?)
    }
}

/// What `aegis env` prints.
pub fn running_env(path: &Path) -> Result<String> {
    let running = File::open(path.join(LOCK)).is_ok_and(|lock| lock.try_lock().is_err());
    ensure!(
        running,
        "no `aegis dev` is running with the data folder {}; start one, or name its folder with --data",
        path.display()
    );
    std::fs::read_to_string(path.join(ENV)).context("`aegis dev` is still starting")
}
