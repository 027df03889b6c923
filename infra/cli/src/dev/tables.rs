//! What CloudFormation and Lambda's pollers would do to a local DynamoDB engine.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use super::template::{Template, at, each, named};

pub const ACCESS_KEY: &str = "local";
pub const REGION: &str = "us-east-1";

pub struct Table {
    pub resource: &'static str,
    pub variable: &'static str,
    pub name: &'static str,
}

pub const TABLES: [Table; 2] = [
    Table { resource: "MainTable", variable: "AEGIS_TABLE", name: "aegis" },
    Table { resource: "AuditTable", variable: "AEGIS_AUDIT_TABLE", name: "aegis-audit" },
];

/// An event source mapping of the template.
pub struct Stream {
    pub arn: String,
    pub batch_size: usize,
    pub retries: u64,
    /// Only insertions under keys that start so reach the worker.
    pub key_prefix: String,
    /// If there are any, the sort key must also start with one of these.
    pub(super) sort_prefixes: Vec<String>,
    /// The mapping's name in the template.
    pub(super) name: String,
}

/// Speaks the JSON protocol directly. Local engines want a signature's shape, and check nothing in it.
#[derive(Clone)]
pub struct Engine {
    client: reqwest::Client,
    endpoint: String,
}

impl Engine {
    pub fn new(endpoint: &str) -> Result<Self> {
        let client = reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(30));
        // Loading the system's certificates takes longer than the rest of start-up.
        let client = if endpoint.starts_with("http://") { client.tls_certs_only([]) } else { client };
        Ok(Self { client: client.build()?, endpoint: endpoint.to_owned() })
    }

    pub async fn call(&self, operation: &str, request: &Value) -> Result<Value> {
        let streams = ["DescribeStream", "GetShardIterator", "GetRecords"].contains(&operation);
        let scope = format!("{ACCESS_KEY}/20260101/{REGION}/dynamodb/aws4_request");
        let call = (self.client.post(&self.endpoint).body(request.to_string()))
            .header("content-type", "application/x-amz-json-1.0")
            .header("x-amz-target", format!("DynamoDB{}_20120810.{operation}", if streams { "Streams" } else { "" }))
            .header("x-amz-date", "20260101T000000Z")
            .header("authorization", format!("AWS4-HMAC-SHA256 Credential={scope}, SignedHeaders=host, Signature=0"));
        let response = call.send().await.with_context(|| format!("no DynamoDB engine answers at {}", self.endpoint))?;
        if !response.status().is_success() {
            bail!("{operation} at {} failed: {}", self.endpoint, response.text().await?);
        }
        response.json().await.with_context(|| format!("{} is not a DynamoDB engine", self.endpoint))
    }

    /// Creates the tables that are missing, and returns their streams.
    pub async fn create_tables(&self, template: &Template) -> Result<Vec<Stream>> {
        let mut streams = Vec::new();
        for table in TABLES {
            let of = |pointer| at(template.properties(table.resource), pointer);
            let definition = json!({
                "TableName": table.name,
                "BillingMode": of("/BillingMode"),
                "AttributeDefinitions": of("/AttributeDefinitions"),
                "KeySchema": of("/KeySchema"),
                "GlobalSecondaryIndexes": of("/GlobalSecondaryIndexes"),
                "StreamSpecification": {"StreamEnabled": true, "StreamViewType": of("/StreamSpecification/StreamViewType")},
            });
            match self.call("CreateTable", &definition).await {
                Err(error) if error.to_string().contains("ResourceInUseException") => {}
                created => {
                    created?;
                    self.call(
                        "UpdateTimeToLive",
                        &json!({"TableName": table.name, "TimeToLiveSpecification": of("/TimeToLiveSpecification")}),
                    )
                    .await?;
                }
            }
            let described = self.call("DescribeTable", &json!({"TableName": table.name})).await?;
            let mappings = template.resources("AWS::Lambda::EventSourceMapping");
            for (name, mapping) in
                mappings.filter(|(_, mapping)| named(at(mapping, "/EventSourceArn")).starts_with(table.resource))
            {
                let filter: Value = serde_json::from_str(named(at(mapping, "/FilterCriteria/Filters/0/Pattern")))?;
                streams.push(Stream {
                    arn: named(at(&described, "/Table/LatestStreamArn")).to_owned(),
                    batch_size: serde_json::from_value(at(mapping, "/BatchSize").clone())?,
                    retries: serde_json::from_value(at(mapping, "/MaximumRetryAttempts").clone())?,
                    key_prefix: named(at(&filter, "/dynamodb/Keys/pk/S/0/prefix")).to_owned(),
                    sort_prefixes: (each(at(&filter, "/dynamodb/Keys/sk/S")).iter())
                        .map(|rule| named(at(rule, "/prefix")).to_owned())
                        .collect(),
                    name: name.to_owned(),
                });
            }
        }
        Ok(streams)
    }
}
