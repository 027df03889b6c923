//! With no arguments, a Lambda function that makes one consistent batch read and nothing else. `baseline hash`
//! makes one Argon2id hash for each line that it reads, and prints the microseconds.

use std::collections::HashMap;
use std::process::ExitCode;
use std::time::Instant;

use aegis_shared::edge::aws;
use aegis_shared::service::app::{self, Failure};
use argon2::{Algorithm, Argon2, Block, Params, Version};
use aws_sdk_dynamodb::Client;
use aws_sdk_dynamodb::types::{AttributeValue, KeysAndAttributes};
use lambda_runtime::{LambdaEvent, service_fn};
use serde_json::{Value, json};

#[derive(serde::Deserialize)]
struct Event {
    keys: Vec<HashMap<String, String>>,
}

async fn read(client: &Client, table: &str, event: Event) -> Result<Value, Failure> {
    let started = Instant::now();
    let keys =
        event.keys.into_iter().map(|key| key.into_iter().map(|(name, text)| (name, AttributeValue::S(text))).collect());
    let wanted = KeysAndAttributes::builder().set_keys(Some(keys.collect())).consistent_read(true).build()?;
    let output = client.batch_get_item().request_items(table, wanted).send().await?;
    let found = output.responses.iter().flat_map(HashMap::values).flatten().count();
    Ok(json!({"found": found, "micros": started.elapsed().as_micros()}))
}

/// The memory is allocated once, which is the quickest way to call the library.
fn hash() -> Result<(), argon2::Error> {
    let params = Params::new(19_456, 2, 1, None)?;
    let (mut memory, mut output) = (vec![Block::default(); params.block_count()], [0; 32]);
    let hasher = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
    for _ in std::io::stdin().lines() {
        let started = Instant::now();
        hasher.hash_password_into_with_memory(b"correct horse battery staple", &[7; 16], &mut output, &mut memory)?;
        println!("{}", started.elapsed().as_micros());
    }
    Ok(())
}

fn main() -> ExitCode {
    if std::env::args().nth(1).is_some_and(|mode| mode == "hash") {
        return hash().map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS);
    }
    app::run(|app| async move {
        let (client, table) =
            (&Client::new(&aws::config(&app.env, "DYNAMODB", aws::QUICK)?), app.env.required("AEGIS_TABLE")?);
        lambda_runtime::run(service_fn(|event: LambdaEvent<Event>| read(client, table, event.payload))).await
    })
}
