//! What is kept about a user beyond signing in. The person writes their profile and preferences. Admins write *notes*,
//! and the platform and each tenant have their own, so that none can pass for another's word.

use serde::{Deserialize, Serialize};
use url::Url;

use super::object::{Fields, Object};
use crate::model::id::TenantId;
use crate::model::name::Label;
use crate::model::user::User;
use crate::model::{checked_string, nullable};
use crate::{Error, Result, ensure};

/// Every request reads the user. With full attributes and five sessions, that is still one read unit.
pub const MAX_ATTRIBUTE_BYTES: usize = 2048;
pub const MAX_PREFERENCE_BYTES: usize = 1024;
pub const MAX_GROUP_BYTES: usize = 1024;

checked_string!(
    /// A language tag, such as `de` or `pt-BR`.
    Locale
);

impl Locale {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let tag = text.trim().replace('_', "-");
        let part = |part: &str| (1..=8).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let language =
            |part: &str| (2..=3).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_alphabetic());
        let valid = tag.len() <= 35 && tag.split('-').all(part) && tag.split('-').next().is_some_and(language);
        if valid { Ok(Self(tag)) } else { Err("must be a language tag, such as de or pt-BR") }
    }
}

checked_string!(
    /// As it was typed. Nobody has verified it.
    PhoneNumber
);

impl PhoneNumber {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let number = text.trim();
        let plain = number.chars().all(|c| c.is_ascii_digit() || " +-().;=/ext".contains(c));
        let valid = plain && number.len() <= 32 && number.chars().filter(char::is_ascii_digit).count() >= 3;
        if valid { Ok(Self(number.to_owned())) } else { Err("must be a phone number, such as +49 30 123456") }
    }
}

checked_string!(
    /// The https address of an image. Aegis never fetches it.
    Picture
);

impl Picture {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let url = Url::parse(text.trim()).ok().filter(|url| url.scheme() == "https" && url.as_str().len() <= 1024);
        url.map(|url| Self(url.into())).ok_or("must be an https address of at most 1,024 characters")
    }
}

/// The standard claims of OpenID Connect Core, section 5.1, that a user has besides `name`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
pub struct Profile {
    pub given_name: Option<Label>,
    pub family_name: Option<Label>,
    pub locale: Option<Locale>,
    pub phone_number: Option<PhoneNumber>,
    pub picture: Option<Picture>,
}

impl Profile {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// What one realm's admins keep about a user.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Notes {
    /// Absent on the platform's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenant_id: Option<TenantId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub external_id: Option<Label>,
    #[serde(skip_serializing_if = "Object::is_empty")]
    pub attributes: Object,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<Label>,
}

/// The distinct names, from the first on, as far as they fit `MAX_GROUP_BYTES`, and whether that is all of them.
pub fn fitting_groups(names: impl IntoIterator<Item = Label>) -> (Vec<Label>, bool) {
    let (mut kept, mut bytes) = (Vec::new(), 0);
    for name in names {
        if !kept.contains(&name) {
            bytes += name.as_str().len() + 1;
            if bytes > MAX_GROUP_BYTES {
                return (kept, false);
            }
            kept.push(name);
        }
    }
    (kept, true)
}

impl User {
    pub fn notes_of(&self, realm: Option<&TenantId>) -> Option<&Notes> {
        self.notes.iter().find(|notes| notes.tenant_id.as_ref() == realm)
    }
}

/// A field that is left out keeps its value, and null clears it.
#[derive(Clone, Default, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
pub struct ProfileChange {
    #[serde(default, deserialize_with = "nullable")]
    pub given_name: Option<Option<Label>>,
    #[serde(default, deserialize_with = "nullable")]
    pub family_name: Option<Option<Label>>,
    #[serde(default, deserialize_with = "nullable")]
    pub locale: Option<Option<Locale>>,
    #[serde(default, deserialize_with = "nullable")]
    pub phone_number: Option<Option<PhoneNumber>>,
    #[serde(default, deserialize_with = "nullable")]
    pub picture: Option<Option<Picture>>,
    /// Merged into what is there, where null removes a key. The user can write it, so no claim can come from it.
    #[serde(default, deserialize_with = "nullable")]
    #[cfg_attr(feature = "http", schema(value_type = Option<std::collections::BTreeMap<String, serde_json::Value>>))]
    pub preferences: Option<Option<Fields>>,
}

/// The names of those fields that are given.
fn given<const N: usize>(fields: [(&'static str, bool); N]) -> Vec<&'static str> {
    fields.into_iter().filter_map(|(name, given)| given.then_some(name)).collect()
}

fn change<T: Clone>(field: &mut Option<T>, given: &Option<Option<T>>) {
    given.iter().for_each(|given| field.clone_from(given));
}

impl ProfileChange {
    pub fn fields(&self) -> Vec<&'static str> {
        given([
            ("given_name", self.given_name.is_some()),
            ("family_name", self.family_name.is_some()),
            ("locale", self.locale.is_some()),
            ("phone_number", self.phone_number.is_some()),
            ("picture", self.picture.is_some()),
            ("preferences", self.preferences.is_some()),
        ])
    }

    pub fn apply(&self, user: &mut User) -> Result<()> {
        let profile = &mut user.profile;
        change(&mut profile.given_name, &self.given_name);
        change(&mut profile.family_name, &self.family_name);
        change(&mut profile.locale, &self.locale);
        change(&mut profile.phone_number, &self.phone_number);
        change(&mut profile.picture, &self.picture);
        let mut patches = self.preferences.iter();
        patches.try_for_each(|patch| user.preferences.merge("preferences", patch.as_ref(), MAX_PREFERENCE_BYTES))
    }
}

/// Only admins write these. A platform role writes the platform's, and anyone else their own tenant's.
#[derive(Clone, Default, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
pub struct NotesChange {
    /// The user's id in another system.
    #[serde(default, deserialize_with = "nullable")]
    pub external_id: Option<Option<Label>>,
    /// Merged into what is there, where null removes a key.
    #[serde(default, deserialize_with = "nullable")]
    #[cfg_attr(feature = "http", schema(value_type = Option<std::collections::BTreeMap<String, serde_json::Value>>))]
    pub attributes: Option<Option<Fields>>,
    /// Replaces the list.
    pub groups: Option<Vec<Label>>,
}

impl NotesChange {
    pub fn fields(&self) -> Vec<&'static str> {
        given([
            ("external_id", self.external_id.is_some()),
            ("attributes", self.attributes.is_some()),
            ("groups", self.groups.is_some()),
        ])
    }

    pub fn apply(&self, user: &mut User, realm: Option<&TenantId>) -> Result<()> {
        let blank = Notes { tenant_id: realm.cloned(), ..Notes::default() };
        let mut notes = user.notes_of(realm).unwrap_or(&blank).clone();
        change(&mut notes.external_id, &self.external_id);
        if let Some(patch) = &self.attributes {
            notes.attributes.merge("attributes", patch.as_ref(), MAX_ATTRIBUTE_BYTES)?;
        }
        if let Some(names) = &self.groups {
            let (groups, all) = fitting_groups(names.iter().cloned());
            ensure!(all, Error::field("groups", format!("may have {MAX_GROUP_BYTES} bytes of names at most")));
            notes.groups = groups;
        }
        user.notes.retain(|other| other.tenant_id.as_ref() != realm);
        user.notes.extend((notes != blank).then_some(notes));
        Ok(())
    }
}
