//! Configuration for the AWS clients. It never walks a chain of providers on Lambda, so start-up reads no files and
//! does not ask the instance metadata service.

use std::time::Duration;

use aws_config::meta::region::RegionProviderChain;
use aws_config::profile::{ProfileFileCredentialsProvider, ProfileFileRegionProvider};
use aws_config::provider_config::ProviderConfig;
use aws_credential_types::Credentials;
use aws_credential_types::provider::SharedCredentialsProvider;
use aws_runtime::env_config::file::{EnvConfigFileKind, EnvConfigFiles};
use aws_sdk_dynamodb::config::{BehaviorVersion, IdentityCache, Region, StalledStreamProtectionConfig};
use aws_smithy_http_client::tls::{Provider, rustls_provider::CryptoMode};
use aws_smithy_types::error::display::DisplayErrorContext;
use aws_smithy_types::retry::RetryConfig;
use aws_smithy_types::timeout::TimeoutConfig;
use aws_types::SdkConfig;
use aws_types::sdk_config::{Builder, SharedHttpClient};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use crate::model::settings::{Env, bad_setting};
use crate::{Error, Result, ensure};

/// Three attempts of this length end well inside the authorizer's 10 seconds.
pub const QUICK: Duration = Duration::from_millis(1500);
pub const PATIENT: Duration = Duration::from_secs(6);
const ENDPOINT_VARIANTS: [&str; 2] = ["AWS_USE_FIPS_ENDPOINT", "AWS_USE_DUALSTACK_ENDPOINT"];

/// `service` is the suffix of its `AWS_ENDPOINT_URL_…` variable.
pub fn config(env: &Env, service: &str, attempt: Duration) -> Result<SdkConfig> {
    let endpoint = env.get(&format!("AWS_ENDPOINT_URL_{service}")).or(env.get("AWS_ENDPOINT_URL"));
    let http = aws_smithy_http_client::Builder::new();
    let http = match endpoint {
        Some(url) if url.starts_with("http://") => http.build_http(),
        _ => http.tls_provider(Provider::Rustls(CryptoMode::AwsLc)).build_https(),
    };
    let timeouts = TimeoutConfig::builder().connect_timeout(QUICK).operation_attempt_timeout(attempt);
    let mut builder = account(env, &http)?
        .behavior_version(BehaviorVersion::latest())
        .http_client(http)
        .stalled_stream_protection(StalledStreamProtectionConfig::disabled())
        .retry_config(RetryConfig::standard().with_max_attempts(3).with_initial_backoff(Duration::from_millis(25)))
        .timeout_config(timeouts.operation_timeout(attempt * 3).build());
    if let Some(url) = endpoint {
        // An address that is given has no variants, and the SDK would refuse the two together.
        builder = builder.endpoint_url(url).use_fips(false).use_dual_stack(false);
    }
    let config = builder.build();
    ensure!(config.region().is_some(), bad_setting("AWS_REGION", "must be set"));
    Ok(config)
}

/// Whose account, in which region, at which variant of its endpoints. `aws-config` works that out, unless there is
/// nothing but the keys that Lambda sets: loading would then add a seventh to the authorizer's cold start.
fn account(env: &Env, http: &SharedHttpClient) -> Result<Builder> {
    let region = env.get("AWS_REGION").map(|name| Region::new(name.to_owned()));
    let loader = || aws_config::defaults(BehaviorVersion::latest()).http_client(http.clone());
    let loader = if let (None, Some(profile)) = (env.get("AWS_ACCESS_KEY_ID"), env.get("AWS_PROFILE")) {
        let in_profile = ProfileFileRegionProvider::builder().profile_name(profile).build();
        let region = RegionProviderChain::first_try(region).or_else(in_profile);
        // The default chain would prefer the process's own variables, and end at the metadata service.
        let config = ProviderConfig::without_region().with_http_client(http.clone());
        let config = config.with_region(region.region().now_or_never().flatten());
        let keys = ProfileFileCredentialsProvider::builder().configure(&config).profile_name(profile).build();
        loader().profile_name(profile).region(region).credentials_provider(keys)
    } else {
        let token = env.get("AWS_SESSION_TOKEN").map(str::to_owned);
        let (id, key) = (env.required("AWS_ACCESS_KEY_ID")?, env.required("AWS_SECRET_ACCESS_KEY")?);
        let keys = SharedCredentialsProvider::new(Credentials::new(id, key, token, None, "environment"));
        if ENDPOINT_VARIANTS.iter().all(|name| env.get(name).is_none()) {
            let plain = SdkConfig::builder().region(region).credentials_provider(keys);
            return Ok(plain.identity_cache(IdentityCache::no_cache()));
        }
        let no_files = EnvConfigFiles::builder().with_contents(EnvConfigFileKind::Config, "").build();
        loader()
            .profile_files(no_files)
            .region(region)
            .credentials_provider(keys)
            .identity_cache(IdentityCache::no_cache())
    };
    // Nothing in it waits: it reads variables, and at most the profile's files.
    let loaded = loader.load().now_or_never();
    Ok(loaded.ok_or_else(|| Error::unavailable("the AWS configuration could not be read at once"))?.into_builder())
}

/// `send`, boxed. An unboxed future would be compiled anew, with the SDK's machinery, into every function's crate.
pub(crate) trait Dispatch {
    type Outcome;
    fn dispatch(self) -> BoxFuture<'static, Self::Outcome>;
}

macro_rules! dispatch {
    ($sdk:ident, $($module:ident $builder:ident $output:ident $error:ident,)*) => {$(
        impl Dispatch for $sdk::operation::$module::builders::$builder {
            type Outcome = Result<$sdk::operation::$module::$output, $sdk::error::SdkError<$sdk::operation::$module::$error>>;

            #[inline(never)]
            fn dispatch(self) -> BoxFuture<'static, Self::Outcome> {
                Box::pin(self.send())
            }
        }
    )*};
}

dispatch! {
    aws_sdk_dynamodb,
    batch_get_item BatchGetItemFluentBuilder BatchGetItemOutput BatchGetItemError,
    get_item GetItemFluentBuilder GetItemOutput GetItemError,
    put_item PutItemFluentBuilder PutItemOutput PutItemError,
    query QueryFluentBuilder QueryOutput QueryError,
    transact_write_items TransactWriteItemsFluentBuilder TransactWriteItemsOutput TransactWriteItemsError,
    update_item UpdateItemFluentBuilder UpdateItemOutput UpdateItemError,
}

#[cfg(feature = "secrets")]
dispatch! {
    aws_sdk_secretsmanager,
    get_secret_value GetSecretValueFluentBuilder GetSecretValueOutput GetSecretValueError,
    put_secret_value PutSecretValueFluentBuilder PutSecretValueOutput PutSecretValueError,
}

#[cfg(feature = "functions")]
dispatch! {
    aws_sdk_lambda,
    invoke InvokeFluentBuilder InvokeOutput InvokeError,
}

/// The chain of causes, without the raw response that the SDK would append.
pub fn fault(error: impl std::error::Error) -> Error {
    let text = DisplayErrorContext(&error).to_string();
    let summary = text.strip_suffix(&format!(" ({error:?})")).unwrap_or(&text);
    Error::unavailable(summary)
}
