//! `POST /users/import`. Each row is its own transaction, and an address that exists is skipped or repaired, so a file
//! can be sent again.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::Read;
use std::time::Duration;

use aegis_shared::http::{Access, Api, Body, Cx, Input, Operation, Query, Reply, Upload};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::import_file::draft::Draft;
use aegis_shared::model::import_file::sources::{HashConfig, Source};
use aegis_shared::model::import_file::{self, Row};
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::text;
use aegis_shared::model::user::User;
use aegis_shared::service::context::Context;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Claim, Key};
use aegis_shared::{Error, Kind, Result, ensure};
use flate2::read::MultiGzDecoder;
use futures_util::future::join_all;
use serde::Deserialize;
use tokio::time::Instant;
use utoipa::ToSchema;

use super::repair;
use super::report::{ImportReport, RowError};
use super::roles::Roles;
use super::row::{Checked, Newcomer};
use crate::users::{entry, managed_tenant};

/// Rows that are looked up together and then written side by side.
const BATCH: usize = 25;
const MAX_UNPACKED_BYTES: u64 = 32 << 20;
/// Leaves time for a batch that waits for a hook, and to answer before the gateway gives up.
const BUDGET: Duration = Duration::from_secs(18);
const HASH_CONFIG: &str = "X-Hash-Config";

pub fn routes(api: &mut Api) {
    api.guarded(
        "POST /api/v1/users/import",
        "Import users from CSV, JSON, or another product's export",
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
    /// Left out, it is recognised by the file's shape.
    source: Option<Source>,
    /// Users keep their old ids, where those fit. For a platform admin, who has it by default with an export of Aegis.
    keep_ids: Option<bool>,
    /// Repair the accounts that exist, instead of skipping them.
    update: Option<bool>,
}

/// It holds a key, so it is a header and not a part of the address.
struct Hashes(Option<HashConfig>);

impl Input for Hashes {
    fn read(cx: &Cx, _: Body) -> Result<Self> {
        cx.header(&HASH_CONFIG.to_lowercase()).map(HashConfig::parse).transpose().map(Self)
    }

    fn describe(operation: &mut Operation) {
        operation.header(HASH_CONFIG, "For Firebase: the project's password hash parameters, on one line.");
    }
}

enum Plan {
    Create(Box<Newcomer>),
    Exists,
}

/// The names and ids of one batch that are not free.
struct Taken {
    names: Vec<Claim>,
    live_ids: Vec<UserId>,
    spent_ids: Vec<UserId>,
}

struct Import<'a> {
    roles: Roles<'a>,
    options: &'a ImportOptions,
    tenant: TenantId,
    hashes: Option<HashConfig>,
    /// The row on which each address, user name and id first stood.
    first_rows: HashMap<String, u64>,
    report: ImportReport,
}

