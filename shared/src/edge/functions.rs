//! Invoking another Lambda function, once.

use std::time::Duration;

use aws_sdk_lambda::Client;
use aws_sdk_lambda::primitives::Blob;
use aws_smithy_types::retry::RetryConfig;
use serde_json::Value;

use super::aws::{self, Dispatch, fault};
use crate::model::name::excerpt;
use crate::model::settings::Env;
use crate::{Error, Result};

pub struct Functions(Client);

/// A function that was invoked, and failed.
pub struct Crash {
    pub kind: String,
    /// The function's own words, which may repeat its input.
    pub message: String,
}

impl Functions {
    /// The SDK's retries are off: the function may have run, and may have had effects.
    pub fn new(env: &Env, patience: Duration) -> Result<Self> {
        let config = aws_sdk_lambda::config::Builder::from(&aws::config(env, "LAMBDA", patience)?);
        Ok(Self(Client::from_conf(config.retry_config(RetryConfig::disabled()).build())))
    }

    /// The outer error is that of a call that did not get through.
    pub async fn invoke(&self, function: &str, payload: String) -> Result<Result<Vec<u8>, Crash>> {
        let call = self.0.invoke().function_name(function).payload(Blob::new(payload));
        let output = call.dispatch().await.map_err(fault)?;
        let body = output.payload.map(Blob::into_inner).unwrap_or_default();
        let Some(unnamed) = output.function_error else { return Ok(Ok(body)) };
        let report: Value = serde_json::from_slice(&body).unwrap_or_default();
        let said = |name| report.get(name).and_then(Value::as_str).map(|text| excerpt(text, 300));
        Ok(Err(Crash { kind: said("errorType").unwrap_or(unnamed), message: said("errorMessage").unwrap_or_default() }))
    }
}

impl From<Crash> for Error {
    fn from(Crash { kind, message }: Crash) -> Self {
        Self::unavailable(format!("{kind}: {message}"))
    }
}
