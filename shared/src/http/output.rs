//! What handlers answer with. Each kind of output also describes itself for OpenAPI.

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{Cx, Operation};
use crate::store::Page;

pub trait Output: Send {
    /// Whether a person is looking, so that an error should be a page too.
    const FOR_BROWSER: bool = false;

    fn respond(self, cx: &Cx) -> Response;

    fn describe(operation: &mut Operation);
}

/// JSON with this status.
pub struct Reply<T, const STATUS: u16 = 200>(pub T);
pub type Created<T> = Reply<T, 201>;
pub type Accepted<T> = Reply<T, 202>;

impl<T: Serialize + ToSchema + Send, const STATUS: u16> Output for Reply<T, STATUS> {
    fn respond(self, _: &Cx) -> Response {
        (StatusCode::from_u16(STATUS).unwrap_or_default(), axum::Json(self.0)).into_response()
    }

    fn describe(operation: &mut Operation) {
        let schema = operation.schema::<T>();
        operation.response(STATUS, Some(("application/json", schema)));
    }
}

/// A record with a secret that only the answer which makes it shows.
pub trait Reveals {
    const SECRET_FIELD: &'static str;
}

/// As `Reply`, and described as having its secret.
pub struct Revealing<T, const STATUS: u16 = 201>(pub T);

impl<T: Reveals + Serialize + ToSchema + Send, const STATUS: u16> Output for Revealing<T, STATUS> {
    fn respond(self, cx: &Cx) -> Response {
        Reply::<T, STATUS>(self.0).respond(cx)
    }

    fn describe(operation: &mut Operation) {
        let secret = json!({"type": "object", "required": [T::SECRET_FIELD], "properties": {T::SECRET_FIELD: {"type": "string"}}});
        let schema = json!({"allOf": [operation.schema::<T>(), secret]});
        operation.response(STATUS, Some(("application/json", schema)));
    }
}

/// One of two outputs, such as tokens or a second-factor challenge.
pub enum Either<A, B> {
    Left(A),
    Right(B),
}

impl<A: Output, B: Output> Output for Either<A, B> {
    fn respond(self, cx: &Cx) -> Response {
        match self {
            Self::Left(output) => output.respond(cx),
            Self::Right(output) => output.respond(cx),
        }
    }

    fn describe(operation: &mut Operation) {
        A::describe(operation);
        B::describe(operation);
    }
}

/// Introspection's answer: `T` with `"active": true`, or exactly `{"active": false}`.
pub struct Introspection<T>(pub Option<T>);

impl<T: Serialize + ToSchema + Send> Output for Introspection<T> {
    fn respond(self, _: &Cx) -> Response {
        let mut body = json!(self.0).as_object().cloned().unwrap_or_default();
        body.insert("active".to_owned(), self.0.is_some().into());
        axum::Json(body).into_response()
    }

    fn describe(operation: &mut Operation) {
        let active =
            |value: bool| json!({"type": "object", "required": ["active"], "properties": {"active": {"const": value}}});
        let schema = json!({"oneOf": [{"allOf": [active(true), operation.schema::<T>()]}, active(false)]});
        operation.response(200, Some(("application/json", schema)));
    }
}

pub struct NoContent;

impl Output for NoContent {
    fn respond(self, _: &Cx) -> Response {
        StatusCode::NO_CONTENT.into_response()
    }

    fn describe(operation: &mut Operation) {
        operation.response(204, None);
    }
}

impl<T: Serialize + ToSchema + Send> Output for Page<T> {
    fn respond(self, _: &Cx) -> Response {
        axum::Json(json!({"next_cursor": self.cursor(), "items": self.items})).into_response()
    }

    fn describe(operation: &mut Operation) {
        let properties = json!({"items": {"type": "array", "items": operation.schema::<T>()}, "next_cursor": {"type": ["string", "null"]}});
        let schema = json!({"type": "object", "required": ["items", "next_cursor"], "properties": properties});
        operation.response(200, Some(("application/json", schema)));
    }
}

/// A document with no secret in it, which anyone may cache for `seconds`.
pub struct Public {
    pub media_type: &'static str,
    pub body: String,
    pub seconds: u32,
}

impl Public {
    pub fn json(value: &serde_json::Value) -> Self {
        Self { media_type: "application/json", body: value.to_string(), seconds: 3600 }
    }
}

impl Output for Public {
    fn respond(self, _: &Cx) -> Response {
        let caching = format!("public, max-age={}", self.seconds);
        ([(CONTENT_TYPE, self.media_type), (CACHE_CONTROL, &caching)], self.body).into_response()
    }

    fn describe(operation: &mut Operation) {
        operation.response(200, Some(("*/*", json!({}))));
    }
}
