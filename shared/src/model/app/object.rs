//! A small JSON object that somebody else gives meaning to.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Error, Result, ensure};

pub type Fields = Map<String, Value>;

/// Kept as JSON text, so that it comes back exactly, and a request that does not need it does not parse it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Object(String);

/// RFC 7396.
fn merge(into: &mut Fields, patch: &Fields) {
    for (name, value) in patch {
        match value {
            Value::Null => drop(into.remove(name)),
            Value::Object(patch) => {
                let mut inner = into.get(name).and_then(Value::as_object).cloned().unwrap_or_default();
                merge(&mut inner, patch);
                into.insert(name.clone(), inner.into());
            }
            other => drop(into.insert(name.clone(), other.clone())),
        }
    }
}

impl Object {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn fields(&self) -> Fields {
        serde_json::from_str(&self.0).unwrap_or_default()
    }

    /// Merges `patch` in, where null removes a key. No patch at all removes every key. `field` names it in a refusal.
    pub fn merge(&mut self, field: &str, patch: Option<&Fields>, max_bytes: usize) -> Result<()> {
        let mut fields = patch.map(|_| self.fields()).unwrap_or_default();
        patch.into_iter().for_each(|patch| merge(&mut fields, patch));
        Self::exactly(field, fields, max_bytes).map(|merged| *self = merged)
    }

    /// With its nulls kept, as a patch needs them.
    pub(super) fn exactly(field: &str, fields: Fields, max_bytes: usize) -> Result<Self> {
        let text = if fields.is_empty() { String::new() } else { Value::from(fields).to_string() };
        let problem = format!("may be {max_bytes} bytes of JSON at most, and would be {}", text.len());
        ensure!(text.len() <= max_bytes, Error::field(field, problem));
        Ok(Self(text))
    }
}

/// The value of the key `path`, or else of the nested keys that its dots part.
pub fn lookup<'a>(fields: &'a Fields, path: &str) -> Option<&'a Value> {
    fields.get(path).or_else(|| {
        let (outer, rest) = path.split_once('.')?;
        lookup(fields.get(outer)?.as_object()?, rest)
    })
}
