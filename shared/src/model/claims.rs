//! The claims of an access token.

use serde::{Deserialize, Serialize};

use super::id::{GrantId, SessionId, TenantId, TokenId, is_document_address};
use super::role::Role;

/// The audience of first-party tokens. Keys, cookies and devices count as having it too.
pub const AUDIENCE: &str = "aegis";
pub const ACCESS: &str = "access";
/// The `type` and `aud` of a token that the authorizer would have refused when it was issued, so that services which
/// verify offline refuse it too. Aegis itself goes by how its user stands now, so it serves to pay what is owed.
pub const RESTRICTED: &str = "restricted";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessClaims {
    pub iss: String,
    pub aud: String,
    pub sub: String,
    /// As at issue, for services that verify offline. Aegis itself reads the present role.
    pub role: String,
    pub jti: TokenId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sid: Option<SessionId>,
    #[serde(rename = "type")]
    pub kind: String,
    pub tenant_id: Option<TenantId>,
    pub iat: i64,
    pub exp: i64,
    /// A client's id, or the address of its metadata document.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gid: Option<GrantId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cnf: Option<Confirmation>,
    /// The session's, in a first-party token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub renewal: Option<u32>,
}

/// The key that a token is bound to (RFC 9449, section 6.1).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
pub struct Confirmation {
    pub jkt: String,
}

impl AccessClaims {
    pub fn restricted(self) -> Self {
        Self { kind: RESTRICTED.to_owned(), aud: RESTRICTED.to_owned(), role: Role::none().name, ..self }
    }

    /// The audience that Aegis takes the token for.
    pub fn audience(&self) -> &str {
        if self.kind == RESTRICTED { AUDIENCE } else { &self.aud }
    }

    /// Whether its client is known only by a metadata document. Anyone can publish one, so such a token passes only
    /// where its audience is named.
    pub fn is_of_document_client(&self) -> bool {
        self.client_id.as_deref().is_some_and(is_document_address)
    }

    pub fn scopes(&self) -> impl Iterator<Item = &str> {
        self.scope.as_deref().unwrap_or_default().split_whitespace()
    }

    /// The scheme that the token is sent with.
    pub fn token_type(&self) -> &'static str {
        if self.cnf.is_some() { "DPoP" } else { "Bearer" }
    }

    pub fn has_scope(&self, wanted: &str) -> bool {
        self.scopes().any(|granted| granted == wanted)
    }
}
