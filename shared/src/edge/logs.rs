//! JSON logs, and CloudWatch metrics embedded in them.

use serde_json::json;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::Result;
use crate::model::settings::Env;
use crate::model::time::Time;

/// `LOG_LEVEL` applies to our own crates only. The Lambda runtime and the SDK print whole events and items at their
/// verbose levels, and the runtime reports each 401 of a REST authorizer as an error.
pub fn filter(env: &Env) -> Result<Targets> {
    let levels = [
        ("info", LevelFilter::INFO),
        ("error", LevelFilter::ERROR),
        ("warn", LevelFilter::WARN),
        ("debug", LevelFilter::DEBUG),
        ("trace", LevelFilter::TRACE),
    ];
    Ok(Targets::new().with_target("aegis", env.choice("LOG_LEVEL", &levels)?))
}

pub fn init(env: &Env) -> Result<()> {
    let layer = tracing_subscriber::fmt::layer().json().flatten_event(true).with_target(false);
    // A second call, as when several deployments share a process, keeps the first subscriber.
    let _ = tracing_subscriber::registry().with(layer).with(filter(env)?).try_init();
    Ok(())
}

/// Counts one occurrence.
pub fn metric(stack: &str, name: &str, now: Time) {
    emit(stack, name, (1, "Count"), now);
}

pub fn age(stack: &str, name: &str, seconds: i64, now: Time) {
    emit(stack, name, (seconds, "Seconds"), now);
}

/// The embedded metric format needs a line of its own, with `_aws` at the top.
fn emit(stack: &str, name: &str, (value, unit): (i64, &str), now: Time) {
    let definition =
        json!({"Namespace": "Aegis", "Dimensions": [["Stack"]], "Metrics": [{"Name": name, "Unit": unit}]});
    println!(
        "{}",
        json!({"_aws": {"Timestamp": now.micros() / 1000, "CloudWatchMetrics": [definition]}, "Stack": stack, name: value})
    );
}
