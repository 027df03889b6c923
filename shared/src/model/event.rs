//! Every event that Aegis records itself. `make events` writes the docs' table and the console's filter from this.

macro_rules! events {
    ($($event:ident $name:literal $meaning:literal [$($detail:ident)*])*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Event {
            $(#[doc = $meaning] $event,)*
        }

        impl Event {
            pub const ALL: &[Self] = &[$(Self::$event),*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$event => $name,)*
                }
            }

            pub fn named(name: &str) -> Option<Self> {
                match name {
                    $($name => Some(Self::$event),)*
                    _ => None,
                }
            }

            /// What it means, and its main details.
            pub fn description(self) -> (&'static str, &'static [&'static str]) {
                match self {
                    $(Self::$event => ($meaning, &[$(stringify!($detail)),*]),)*
                }
            }
        }
    };
}

/// Whether the name starts as one of ours does. Other services may not append such an entry, so an event under a new
/// first word would take that word away from them.
pub fn is_own_event(name: &str) -> bool {
    Event::ALL.iter().any(|event| event.name().split('.').next() == name.split('.').next())
}

events! {
    AegisHookFailed "aegis.hook_failed" "A hook gave no usable answer; at most one entry a minute for each" [reason]
    AegisHookRefused "aegis.hook_refused" "A hook refused a sign-up or a sign-in" [email message]
    AegisHookRemoved "aegis.hook_removed" "A hook was removed" []
    AegisHookSet "aegis.hook_set" "A hook was set or changed" [target secret_rotated]
    AegisJobFailed "aegis.job_failed" "The worker gave up a purge, an alert or finding whom to tell of a sign-out" [job of reason]
    AegisSettingsUpdated "aegis.settings_updated" "The declared claims or the MCP resources were changed" [claims mcp_resources]
    ApiKeyCreated "api_key.created" "An API key was made" [key_id name scope]
    ApiKeyRefused "api_key.refused"
        "A revoked or expired API key was tried; at most one entry an hour for each key"
        [key_id reason]
    ApiKeyRevoked "api_key.revoked" "An API key was revoked" [key_id name]
    ApiKeyUpdated "api_key.updated" "An API key got its own rate limit" [key_id rate_limit_per_minute]
    ApiKeyUsed "api_key.used" "An API key was used; one entry for every use" [key_id endpoint]
    AuditVerified "audit.verified" "The log was checked against its seals" [problems]
    AuthKeysEnded "auth.keys_ended" "After a password reset, the user ended all their API keys and devices" []
    AuthLockout "auth.lockout" "Wrong guesses closed a password or a one-time code" [secret attempt_count]
    AuthLogin "auth.login" "A session began, or its user signed in again" [auth_method second_factor session_id]
    AuthLoginFailed "auth.login_failed" "A sign-in was refused" [attempted_name auth_method failure_reason]
    AuthLogout "auth.logout" "The user signed out" [session_id]
    AuthMagicLinkRequested "auth.magic_link_requested" "A sign-in link was asked for" [email]
    AuthMfaChallenged "auth.mfa_challenged" "A sign-in was asked for its second factor" [auth_method]
    AuthPasswordChanged "auth.password_changed" "The user changed or reset the password" [by]
    AuthPasswordResetRequested "auth.password_reset_requested" "A reset link was asked for" [email]
    AuthRefreshReuse "auth.refresh_reuse" "A spent refresh token was used again" [email]
    AuthRegistrationRequested "auth.registration_requested" "Someone asked for an account" [email]
    ConsentGranted "consent.granted" "The user allowed a client, or widened what it may do" [scopes]
    ConsentRefused "consent.refused" "The user refused a client" []
    ConsentWithdrawn "consent.withdrawn" "The user withdrew a client's access" []
    DataExported "data.exported" "A page of users or of the log was exported" [data count]
    DeviceApproved "device.approved" "The user approved a device" []
    DeviceEnrolled "device.enrolled" "A device got its credential" [name]
    DeviceEnrollmentRequested "device.enrollment_requested" "A device asked to enrol by single sign-on" []
    DeviceRefused "device.refused" "The user refused a device" []
    DeviceRenewed "device.renewed" "A device replaced its credential" []
    DeviceRevoked "device.revoked" "A device was revoked" [name]
    DeviceTokenCreated "device.token_created" "An enrollment token was made" []
    DeviceTokenWithdrawn "device.token_withdrawn" "An enrollment token was withdrawn" []
    InvitationAccepted "invitation.accepted" "An invitation was accepted" [role invited_by]
    InvitationAnswered "invitation.answered"
        "An invitation was answered, and waits for the account's second factor"
        [email role]
    InvitationSent "invitation.sent" "An invitation was sent" [email role]
    InvitationWithdrawn "invitation.withdrawn" "An invitation was withdrawn" [email]
    IpBlockCreated "ip_block.created" "An address range was blocked" [cidr]
    IpBlockDeleted "ip_block.deleted" "A block was lifted" [cidr]
    KeysPublished "keys.published" "The public signing keys were published" [kids]
    KeysReplaced "keys.replaced" "A key ring was replaced" [kids]
    KeysRotated "keys.rotated" "A key ring was rotated" [ring]
    MailFailed "mail.failed" "A mail could not be sent" [email reason]
    MailSuppressed "mail.suppressed" "A mail was over its limit" [email]
    MfaDisabled "mfa.disabled" "The authenticator app was removed" []
    MfaEnabled "mfa.enabled" "An authenticator app was added" []
    MfaEnrollmentStarted "mfa.enrollment_started" "Adding an authenticator app began" []
    MfaRecoveryCodeUsed "mfa.recovery_code_used" "A recovery code was spent" [left]
    MfaRecoveryCodesReplaced "mfa.recovery_codes_replaced" "New recovery codes were made" []
    MfaReset "mfa.reset" "An admin removed the user's second factors" [email]
    NotificationAcknowledged "notification.acknowledged" "An admin acknowledged a notification" []
    NotificationRaised "notification.raised" "A security notification was raised" [kind message]
    OauthAuthorized "oauth.authorized" "The user authorized a client" [scopes]
    OauthClientCreated "oauth.client_created" "A client was registered" []
    OauthClientDeleted "oauth.client_deleted" "A client was deleted" []
    OauthClientRefused "oauth.client_refused" "A client failed to authenticate" [failure_reason]
    OauthClientSecretRotated "oauth.client_secret_rotated" "A client got a new secret" []
    OauthClientUpdated "oauth.client_updated" "A client was changed" []
    OauthCodeReused "oauth.code_reused" "A spent authorization code was used again" []
    OauthDeviceRequested "oauth.device_requested" "A client began a device authorization" []
    OauthLogoutFailed "oauth.logout_failed" "The worker gave up telling a client that a session had ended" [session_id reason]
    OauthTokenIssued "oauth.token_issued" "A client got tokens" [grant_type]
    OauthTokenRevoked "oauth.token_revoked" "A client revoked a token" []
    PasskeyAdded "passkey.added" "A passkey was added" [name]
    PasskeyBecameSyncable "passkey.became_syncable" "A passkey became eligible for backup" []
    PasskeyRemoved "passkey.removed" "A passkey was removed" [name]
    PasskeyRenamed "passkey.renamed" "A passkey was renamed" [name]
    PermissionDenied "permission.denied" "A request was answered 403" [endpoint reason]
    RateLimitExceeded "rate_limit.exceeded"
        "A limit was reached; once a minute for each counter and instance"
        [caller counter limit]
    RbacGranted "rbac.granted" "A user got a role" [role previous_role]
    RbacRevoked "rbac.revoked" "A user lost a role" [role]
    ResourceDeleted "resource.deleted" "A resource was deleted" [owner_id]
    ResourceGrantWithdrawn "resource.grant_withdrawn" "A grant on a resource was withdrawn" [grantee_id]
    ResourceGranted "resource.granted" "Permissions on a resource were granted" [grantee_id permissions]
    ResourceRegistered "resource.registered" "A resource was registered" [owner_id]
    RoleCreated "role.created" "A tenant or the platform defined a role" [name level permissions]
    RoleDeleted "role.deleted" "A defined role was deleted" [name]
    RoleUpdated "role.updated" "A defined role was changed" [name level permissions]
    ServiceKeyCreated "service_key.created" "A service key was made" [key_id name]
    ServiceKeyRefused "service_key.refused"
        "A revoked or expired service key was tried; at most one entry an hour for each key"
        [key_id reason]
    ServiceKeyRevoked "service_key.revoked" "A service key was revoked" [key_id name]
    SessionExpired "session.expired"
        "A session ended. Where several of one tenant end together, the first entry lists them all"
        [session_id reason session_ids]
    SsoCertificatesRefreshed "sso.certificates_refreshed"
        "A provider's metadata brought other certificates"
        [fingerprints]
    SsoConfigured "sso.configured" "A connection was made or changed" []
    SsoIdentityLinked "sso.identity_linked" "An identity was linked to an account" []
    SsoIdentityUnlinked "sso.identity_unlinked" "An identity was unlinked" []
    SsoKeyCreated "sso.key_created" "Our SAML key for a tenant or the platform was made" [fingerprint]
    SsoRefreshFailed "sso.refresh_failed" "A provider's metadata could not be read" [reason]
    SsoRemoved "sso.removed" "A connection was deleted" []
    SsoTested "sso.tested" "An admin tested a connection" [email]
    TenantClaimDeclined "tenant.claim_declined" "The person said no to a tenant that had asked for them" []
    TenantCreated "tenant.created" "A tenant was made" [name]
    TenantDeleted "tenant.deleted" "A tenant was deleted" [name]
    TenantMemberAccepted "tenant.member_accepted" "The person accepted a claimed membership" []
    TenantMemberAsked "tenant.member_asked" "The person was asked by mail to accept a membership" [email]
    TenantMemberLeft "tenant.member_left" "The person left the tenant" []
    TenantMemberRemoved "tenant.member_removed" "A member was removed" [email]
    TenantUpdated "tenant.updated" "A tenant was changed" [name]
    UserCreated "user.created" "An account was made" [email source]
    UserDeleted "user.deleted" "An account was deleted" [email]
    UserDisowned "user.disowned"
        "The mailbox's owner did not know the account, and it lost the address"
        [email placeholder]
    UserHandedOver "user.handed_over" "The first proof of the mailbox handed the account over" [email to]
    UserMovedIn "user.moved_in" "The `verify_password` hook vouched for a password, and is never asked about the user again" [email had_second_factor]
    UserRecovered "user.recovered" "An operator restored a super admin's access" [email]
    UserRevoked "user.revoked" "An admin ended all of a user's sessions, keys and devices" [email]
    UserUnlocked "user.unlocked" "An admin cleared a lockout" [email]
    UserUpdated "user.updated" "An account was changed" [email fields]
    WebhookCreated "webhook.created" "A webhook was made" [host]
    WebhookDeleted "webhook.deleted" "A webhook was deleted" [host]
    WebhookFailing "webhook.failing" "A webhook began to fail" []
    WebhookPaused "webhook.paused" "A webhook that failed for a day was turned off" [message]
    WebhookRecovered "webhook.recovered" "A failing webhook works again" []
    WebhookRedelivered "webhook.redelivered" "A delivery was sent again" [delivery_id]
    WebhookUpdated "webhook.updated" "A webhook was changed" [host enabled secret_rotated]
}
