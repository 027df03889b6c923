//! Who may call a route. This is the outer check; a use case then checks the very tenant and level that it touches.

use crate::model::claims::AUDIENCE;
use crate::model::permission::Right;
use crate::model::principal::{Credential, Principal, Restriction};
use crate::model::role::Role;
use crate::service::admission::Cookies;
use crate::{Error, Result, ensure};

#[derive(Clone, Copy, Debug)]
pub enum Access {
    /// Any user, by session, API key or device. A client that has a role gets in too, for what is others'.
    User,
    /// Any user, even while a password change or a second factor is owed.
    Profile,
    /// A signed-in session.
    Session,
    /// A session, even while a password change or a second factor is owed.
    SessionOwingPassword,
    /// A session, even while a second factor is owed.
    SessionOwingFactor,
    /// A session in any state: one can always leave.
    AnySession,
    /// A holder of the right, in their tenant or on the platform.
    Admin(Right),
    Platform(Right),
    /// For what no defined role can be given.
    SuperAdmin,
    Service,
    ServiceOrUser,
    /// A token that an OAuth client holds for a user.
    Delegated,
}

/// A service that gets a client's token must not be able to use it here, so one that is meant for a service is refused.
fn check_client_manages(who: &Principal) -> Result<()> {
    ensure!(who.is_client_in_role(), Error::forbidden("A token issued to a client cannot use this API"));
    let elsewhere =
        "This token is meant for another audience. Ask for one with no resource, from a client with no audience";
    ensure!([who.subject(), AUDIENCE].contains(&who.audience()), Error::forbidden(elsewhere));
    Ok(())
}

impl Access {
    pub fn check(self, who: &Principal) -> Result<()> {
        let oauth = matches!(who.credential, Credential::OAuth(_));
        if oauth && !matches!(self, Self::Delegated) {
            check_client_manages(who)?;
        }
        let excused = match (self, who.restriction) {
            (Self::AnySession, _) => true,
            (_, Some(Restriction::WrongTenant | Restriction::TenantSuspended)) => false,
            (Self::Profile | Self::SessionOwingPassword, _)
            | (Self::SessionOwingFactor, Some(Restriction::MfaEnrollment)) => true,
            _ => false,
        };
        if !excused {
            who.check_unrestricted()?;
        }
        match self {
            Self::User if who.is_client_in_role() => Ok(()),
            Self::User | Self::Profile => who.user().map(drop),
            Self::Session | Self::SessionOwingPassword | Self::SessionOwingFactor | Self::AnySession => {
                who.session().map(drop)
            }
            Self::Admin(right) => who.require(right, who.tenant_id.as_ref()),
            Self::Platform(right) => who.require(right, None),
            Self::SuperAdmin if who.role.level < Role::super_admin().level => {
                Err(Error::forbidden("This operation needs the role 'super_admin'"))
            }
            Self::SuperAdmin => who.require(Right::SETTINGS_MANAGE, None),
            Self::Service if !who.is_service() => Err(Error::forbidden("This operation needs a service key")),
            Self::Delegated if !oauth => Err(Error::forbidden("This operation needs a token issued to a client")),
            Self::Service | Self::ServiceOrUser | Self::Delegated => Ok(()),
        }
    }

    pub(super) fn needs_session(self) -> bool {
        matches!(self, Self::Session | Self::SessionOwingPassword | Self::SessionOwingFactor | Self::AnySession)
    }

    pub(super) fn cookies(self) -> Cookies {
        match self {
            Self::Service | Self::Delegated => Cookies::Ignored,
            Self::AnySession => Cookies::RefreshToo,
            _ => Cookies::Session,
        }
    }

    /// The rule as the API description states it, in `x-access`.
    pub(super) fn describe(self) -> String {
        match self {
            Self::User | Self::Profile => "user".to_owned(),
            Self::Session | Self::SessionOwingPassword | Self::SessionOwingFactor | Self::AnySession => {
                "session".to_owned()
            }
            Self::Admin(right) => right.in_tenant().to_string(),
            Self::Platform(right) => right.on_platform().to_string(),
            Self::SuperAdmin => "super_admin".to_owned(),
            Self::Service => "service".to_owned(),
            Self::ServiceOrUser => "service-or-user".to_owned(),
            Self::Delegated => "delegated".to_owned(),
        }
    }
}