impl Import<'_> {
    /// The row's id, if it is to be kept and can be.
    fn wanted_id(&self, row: &Checked) -> Option<UserId> {
        let own = self.report.source == Source::Aegis && self.roles.who.role.is_platform();
        let text = row.draft.cells.get("id").filter(|_| self.options.keep_ids.unwrap_or(own))?;
        UserId::kept(text).or(UserId::parse(text).ok().filter(UserId::is_generated))
    }

    fn kept_id(&self, row: &mut Checked, taken: &Taken) -> Result<Option<UserId>> {
        let (wanted, asked) = (self.wanted_id(row), self.options.keep_ids == Some(true));
        let problem = match &wanted {
            // Most likely the same person, whose address has changed since an earlier run.
            Some(id) if taken.live_ids.contains(id) && asked => {
                return Err(Error::field("id", "is that of a user with another address"));
            }
            Some(id) if taken.live_ids.contains(id) || taken.spent_ids.contains(id) => "is in use, or once was",
            None if asked && row.draft.cells.contains_key("id") => {
                "is not 1 to 64 letters, digits, _ or -, or is reserved"
            }
            _ => return Ok(wanted),
        };
        row.draft.warnings.push(format!("id: {problem}, so the user has a new one, and this one as external_id"));
        Ok(None)
    }

    /// Refuses what an earlier row had, and gives up a user name that another product's row cannot have.
    fn check_names(&self, row: &mut Checked, taken: &Taken, exists: bool) -> Result<()> {
        let earlier = |field: &str, name: String| {
            self.first_rows.get(&name).map(|first| Error::field(field, format!("is the same as on row {first}")))
        };
        let id = self
            .wanted_id(row)
            .filter(|_| self.options.keep_ids == Some(true))
            .and_then(|id| earlier("id", format!("id:{id}")));
        if let Some(twice) = earlier("email", Claim::Email(row.email.clone()).common_name()).or(id) {
            return Err(twice);
        }
        let Some(claim) = row.username.clone().map(Claim::Username) else { return Ok(()) };
        let in_use = taken.names.contains(&claim);
        // It may be this very account's.
        row.username.take_if(|_| in_use && exists);
        if let Some(error) = earlier("username", claim.common_name())
            .or((in_use && !exists).then(|| Error::field("username", "is taken")))
        {
            ensure!(!row.draft.insists_on("username"), error);
            row.draft.warnings.push(super::details::left_out(&error));
            row.username = None;
        }
        Ok(())
    }

    async fn plan(&mut self, number: u64, row: &mut Checked, taken: &Taken) -> Result<Plan> {
        let email = Claim::Email(row.email.clone());
        let (exists, username) = (taken.names.contains(&email), row.username.clone().map(Claim::Username));
        self.check_names(row, taken, exists)?;
        let wanted = self.wanted_id(row).map(|id| format!("id:{id}"));
        let plan = if exists {
            Plan::Exists
        } else {
            let kept = self
                .kept_id(row, taken)?
                .filter(|_| wanted.as_ref().is_none_or(|id| !self.first_rows.contains_key(id)));
            let (keeps_id, newcomer) = (kept.is_some(), row.newcomer(&mut self.roles, kept, &self.tenant).await?);
            if self.roles.dry_run {
                self.report.show(number, &newcomer.user, keeps_id);
            }
            Plan::Create(Box::new(newcomer))
        };
        for name in [email].iter().chain(&username).map(Claim::common_name).chain(wanted) {
            self.first_rows.entry(name).or_insert(number);
        }
        Ok(plan)
    }

    /// Whether the account needed it.
    async fn repair(&mut self, row: &mut Checked) -> Result<bool> {
        let said = row.draft.warnings.len();
        // Its user may be signing in at this moment.
        for _ in 0..5 {
            row.draft.warnings.truncate(said);
            let Some(edit) = repair::edit(&mut self.roles, row, &self.tenant).await? else { return Ok(false) };
            match if self.roles.dry_run { Ok(()) } else { edit.commit().await.map(drop) } {
                Err(error) if error.kind == Kind::Contended => {}
                outcome => return outcome.map(|()| true),
            }
        }
        Err(Error::contended())
    }

    /// `None` for a row that is no person, which is reported here.
    fn check(&mut self, Row { number, fields }: Row) -> Result<Option<Checked>> {
        let fields = fields.map_err(|problem| Error::invalid(format!("The row {problem}")))?;
        let draft = Draft::of(self.report.source, fields, self.hashes.as_ref(), self.roles.cx.now())?;
        self.report.ignore(&draft.ignored);
        if !draft.skipped {
            return Checked::of(draft).map(Some);
        }
        self.report.skipped += 1;
        self.report.warn(number, &draft.warnings);
        Ok(None)
    }

    async fn taken(&self, rows: &[&Checked]) -> Result<Taken> {
        let store = &self.roles.cx.store;
        let names = |row: &&Checked| {
            [Claim::Email(row.email.clone())].into_iter().chain(row.username.clone().map(Claim::Username))
        };
        let ids: Vec<_> = rows.iter().filter_map(|row| self.wanted_id(row)).collect();
        let live = store.get_all(&ids.iter().map(Key::<User>::of).collect::<Vec<_>>()).await?;
        Ok(Taken {
            names: store.taken(rows.iter().flat_map(names).collect()).await?,
            live_ids: live.iter().map(|user| user.id.clone()).collect(),
            spent_ids: store.spent_user_ids(&ids).await?,
        })
    }

    async fn batch(&mut self, rows: Vec<Row>) -> Result<()> {
        let Roles { cx, who, dry_run, .. } = self.roles;
        self.report.summary.rows += rows.len() as u64;
        let checked: Vec<_> =
            rows.into_iter().filter_map(|row| Some((row.number, self.check(row).transpose()?))).collect();
        let taken = self.taken(&checked.iter().filter_map(|(_, row)| row.as_ref().ok()).collect::<Vec<_>>()).await?;
        let mut planned = Vec::new();
        for (number, row) in checked {
            planned.push((
                number,
                match row {
                    Ok(mut row) => self.plan(number, &mut row, &taken).await.map(|plan| (row, plan)),
                    Err(error) => Err(error),
                },
            ));
        }
        let write = async |(number, planned): (u64, Result<(Checked, Plan)>)| {
            let written = match &planned {
                Ok((_, Plan::Create(newcomer))) if !dry_run => cx.retry(|| create(cx, who, newcomer)).await,
                _ => Ok(()),
            };
            (number, written.and(planned))
        };
        for (number, outcome) in join_all(planned.into_iter().map(write).collect::<Vec<_>>()).await {
            let outcome = match outcome {
                Ok((row, plan)) => self.conclude(number, row, &plan).await,
                Err(error) => Err(error),
            };
            if let Err(error) = outcome {
                ensure!(!error.is_fault(), error);
                self.report.refuse(number, &error.detail);
            }
        }
        Ok(())
    }

    async fn conclude(&mut self, number: u64, mut row: Checked, plan: &Plan) -> Result<()> {
        match plan {
            Plan::Create(_) => self.report.created += 1,
            Plan::Exists if self.options.update != Some(true) => {
                row.draft.warnings.clear();
                if row.draft.disabled {
                    row.warn("The row is disabled, but its account exists and was left as it is. `update` disables it");
                }
                self.report.skipped += 1;
            }
            Plan::Exists if self.repair(&mut row).await? => self.report.updated += 1,
            Plan::Exists => self.report.skipped += 1,
        }
        self.report.count(&row);
        self.report.warn(number, &row.draft.warnings);
        Ok(())
    }
}

