//! `POST /users/import`. Each row is its own transaction, and an address that exists is skipped, so a file can be
//! sent again.

use std::collections::HashMap;
use std::time::Duration;

use aegis_shared::http::{Access, Api, Cx, Query, Reply, Upload};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::import_file::{self, Cells, Row};
use aegis_shared::model::name::{Email, Username};
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::text;
use aegis_shared::model::user::User;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::Claim;
use aegis_shared::{Error, Result, ensure};
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use utoipa::ToSchema;

use super::row::{Reader, cell};
use crate::users::{entry, managed_tenant};

/// Rows that are looked up together and then written side by side.
const BATCH: usize = 25;
const MAX_LISTED_ERRORS: usize = 1000;
/// Leaves time to answer before the gateway gives up.
const BUDGET: Duration = Duration::from_secs(20);

pub fn routes(api: &mut Api) {
    api.guarded(
        "POST /api/v1/users/import",
        "Import users from CSV or JSON Lines",
        Access::Admin(Right::USERS_MANAGE),
        import,
    );
}

#[derive(Deserialize, ToSchema)]
struct ImportOptions {
    /// For rows that name no tenant.
    tenant_id: Option<TenantId>,
    /// Check everything and write nothing.
    dry_run: Option<bool>,
    /// Needed for a code page, such as `windows-1252`. UTF-8 and UTF-16 are recognised.
    encoding: Option<String>,
    /// `next_row` of the answer before.
    from_row: Option<u64>,
}

#[derive(Default, Serialize, ToSchema)]
struct ImportReport {
    created: u64,
    /// Rows whose address already has an account.
    skipped: u64,
    failed: u64,
    /// The first 1,000.
    errors: Vec<RowError>,
    /// What a row went in without. The first 1,000.
    warnings: Vec<RowError>,
    /// Set when time ran out: send the file again with this as `from_row`.
    #[serde(skip_serializing_if = "Option::is_none")]
    next_row: Option<u64>,
}

#[derive(Serialize, ToSchema)]
struct RowError {
    /// The line of the file on which the row starts.
    row: u64,
    detail: String,
}

struct Import<'a> {
    reader: Reader<'a>,
    /// The row on which each address and user name first stood.
    first_rows: HashMap<String, u64>,
    report: ImportReport,
}

fn claims(cells: &Cells) -> impl Iterator<Item = Claim> {
    let email = cell(cells, "email", Email::parse).ok().flatten().map(Claim::Email);
    email.into_iter().chain(cell(cells, "username", Username::parse).ok().flatten().map(Claim::Username))
}

impl Import<'_> {
    fn refuse(&mut self, row: u64, error: Error) -> Result<()> {
        ensure!(!error.is_fault(), error);
        self.report.failed += 1;
        if self.report.errors.len() < MAX_LISTED_ERRORS {
            self.report.errors.push(RowError { row, detail: error.detail.clone() });
        }
        Ok(())
    }

    /// `None` for an address that exists.
    async fn read(&mut self, row: &Row, taken: &[Claim]) -> Result<Option<User>> {
        let cells = row.cells.as_ref().map_err(|problem| Error::invalid(format!("The row {problem}")))?;
        let email = cell(cells, "email", Email::parse)?.ok_or_else(|| Error::field("email", "is required"))?;
        for claim in claims(cells) {
            if let Some(first) = self.first_rows.get(&claim.common_name()) {
                return Err(Error::field(claim.field(), format!("is the same as on row {first}")));
            }
        }
        let user = if taken.contains(&Claim::Email(email.clone())) {
            None
        } else {
            ensure!(!claims(cells).any(|claim| taken.contains(&claim)), Error::field("username", "is taken"));
            let mut warnings = Vec::new();
            let user = self.reader.user(email, cells, &mut warnings).await?;
            self.report.warnings.extend(warnings.into_iter().map(|detail| RowError { row: row.number, detail }));
            self.report.warnings.truncate(MAX_LISTED_ERRORS);
            Some(user)
        };
        self.first_rows.extend(claims(cells).map(|claim| (claim.common_name(), row.number)));
        Ok(user)
    }

    async fn batch(&mut self, rows: &[Row]) -> Result<()> {
        let Reader { cx, who, dry_run, .. } = self.reader;
        let taken = cx.store.taken(rows.iter().flat_map(|row| &row.cells).flat_map(claims).collect()).await?;
        let mut read = Vec::new();
        for row in rows {
            read.push(self.read(row, &taken).await);
        }
        let write = |user: Result<Option<User>>| async move {
            let Some(user) = user? else { return Ok(false) };
            let create = || {
                let mut edit = UserEdit::create(cx, user.clone()).by_way_of(who.acting_tenant().map(|_| "import"));
                edit.tx.audit(entry(cx, who, Event::UserCreated, &user).with("source", "import"));
                edit.commit()
            };
            if dry_run { Ok(true) } else { cx.retry(create).await.map(|_| true) }
        };
        for (row, outcome) in rows.iter().zip(join_all(read.into_iter().map(write)).await) {
            match outcome {
                Ok(true) => self.report.created += 1,
                Ok(false) => self.report.skipped += 1,
                Err(error) => self.refuse(row.number, error)?,
            }
        }
        Ok(())
    }
}

async fn import(
    cx: Cx,
    who: Principal,
    (Query(options), file): (Query<ImportOptions>, Upload),
) -> Result<Reply<ImportReport>> {
    let (deadline, tenant) =
        (Instant::now() + BUDGET, managed_tenant(&cx, &who, options.tenant_id.as_ref()).await?.id.clone());
    let text = text::decode(&file.bytes, options.encoding.as_deref().or(file.charset.as_deref()))?;
    let reader = Reader {
        cx: &cx,
        who: &who,
        tenant,
        dry_run: options.dry_run.unwrap_or(false),
        known: HashMap::new(),
        product: cx.product().await?,
    };
    let mut import = Import { reader, first_rows: HashMap::new(), report: ImportReport::default() };
    let mut rows = import_file::rows(text.as_bytes())?;
    let mut done = false;
    while !done {
        let mut batch = Vec::new();
        while batch.len() < BATCH && !done {
            match rows.next().transpose()? {
                Some(row) if options.from_row.is_none_or(|first| row.number >= first) => batch.push(row),
                Some(_) => {}
                None => done = true,
            }
        }
        if Instant::now() > deadline {
            import.report.next_row = batch.first().map(|row| row.number);
            break;
        }
        import.batch(&batch).await?;
    }
    let mut report = import.report;
    // A caller that knows nothing of `next_row` must not take the import for complete.
    let unfinished = |row| RowError {
        row,
        detail: format!("Time ran out before this row; send the file again with from_row={row}"),
    };
    report.errors.extend(report.next_row.map(unfinished));
    Ok(Reply(report))
}
