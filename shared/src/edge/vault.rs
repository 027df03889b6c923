//! Where the key rings and the first admin's password are kept: Secrets Manager, or 0600 files on a laptop.

use aws_sdk_secretsmanager::Client;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::aws;
use super::folder::Folder;
use crate::edge::aws::Dispatch;
use crate::model::settings::{Env, Settings};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kept {
    SigningRing,
    SealingRing,
    FirstAdmin,
    Smtp,
}

impl Kept {
    /// The variable that holds the secret's ARN.
    pub fn variable(self) -> &'static str {
        match self {
            Self::SigningRing => "AEGIS_SIGNING_SECRET",
            Self::SealingRing => "AEGIS_SEALING_SECRET",
            Self::FirstAdmin => "AEGIS_ADMIN_SECRET",
            Self::Smtp => "AEGIS_SMTP_SECRET",
        }
    }

    fn file(self) -> &'static str {
        match self {
            Self::SigningRing => "signing.json",
            Self::SealingRing => "sealing.json",
            Self::FirstAdmin => "admin.json",
            Self::Smtp => "smtp.json",
        }
    }
}

/// Every racing first write uses this version id, and Secrets Manager lets only one value have it.
const FIRST_VERSION: &str = "00000000-0000-4000-8000-000000000001";

const STALE_READ_WAITS: [u64; 6] = [0, 250, 500, 1000, 2000, 4000];

pub enum Vault {
    Manager(Client, Env),
    Local(Folder),
}

/// A parse error would quote the secret, so it is dropped.
pub fn parse<T: DeserializeOwned>(kept: Kept, bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes)
        .map_err(|_| Error::unavailable(format!("the secret {kept:?} is not in the expected form")))
}

impl Vault {
    pub fn new(env: &Env, settings: &Settings) -> Result<Self> {
        Ok(match settings.local_dir.as_ref().filter(|_| env.get(Kept::SealingRing.variable()).is_none()) {
            Some(dir) => Self::Local(Folder(dir.join("secrets"))),
            None => Self::Manager(Client::new(&aws::config(env, "SECRETS_MANAGER", aws::QUICK)?), env.clone()),
        })
    }

    pub async fn read<T: DeserializeOwned>(&self, kept: Kept) -> Result<Option<T>> {
        let bytes = match self {
            Self::Local(folder) => folder.read(kept.file())?,
            Self::Manager(client, env) => {
                let arn = env.required(kept.variable()).map_err(Error::unavailable)?;
                match client.get_secret_value().secret_id(arn).dispatch().await {
                    Ok(output) => output.secret_string.map(String::into_bytes),
                    Err(error) if error.as_service_error().is_some_and(|e| e.is_resource_not_found_exception()) => None,
                    Err(error) => return Err(aws::fault(error)),
                }
            }
        };
        bytes.map(|bytes| parse(kept, &bytes)).transpose()
    }

    /// The secret's value, which `make` supplies if it has none yet. Racing callers all get the same one.
    pub async fn read_or_create<T: Serialize + DeserializeOwned>(
        &self,
        kept: Kept,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if let Some(value) = self.read(kept).await? {
            return Ok(value);
        }
        let value = make()?;
        let text = serde_json::to_string(&value).map_err(Error::unavailable)?;
        match self {
            Self::Local(folder) => folder.create(kept.file(), text.as_bytes())?,
            Self::Manager(client, env) => {
                let put = client.put_secret_value().secret_id(env.required(kept.variable())?).secret_string(text);
                match put.client_request_token(FIRST_VERSION).dispatch().await {
                    Ok(_) => return Ok(value),
                    Err(error) if error.as_service_error().is_some_and(|e| e.is_resource_exists_exception()) => {}
                    Err(error) => return Err(aws::fault(error)),
                }
            }
        }
        // Someone else's value came first, and Secrets Manager may not show it yet.
        for millis in STALE_READ_WAITS {
            tokio::time::sleep(std::time::Duration::from_millis(millis)).await;
            if let Some(value) = self.read(kept).await? {
                return Ok(value);
            }
        }
        Err(Error::unavailable(format!("the secret {kept:?} was written but cannot be read")))
    }

    /// Makes `value` current at once.
    pub async fn replace(&self, kept: Kept, value: &impl Serialize) -> Result<()> {
        let text = serde_json::to_string(value).map_err(Error::unavailable)?;
        match self {
            Self::Local(folder) => folder.replace(kept.file(), text.as_bytes()),
            Self::Manager(client, env) => {
                let put = client.put_secret_value().secret_id(env.required(kept.variable())?).secret_string(text);
                put.dispatch().await.map(drop).map_err(aws::fault)
            }
        }
    }
}
