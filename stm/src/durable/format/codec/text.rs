//! Shows a stored value to a person, without its type.

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use std::fmt;

/// A longer value is shown by its size alone.
const MOST_BYTES: usize = 256;

pub fn show(bytes: &[u8]) -> String {
    let text = (bytes.len() <= MOST_BYTES).then(|| super::get::<Text>(bytes).ok()).flatten();
    text.map_or_else(|| format!("<{} bytes>", bytes.len()), |text| text.0)
}

struct Text(String);

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(decoder: D) -> Result<Self, D::Error> {
        decoder.deserialize_any(AnyValue).map(Self)
    }
}

struct AnyValue;

macro_rules! as_debug {
    ($($method:ident($kind:ty))*) => {$(
        fn $method<E>(self, value: $kind) -> Result<String, E> {
            Ok(format!("{value:?}"))
        }
    )*};
}

impl<'de> Visitor<'de> for AnyValue {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    as_debug! {
        visit_bool(bool) visit_i64(i64) visit_u64(u64) visit_f32(f32) visit_f64(f64)
        visit_str(&str) visit_bytes(&[u8])
    }

    fn visit_unit<E>(self) -> Result<String, E> {
        Ok("nil".into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<String, A::Error> {
        let mut parts = Vec::new();
        while let Some(Text(element)) = elements.next_element()? {
            parts.push(element);
        }
        Ok(format!("[{}]", parts.join(", ")))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<String, A::Error> {
        let mut parts = Vec::new();
        while let Some((Text(key), Text(value))) = entries.next_entry()? {
            parts.push(format!("{key}: {value}"));
        }
        Ok(format!("{{{}}}", parts.join(", ")))
    }
}
