//! DynamoDB. Every read that decides anything is strongly consistent, and every change is one conditional write or
//! one transaction. `docs/storage.md` describes the format.

pub mod audit;
mod counters;
pub mod lists;
mod merge;
mod once;
mod query;
mod read;
mod record;
mod records;
mod spent;
mod sso;
mod users;
mod write;

use std::time::Duration;

use aws_sdk_dynamodb::Client;
use aws_smithy_runtime_api::client::interceptors::SharedInterceptor;

pub use self::counters::GuessSlot;
pub use self::once::{Once, OneTime};
pub use self::query::{Page, Paging, Span, cursor};
pub use self::read::Batch;
pub use self::record::{Key, Place, RawKey, Record, Stored, Table, decode};
pub use self::records::{DUE_SHARDS, due_list, keys_list, lanes_list, realm_list};
pub use self::spent::{Lifelong, id_taken};
pub use self::users::Claim;
pub use self::write::Tx;
use crate::Result;
use crate::edge::ambient::Random;
use crate::edge::aws;
use crate::model::settings::Env;

pub struct Store {
    client: Client,
    main: String,
    audit: String,
    random: Random,
}

impl Store {
    /// `interceptor` sees each call before it is sent; the local gateway enforces IAM policies with it.
    pub fn new(env: &Env, random: Random, interceptor: Option<SharedInterceptor>) -> Result<Self> {
        Self::waiting(aws::QUICK, env, random, interceptor)
    }

    /// As `new`, with this time limit for each attempt at a call.
    pub(crate) fn waiting(
        attempt: Duration,
        env: &Env,
        random: Random,
        interceptor: Option<SharedInterceptor>,
    ) -> Result<Self> {
        let mut config = aws_sdk_dynamodb::config::Builder::from(&aws::config(env, "DYNAMODB", attempt)?);
        if let Some(interceptor) = interceptor {
            config.push_interceptor(interceptor);
        }
        let (main, audit) = (env.required("AEGIS_TABLE")?.to_owned(), env.required("AEGIS_AUDIT_TABLE")?.to_owned());
        Ok(Self { client: Client::from_conf(config.build()), main, audit, random })
    }

    fn name(&self, table: Table) -> &str {
        match table {
            Table::Main => &self.main,
            Table::Audit => &self.audit,
        }
    }

    fn revision(&self) -> String {
        crate::model::secret::base64url(self.random.bytes::<12>())
    }
}
