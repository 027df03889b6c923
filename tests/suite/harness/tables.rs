//! Reaching into the tables behind the service's back.

use aegis::dev::tables::{Engine, TABLES, Table};
use aegis::dev::template::Template;
use serde_json::{Value, json};

use super::proxy::Proxy;

fn table_of(item: &Value) -> &'static str {
    let key = item["pk"]["S"].as_str().unwrap();
    TABLES[usize::from(key.starts_with("AUDIT#") || key.starts_with("CHECKPOINT#"))].name
}

impl Proxy {
    async fn call(&self, operation: &str, request: Value) -> Value {
        Engine::new(&self.url).unwrap().call(operation, &request).await.unwrap()
    }

    /// Every item of both tables, by key.
    pub async fn dump(&self) -> Vec<Value> {
        self.scan(&TABLES).await
    }

    pub async fn main_table(&self) -> Vec<Value> {
        self.scan(&TABLES[..1]).await
    }

    async fn scan(&self, tables: &[Table]) -> Vec<Value> {
        let mut items = Vec::new();
        for table in tables {
            let mut request = json!({"TableName": table.name, "ConsistentRead": true});
            loop {
                let page = self.call("Scan", request.clone()).await;
                items.extend(page["Items"].as_array().unwrap().clone());
                let Some(last) = page.get("LastEvaluatedKey") else { break };
                request["ExclusiveStartKey"] = last.clone();
            }
        }
        items.sort_by_key(|item| format!("{}{}", item["pk"], item["sk"]));
        items
    }

    /// The items whose partition key starts so.
    pub async fn items(&self, prefix: &str) -> Vec<Value> {
        self.dump().await.into_iter().filter(|item| item["pk"]["S"].as_str().unwrap().starts_with(prefix)).collect()
    }

    /// Puts the main table back as `main_table` found it.
    pub async fn rewind(&self, dump: &[Value]) {
        let now = self.main_table().await;
        for added in now.iter().filter(|item| !dump.contains(item)) {
            self.remove(added).await;
        }
        for lost in dump.iter().filter(|item| !now.contains(item)) {
            self.put(lost).await;
        }
    }

    pub async fn restore(&self, items: &[Value]) {
        Engine::new(&self.url).unwrap().create_tables(&Template::load().unwrap()).await.unwrap();
        for item in items {
            self.put(item).await;
        }
    }

    pub async fn put(&self, item: &Value) {
        self.call("PutItem", json!({"TableName": table_of(item), "Item": item})).await;
    }

    pub async fn remove(&self, item: &Value) {
        self.call("DeleteItem", json!({"TableName": table_of(item), "Key": {"pk": item["pk"], "sk": item["sk"]}}))
            .await;
    }
}
