//! Reading a request's body and query. Each kind of input also describes itself for OpenAPI.

use axum::body::Bytes;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use utoipa::ToSchema;

use super::{Cx, Operation};
use crate::model::name::excerpt;
use crate::model::text;
use crate::store::Paging;
use crate::{Error, Kind, Result, ensure};

const MIB: usize = 1024 * 1024;
const MAX_NESTING: usize = 32;
const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";

pub trait Input: Sized + Send {
    const MAX_BYTES: usize = MIB;

    fn read(cx: &Cx, body: Bytes) -> Result<Self>;

    fn describe(operation: &mut Operation);
}

impl Input for () {
    fn read(_: &Cx, _: Bytes) -> Result<Self> {
        Ok(())
    }

    fn describe(_: &mut Operation) {}
}

/// A query together with a body.
impl<A: Input, B: Input> Input for (A, B) {
    const MAX_BYTES: usize = B::MAX_BYTES;

    fn read(cx: &Cx, body: Bytes) -> Result<Self> {
        Ok((A::read(cx, body.clone())?, B::read(cx, body)?))
    }

    fn describe(operation: &mut Operation) {
        A::describe(operation);
        B::describe(operation);
    }
}

fn media_type(cx: &Cx) -> String {
    cx.header("content-type").and_then(|value| value.split(';').next()).unwrap_or_default().trim().to_ascii_lowercase()
}

fn charset(cx: &Cx) -> Option<&str> {
    let mut parameters = cx.header("content-type")?.split(';').filter_map(|parameter| parameter.split_once('='));
    parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("charset")).map(|(_, value)| value)
}

fn unsupported(expected: &str) -> Error {
    Error::new(Kind::UnsupportedMedia, format!("Send the body with Content-Type: {expected}"))
}

/// Names the field that serde stumbled over.
fn refusal(path: &serde_path_to_error::Path, message: &str) -> Error {
    let message = excerpt(message.split(" at line ").next().unwrap_or(message), 300);
    let quoted = |start: &str| message.strip_prefix(start).map(|name| name.trim_matches('`'));
    let parent = path.iter().next().map(|_| excerpt(&path.to_string(), 100));
    let inside = |name: &str| parent.as_ref().map_or(name.to_owned(), |parent| format!("{parent}.{name}"));
    match (quoted("missing field "), quoted("duplicate field "), &parent) {
        (Some(name), ..) => Error::field(&inside(name), "is required"),
        (_, Some(name), _) => Error::field(&inside(name), "is given twice"),
        (_, _, Some(field)) => Error::field(field, &message),
        _ => Error::invalid(format!("The body is not what this route takes: {message}")),
    }
}

fn nesting(json: &str) -> usize {
    let (mut depth, mut deepest, mut quoted, mut escaped) = (0usize, 0, false, false);
    for byte in json.bytes() {
        match (byte, quoted) {
            _ if std::mem::take(&mut escaped) => {}
            (b'\\', true) => escaped = true,
            (b'"', _) => quoted = !quoted,
            (b'{' | b'[', false) => depth += 1,
            (b'}' | b']', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

pub struct Json<T>(pub T);

impl<T: DeserializeOwned + ToSchema + Send> Input for Json<T> {
    fn read(cx: &Cx, body: Bytes) -> Result<Self> {
        let media = media_type(cx);
        ensure!(body.is_empty() || media == JSON || media.ends_with("+json"), unsupported(JSON));
        let text = text::decode(&body, charset(cx))?;
        let text = Some(text.trim()).filter(|text| !text.is_empty()).unwrap_or("{}");
        ensure!(
            nesting(text) <= MAX_NESTING,
            Error::invalid(format!("The JSON is nested more than {MAX_NESTING} levels deep"))
        );
        let syntax = serde_json::from_str::<serde::de::IgnoredAny>(text);
        syntax.map_err(|error| Error::invalid(format!("The body is not valid JSON: {error}")))?;
        ensure!(text.starts_with('{'), Error::invalid("The body must be a JSON object"));
        let parsed = serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text));
        parsed.map(Self).map_err(|error| refusal(error.path(), &error.inner().to_string()))
    }

    fn describe(operation: &mut Operation) {
        operation.body::<T>(JSON);
    }
}

/// A parameter with no value counts as absent, as in OAuth and as an empty form field means.
fn urlencoded<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let filled = url::form_urlencoded::parse(bytes).filter(|(_, value)| !value.is_empty());
    let text = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(filled).finish();
    let parsed = serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(url::form_urlencoded::parse(
        text.as_bytes(),
    )));
    parsed.map_err(|error| refusal(error.path(), &error.inner().to_string()))
}