async fn create(cx: &Context, who: &Principal, Newcomer { user, passkeys }: &Newcomer) -> Result<()> {
    let mut edit = UserEdit::create(cx, user.clone()).by_way_of(who.acting_tenant().map(|_| "import"));
    passkeys.iter().fold(&mut edit.tx, |tx, passkey| tx.overwrite(passkey));
    edit.tx.audit(entry(cx, who, Event::UserCreated, user).with("source", "import"));
    edit.commit().await.map(drop)
}

fn unpacked(bytes: &[u8]) -> Result<Cow<'_, [u8]>> {
    if !text::is_gzip(bytes) {
        return Ok(bytes.into());
    }
    let mut plain = Vec::new();
    let read = MultiGzDecoder::new(bytes).take(MAX_UNPACKED_BYTES + 1).read_to_end(&mut plain);
    read.map_err(|error| Error::invalid(format!("The gzip file is damaged: {error}")))?;
    let too_large = "Unpacked, the file is larger than 32 MiB. The command and the console take any size";
    ensure!(plain.len() as u64 <= MAX_UNPACKED_BYTES, Error::new(Kind::TooLarge, too_large));
    Ok(plain.into())
}

async fn import(
    cx: Cx,
    who: Principal,
    ((Query(options), Hashes(hashes)), file): ((Query<ImportOptions>, Hashes), Upload),
) -> Result<Reply<ImportReport>> {
    let (deadline, tenant) =
        (Instant::now() + BUDGET, managed_tenant(&cx, &who, options.tenant_id.as_ref()).await?.id.clone());
    if options.keep_ids == Some(true) {
        who.require(Right::USERS_MANAGE, None)?;
    }
    let text = text::decode_file(&unpacked(&file.bytes)?, options.encoding.as_deref().or(file.charset.as_deref()))?;
    // A file that cannot be read to its end is refused before any of it goes in.
    import_file::rows(text.as_bytes())?.try_for_each(|row| row.map(drop))?;
    let first: Vec<_> =
        import_file::rows(text.as_bytes())?.take(Source::ROWS_LOOKED_AT).flatten().flat_map(|row| row.fields).collect();
    let mut report = ImportReport::default();
    report.source = options.source.unwrap_or_else(|| Source::of_rows(&first));
    let (dry_run, product) = (options.dry_run.unwrap_or(false), cx.product().await?);
    let roles = Roles { cx: &cx, who: &who, dry_run, known: HashMap::new(), product };
    let mut import = Import { roles, options: &options, tenant, hashes, first_rows: HashMap::new(), report };
    let mut rows = import_file::rows(text.as_bytes())?
        .flatten()
        .filter(|row| options.from_row.is_none_or(|first| row.number >= first));
    loop {
        let batch: Vec<_> = rows.by_ref().take(BATCH).collect();
        // Every request gets somewhere, however long its file took to read.
        if batch.is_empty() || (Instant::now() > deadline && import.report.summary.rows > 0) {
            import.report.next_row = batch.first().map(|row| row.number);
            break;
        }
        import.batch(batch).await?;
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
