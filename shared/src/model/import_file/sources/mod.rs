//! Other products' exports. Each source takes out of a row what is nested or means something of its own. What is left
//! goes by its name, as in any table.

mod auth0;
mod clerk;
mod cognito;
mod django;
mod firebase;
mod keycloak;
mod supabase;

use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use self::firebase::HashConfig;
use super::columns::letters;
use super::draft::{Draft, flag, text_of};
use crate::model::app::object::Fields;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ImportSource)]
pub enum Source {
    /// Any table or list with columns of ours, or of the same meaning.
    #[default]
    Plain,
    /// What `GET /users/export` writes.
    Aegis,
    Auth0,
    Clerk,
    Cognito,
    Django,
    Firebase,
    Keycloak,
    Supabase,
}

/// A source is known by having every name of one group.
const SIGNS: [(Source, &str); 8] = [
    (Source::Aegis, "id+memberships+linkedidentities"),
    (Source::Django, "model+fields"),
    (Source::Firebase, "localid"),
    (
        Source::Cognito,
        "cognitousername cognitomfaenabled username+userattributes username+attributes+userstatus username+attributes+enabled+usercreatedate",
    ),
    (Source::Clerk, "primaryemailaddress passwordhasher primaryemailaddressid emailaddresses+id"),
    (
        Source::Supabase,
        "rawusermetadata rawappmetadata instanceid+aud emailconfirmedat+encryptedpassword emailconfirmedat+aud aud+appmetadata",
    ),
    (
        Source::Keycloak,
        "credentials+username credentials+enabled requiredactions realmroles serviceaccountclientid createdtimestamp+username disableablecredentialtypes",
    ),
    (
        Source::Auth0,
        "appmetadata usermetadata identifiers custompasswordhash mfafactors loginscount connection+passwordhash altid",
    ),
];

impl Source {
    /// How many of a file's first rows `of_rows` is given.
    pub const ROWS_LOOKED_AT: usize = 25;

    pub fn is_ours(self) -> bool {
        matches!(self, Self::Plain | Self::Aegis)
    }

    fn of_row(fields: &Fields) -> Option<Self> {
        let names: Vec<_> = fields.keys().map(|name| letters(name)).collect();
        let shows = |signs: &str| {
            signs.split(' ').any(|group| group.split('+').all(|name| names.iter().any(|own| own == name)))
        };
        let signed = SIGNS.iter().find(|(_, signs)| shows(signs)).map(|(source, _)| *source);
        signed
            .or(auth0::has_its_id(fields).then_some(Self::Auth0))
            .or(cognito::has_its_attributes(fields).then_some(Self::Cognito))
    }

    pub fn of_rows<'a>(rows: impl IntoIterator<Item = &'a Fields>) -> Self {
        rows.into_iter().find_map(Self::of_row).unwrap_or_default()
    }
}

pub(super) fn flatten(source: Source, fields: &mut Fields, draft: &mut Draft, hashes: Option<&HashConfig>) {
    let row = &mut Taker { fields, draft };
    match source {
        Source::Plain | Source::Aegis => {}
        Source::Auth0 => auth0::flatten(row),
        Source::Clerk => clerk::flatten(row),
        Source::Cognito => cognito::flatten(row),
        Source::Django => django::flatten(row),
        Source::Firebase => firebase::flatten(row, hashes),
        Source::Keycloak => keycloak::flatten(row),
        Source::Supabase => supabase::flatten(row),
    }
}

/// A row, and the draft into which its fields are taken.
struct Taker<'a> {
    fields: &'a mut Fields,
    draft: &'a mut Draft,
}

fn text_at(value: &Value, pointer: &str) -> Option<String> {
    text_of(value.pointer(pointer)?)
}

fn is_true(value: Option<&Value>) -> bool {
    value.and_then(text_of).is_some_and(|text| flag(&text) == Ok(true))
}

impl Taker<'_> {
    /// Takes out the field, in any spelling. In a table, a list or an object stands in its cell as text.
    fn take(&mut self, name: &str) -> Option<Value> {
        let key = self.fields.keys().find(|key| letters(key) == letters(name))?.clone();
        let value = self.fields.remove(&key).filter(|value| text_of(value).is_some())?;
        let nested =
            value.as_str().filter(|text| text.starts_with(['{', '['])).and_then(|text| serde_json::from_str(text).ok());
        Some(nested.unwrap_or(value))
    }

    fn text(&mut self, name: &str) -> Option<String> {
        text_of(&self.take(name)?)
    }

    fn flag(&mut self, name: &str) -> bool {
        is_true(self.take(name).as_ref())
    }

    fn list(&mut self, name: &str) -> Vec<Value> {
        match self.take(name) {
            Some(Value::Array(items)) => items,
            other => other.into_iter().collect(),
        }
    }

    /// Takes an object into `attributes` or `preferences`, and returns it.
    fn object(&mut self, name: &str, column: &'static str) -> Fields {
        let fields = match self.take(name) {
            Some(Value::Object(fields)) => fields,
            None => Fields::new(),
            Some(_) => {
                self.draft.warn(format!("{name}: is not a JSON object; it was left out"));
                Fields::new()
            }
        };
        self.draft.extend(column, fields.clone());
        fields
    }

    fn groups(&mut self, names: impl IntoIterator<Item = String>) {
        let names: Vec<_> = names.into_iter().collect();
        self.draft.put("groups", (!names.is_empty()).then(|| Value::from(names).to_string()));
    }

    fn skip(&mut self, what: &str) {
        self.draft.skipped = true;
        self.draft.warn(format!("The row is {what}, and was skipped"));
    }

    /// Says that each of `names` is a `what` that does not carry over.
    fn lose(&mut self, what: &str, names: impl IntoIterator<Item = String>, advice: &str) {
        let names: Vec<_> = names.into_iter().collect();
        if !names.is_empty() {
            self.draft.warn(format!(
                "{what} do not carry over ({}). {advice}",
                crate::model::name::excerpt(&names.join(", "), 200)
            ));
        }
    }

    fn lose_links(&mut self, providers: impl IntoIterator<Item = String>) {
        self.lose("Linked sign-ins", providers, "Connect the provider, and it links again by the verified address");
    }

    fn lose_factors(&mut self, kinds: impl IntoIterator<Item = String>) {
        self.lose("Second factors of these kinds", kinds, "The user must set one up again");
    }

    fn lose_roles(&mut self, roles: impl IntoIterator<Item = String>) {
        self.lose("Roles", roles, "Grant a role of Aegis's instead");
    }
}
