//! Reading loosely typed JSON, where whatever is missing reads as empty.

use serde_json::Value;

pub fn at<'a>(value: &'a Value, pointer: &str) -> &'a Value {
    value.pointer(pointer).unwrap_or(&Value::Null)
}

/// A list's elements, or a lone value as a list of one.
pub fn each(value: &Value) -> &[Value] {
    match value {
        Value::Array(values) => values,
        Value::Null => &[],
        one => std::slice::from_ref(one),
    }
}

/// What a `!Ref`, `!GetAtt` or `!Sub` names, or else the plain text.
pub fn named(value: &Value) -> &str {
    value.as_object().and_then(|tagged| tagged.values().next()).unwrap_or(value).as_str().unwrap_or_default()
}
