//! What an import says that it did, or in a dry run would do.

use std::collections::BTreeSet;

use aegis_shared::model::id::UserId;
use aegis_shared::model::import_file::sources::Source;
use aegis_shared::model::name::{Email, Label, excerpt};
use aegis_shared::model::user::{User, UserStatus};
use serde::Serialize;
use utoipa::ToSchema;

use super::row::Checked;

const MAX_LISTED: usize = 1000;
const MAX_IGNORED: usize = 200;
const PREVIEWED: usize = 5;

#[derive(Default, Serialize, ToSchema)]
pub struct ImportReport {
    /// As it was named, or recognised.
    pub source: Source,
    pub created: u64,
    pub updated: u64,
    /// Rows whose address already has an account that needed no update, and rows that are no person.
    pub skipped: u64,
    pub failed: u64,
    /// The first 1,000.
    pub errors: Vec<RowError>,
    /// What a row went in without, or why it was skipped. The first 1,000; `summary` counts them all.
    warnings: Vec<RowError>,
    /// The first 200 names that were not read.
    #[schema(value_type = Vec<String>)]
    ignored_columns: BTreeSet<String>,
    pub summary: ImportSummary,
    /// In a dry run: the first five users, as they would be made.
    preview: Vec<PreviewedUser>,
    /// Set when time ran out: send the file again with this as `from_row`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_row: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub struct RowError {
    /// The line of the file on which the row starts, or its place in a JSON list.
    pub row: u64,
    pub detail: String,
}

/// What the file holds, to check against the source's own counts. All but `rows` and `warnings` count only the people
/// whose rows did not fail, whether or not they already had an account.
#[derive(Default, Serialize, ToSchema)]
pub struct ImportSummary {
    pub rows: u64,
    users: u64,
    disabled: u64,
    unverified: u64,
    with_password: u64,
    must_change_password: u64,
    with_second_factor: u64,
    warnings: u64,
}

#[derive(Serialize, ToSchema)]
struct PreviewedUser {
    row: u64,
    /// Null if the user gets a new one.
    id: Option<UserId>,
    email: Email,
    name: Option<Label>,
    status: UserStatus,
    email_verified: bool,
    has_password: bool,
    has_second_factor: bool,
}

impl ImportReport {
    pub fn refuse(&mut self, row: u64, detail: &str) {
        self.failed += 1;
        self.errors.extend((self.errors.len() < MAX_LISTED).then(|| RowError { row, detail: detail.to_owned() }));
    }

    pub fn warn(&mut self, row: u64, warnings: &[String]) {
        self.summary.warnings += warnings.len() as u64;
        let listed = warnings.iter().take(MAX_LISTED - self.warnings.len());
        self.warnings.extend(listed.map(|detail| RowError { row, detail: detail.clone() }).collect::<Vec<_>>());
    }

    pub fn ignore(&mut self, names: &[String]) {
        for name in names {
            self.ignored_columns.extend((self.ignored_columns.len() < MAX_IGNORED).then(|| excerpt(name, 100)));
        }
    }

    pub fn count(&mut self, row: &Checked) {
        let (summary, draft) = (&mut self.summary, &row.draft);
        summary.users += 1;
        summary.disabled += u64::from(draft.disabled);
        summary.unverified += u64::from(draft.verified == Some(false));
        summary.with_password += u64::from(row.password.is_some());
        summary.must_change_password += u64::from(draft.temporary);
        summary.with_second_factor += u64::from(row.totp.is_some() || draft.cells.contains_key("passkeys"));
    }

    pub fn show(&mut self, row: u64, user: &User, keeps_id: bool) {
        self.preview.extend((self.preview.len() < PREVIEWED).then(|| PreviewedUser {
            row,
            id: keeps_id.then(|| user.id.clone()),
            email: user.email.clone(),
            name: user.name.clone(),
            status: user.status,
            email_verified: user.email_verified,
            has_password: user.password.is_some(),
            has_second_factor: user.has_second_factor(),
        }));
    }
}