/// A form body from anywhere, as protocols post them. Our own pages use `Form`.
pub struct Fields<T>(pub T);

impl<T: DeserializeOwned> Fields<T> {
    pub(super) fn parse(cx: &Cx, body: &[u8]) -> Result<Self> {
        ensure!(body.is_empty() || media_type(cx) == FORM, unsupported(FORM));
        urlencoded(body).map(Self)
    }
}

impl<T: DeserializeOwned + ToSchema + Send> Input for Fields<T> {
    fn read(cx: &Cx, body: Bytes) -> Result<Self> {
        Self::parse(cx, &body)
    }

    fn describe(operation: &mut Operation) {
        operation.body::<T>(FORM);
    }
}

pub struct JsonOrForm<T>(pub T);

impl<T: DeserializeOwned + ToSchema + Send> Input for JsonOrForm<T> {
    fn read(cx: &Cx, body: Bytes) -> Result<Self> {
        if media_type(cx) != FORM {
            return Json::read(cx, body).map(|Json(value)| Self(value));
        }
        // This is what `curl -d '{…}'` sends.
        ensure!(!body.starts_with(b"{"), unsupported(JSON));
        urlencoded(&body).map(Self)
    }

    fn describe(operation: &mut Operation) {
        operation.body::<T>(JSON);
        operation.body::<T>(FORM);
    }
}

pub struct Query<T>(pub T);

impl<T: DeserializeOwned + ToSchema + Send> Input for Query<T> {
    fn read(cx: &Cx, _: Bytes) -> Result<Self> {
        urlencoded(cx.query().as_bytes()).map(Self)
    }

    fn describe(operation: &mut Operation) {
        operation.query::<T>();
    }
}

#[derive(Deserialize, ToSchema)]
pub struct InTenant {
    /// Left out, it is the platform for a platform admin, and the caller's own tenant for anyone else.
    pub tenant_id: Option<crate::model::id::TenantId>,
}

/// `?limit=` and `?cursor=`. A limit above `MAX` is lowered to it.
pub struct Listing<const DEFAULT: usize = 50, const MAX: usize = 200>(pub Paging);

#[derive(Deserialize, ToSchema)]
struct PageQuery {
    #[schema(minimum = 1)]
    limit: Option<u32>,
    /// `next_cursor` of the page before.
    cursor: Option<String>,
}

impl<const DEFAULT: usize, const MAX: usize> Input for Listing<DEFAULT, MAX> {
    fn read(cx: &Cx, body: Bytes) -> Result<Self> {
        let Query(PageQuery { limit, cursor }) = Query::read(cx, body)?;
        ensure!(limit != Some(0), Error::field("limit", "must be at least 1"));
        Paging::resume(limit.map_or(DEFAULT, |limit| MAX.min(limit as usize)), cursor.as_deref()).map(Self)
    }

    fn describe(operation: &mut Operation) {
        operation.query::<PageQuery>();
    }
}

/// A file as the body, of any media type.
pub struct Upload {
    pub bytes: Bytes,
    pub charset: Option<String>,
}

impl Input for Upload {
    const MAX_BYTES: usize = 4 * MIB;

    fn read(cx: &Cx, bytes: Bytes) -> Result<Self> {
        let wrapped =
            Error::new(Kind::UnsupportedMedia, "Send the file itself as the body, as curl --data-binary does");
        ensure!(!media_type(cx).starts_with("multipart/"), wrapped);
        Ok(Self { bytes, charset: charset(cx).map(str::to_owned) })
    }

    fn describe(operation: &mut Operation) {
        operation.raw_body("text/csv", json!({"type": "string"}));
        operation.raw_body("application/x-ndjson", json!({"type": "string"}));
        operation.raw_body("application/octet-stream", json!({"type": "string", "format": "binary"}));
    }
}
