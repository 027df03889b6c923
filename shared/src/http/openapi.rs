//! The OpenAPI 3.1 description, assembled from the routes' own types.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::Route;
use super::api::Admission;

#[derive(Default)]
pub struct Operation {
    parameters: Vec<Value>,
    bodies: Map<String, Value>,
    responses: BTreeMap<u16, Map<String, Value>>,
    schemas: BTreeMap<String, Value>,
}

impl Operation {
    fn inline<T: ToSchema>(&mut self) -> Value {
        let mut nested = Vec::new();
        T::schemas(&mut nested);
        self.schemas.extend(nested.into_iter().map(|(name, schema)| (name, json!(schema))));
        json!(T::schema())
    }

    pub fn schema<T: ToSchema>(&mut self) -> Value {
        let schema = self.inline::<T>();
        self.schemas.insert(T::name().into_owned(), schema);
        json!({"$ref": format!("#/components/schemas/{}", T::name())})
    }

    pub fn body<T: ToSchema>(&mut self, media_type: &str) {
        let schema = self.schema::<T>();
        self.raw_body(media_type, schema);
    }

    pub fn raw_body(&mut self, media_type: &str, schema: Value) {
        // A body that is read as several types has the fields of them all.
        let earlier = self.bodies.get(media_type).and_then(|body| body.get("schema"));
        let schema = earlier.map_or(schema.clone(), |earlier| json!({"allOf": [earlier, schema]}));
        self.bodies.insert(media_type.to_owned(), json!({"schema": schema}));
    }

    /// One query parameter for each field of `T`.
    pub fn query<T: ToSchema>(&mut self) {
        let object = self.inline::<T>();
        let required = object.get("required").and_then(Value::as_array).cloned().unwrap_or_default();
        for (name, schema) in object.get("properties").and_then(Value::as_object).into_iter().flatten() {
            self.parameters.push(
                json!({"name": name, "in": "query", "required": required.contains(&json!(name)), "schema": schema}),
            );
        }
    }

    /// A header that may be left out.
    pub fn header(&mut self, name: &str, description: &str) {
        let schema = json!({"type": "string"});
        self.parameters.push(
            json!({"name": name, "in": "header", "required": false, "description": description, "schema": schema}),
        );
    }

    pub fn response(&mut self, status: u16, content: Option<(&str, Value)>) {
        let contents = self.responses.entry(status).or_default();
        contents.extend(content.map(|(media_type, schema)| (media_type.to_owned(), json!({"schema": schema}))));
    }
}

fn responses(route: &Route, operation: &Operation) -> Map<String, Value> {
    let described = operation.responses.iter().map(|(status, content)| {
        let reason = http::StatusCode::from_u16(*status).ok().and_then(|status| status.canonical_reason());
        (status.to_string(), json!({"description": reason, "content": content}))
    });
    let failure =
        json!({"$ref": format!("#/components/responses/{}", if route.for_browser { "ErrorPage" } else { "Error" })});
    described.chain([("4XX".to_owned(), failure.clone()), ("503".to_owned(), failure)]).collect()
}

/// The first word of the path, whole. Pages and their files are apart from what programs call.
fn tag(route: &Route) -> &'static str {
    let mut words = route.path.trim_start_matches("/api/v1").split('/').filter(|word| !word.is_empty());
    match words.next().unwrap_or("console") {
        _ if route.for_browser => "pages",
        "assets" | "console" | "admin" | "account" => "pages",
        ".well-known" => "discovery",
        "healthz" | "readyz" => "health",
        "openapi.json" => "openapi",
        word => word,
    }
}

fn entry(route: &Route, operation: &Operation) -> Value {
    let in_path = route.path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let in_path = in_path.map(|name| json!({"name": name.trim_start_matches('*'), "in": "path", "required": true, "schema": {"type": "string"}}));
    let words: Vec<_> = route
        .path
        .trim_start_matches("/api/v1")
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    let root = if route.path.starts_with("/api/v1") { "" } else { "root_" };
    let slash = if route.path.ends_with('/') { "_index" } else { "" };
    let mut entry = json!({
        "summary": route.summary,
        "operationId": format!("{}_{root}{}{slash}", route.method.as_str().to_lowercase(), words.join("_")),
        "tags": [tag(route)],
        "x-access": route.admission.describe(),
        "security": if matches!(route.admission, Admission::Caller(_)) { json!([{"bearer": []}, {"tokenCookie": []}, {"sessionCookie": []}]) } else { json!([]) },
        "parameters": in_path.chain(operation.parameters.iter().cloned()).collect::<Vec<_>>(),
        "responses": responses(route, operation),
    });
    if let Some(entry) = entry.as_object_mut().filter(|_| !operation.bodies.is_empty()) {
        entry.insert("requestBody".to_owned(), json!({"required": route.needs_body, "content": operation.bodies}));
    }
    entry
}

/// Fails with the name of a schema that two different types claim.
pub fn document<'a>(routes: impl IntoIterator<Item = &'a Route>) -> Result<Value, String> {
    let mut paths = BTreeMap::<String, Map<String, Value>>::new();
    let mut schemas =
        BTreeMap::from([("Error".to_owned(), json!(<super::envelope::ErrorBody as utoipa::PartialSchema>::schema()))]);
    for route in routes {
        let mut operation = Operation::default();
        (route.describe)(&mut operation);
        if matches!(route.admission, Admission::Caller(_)) {
            operation.header(
                "X-Tenant-Id",
                "The tenant to act in, for a caller who belongs to several or has a platform role.",
            );
        }
        paths
            .entry(route.path.replace('*', ""))
            .or_default()
            .insert(route.method.as_str().to_lowercase(), entry(route, &operation));
        for (name, schema) in operation.schemas {
            if schemas.insert(name.clone(), schema.clone()).is_some_and(|other| other != schema) {
                return Err(name);
            }
        }
    }
    let error = json!({"schema": {"$ref": "#/components/schemas/Error"}});
    Ok(json!({
        "openapi": "3.1.0",
        "info": {"title": "Aegis", "version": env!("CARGO_PKG_VERSION"), "license": {"name": "Apache-2.0", "identifier": "Apache-2.0"}},
        "paths": paths,
        "components": {
            "schemas": schemas,
            "responses": {
                "Error": {"description": "A refusal, or a fault. 429 and 503 carry Retry-After.", "content": {"application/json": error}},
                "ErrorPage": {"description": "A page that explains the refusal or fault.", "content": {"text/html": {}, "application/json": error}},
            },
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer", "description": "An access token, an API key or a service key."},
                "tokenCookie": {"type": "apiKey", "in": "cookie", "name": "aegis_token"},
                "sessionCookie": {"type": "apiKey", "in": "cookie", "name": "sessionid"},
            },
        },
    }))
}
