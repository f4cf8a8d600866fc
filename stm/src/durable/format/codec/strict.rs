//! A wrapper around the decoder, which refuses two things that the decoder would read as another value.
//!
//! One is a negative number where a `u128` is wanted. The other is a tuple struct that has skipped a field, if its
//! bytes do not tell which: `Range(None, Some(1))` and `Range(Some(1), None)` are both `[1]`.
//!
//! Serde hands a decoder down through visitors, seeds and accessors, so each of those is wrapped in turn.

use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, Error, MapAccess, SeqAccess, Unexpected,
    VariantAccess, Visitor,
};
use std::fmt;

/// Why a value is being decoded.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// It is stored. A short tuple is from before its type gained a field.
    Load,
    /// It has just been encoded. A short tuple has skipped a field.
    Check,
}

pub(super) struct Strict<X> {
    inner: X,
    purpose: Purpose,
    /// For a tuple struct that is being checked: how many fields are to come, and the type of the last one read.
    fields_left: usize,
    last_type: &'static str,
}

impl Purpose {
    #[inline]
    pub(super) fn wrap<X>(self, inner: X) -> Strict<X> {
        self.wrap_tuple(inner, 0)
    }

    #[inline]
    fn wrap_tuple<X>(self, inner: X, len: usize) -> Strict<X> {
        let fields_left = if self == Self::Check { len } else { 0 };
        Strict { inner, purpose: self, fields_left, last_type: "" }
    }
}

macro_rules! pass_requests {
    ($($method:ident($($name:ident: $kind:ty),*))*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, $($name: $kind,)* visitor: V) -> Result<V::Value, D::Error> {
            self.inner.$method($($name,)* self.purpose.wrap(visitor))
        }
    )*};
}

/// These have nothing inside, so their visitors need no wrapper.
macro_rules! pass_plain_requests {
    ($($method:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
            self.inner.$method(visitor)
        }
    )*};
}

type Name = &'static str;
type Names = &'static [&'static str];

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Strict<D> {
    type Error = D::Error;

    pass_plain_requests! {
        deserialize_bool deserialize_char deserialize_str deserialize_string deserialize_bytes deserialize_byte_buf
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64
        deserialize_f32 deserialize_f64 deserialize_unit deserialize_identifier deserialize_ignored_any
    }

    pass_requests! {
        deserialize_any() deserialize_option() deserialize_seq() deserialize_map() deserialize_tuple(len: usize)
        deserialize_unit_struct(name: Name) deserialize_newtype_struct(name: Name)
        deserialize_struct(name: Name, fields: Names) deserialize_enum(name: Name, variants: Names)
    }

    fn deserialize_u128<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        visitor.visit_u128(self.inner.deserialize_any(Unsigned)?)
    }

    #[inline]
    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        name: Name,
        len: usize,
        visitor: V,
    ) -> Result<V::Value, D::Error> {
        self.inner.deserialize_tuple_struct(name, len, self.purpose.wrap_tuple(visitor, len))
    }

    fn is_human_readable(&self) -> bool {
        self.inner.is_human_readable()
    }
}

/// Reads a `u128`, which is stored as 16 bytes, or as any narrower integer.
struct Unsigned;

impl Visitor<'_> for Unsigned {
    type Value = u128;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("u128")
    }

    fn visit_u64<E>(self, value: u64) -> Result<u128, E> {
        Ok(value.into())
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<u128, E> {
        value.try_into().map_err(|_| E::invalid_value(Unexpected::Signed(value), &self))
    }

    fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<u128, E> {
        let bytes = bytes.try_into().map_err(|_| E::invalid_length(bytes.len(), &self))?;
        Ok(u128::from_be_bytes(bytes))
    }
}

macro_rules! pass_values {
    ($($method:ident($($name:ident: $kind:ty)?))*) => {$(
        #[inline]
        fn $method<E: Error>(self, $($name: $kind)?) -> Result<V::Value, E> {
            self.inner.$method($($name)?)
        }
    )*};
}

macro_rules! pass_accessors {
    ($($method:ident($kind:ident))*) => {$(
        #[inline]
        fn $method<A: $kind<'de>>(self, access: A) -> Result<V::Value, A::Error> {
            self.inner.$method(self.purpose.wrap_tuple(access, self.fields_left))
        }
    )*};
}

impl<'de, V: Visitor<'de>> Visitor<'de> for Strict<V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.expecting(f)
    }

    pass_values! {
        visit_bool(it: bool) visit_char(it: char) visit_f32(it: f32) visit_f64(it: f64) visit_none() visit_unit()
        visit_i8(it: i8) visit_i16(it: i16) visit_i32(it: i32) visit_i64(it: i64) visit_i128(it: i128)
        visit_u8(it: u8) visit_u16(it: u16) visit_u32(it: u32) visit_u64(it: u64) visit_u128(it: u128)
        visit_str(it: &str) visit_borrowed_str(it: &'de str) visit_string(it: String)
        visit_bytes(it: &[u8]) visit_borrowed_bytes(it: &'de [u8]) visit_byte_buf(it: Vec<u8>)
    }

    pass_accessors! {
        visit_some(Deserializer) visit_newtype_struct(Deserializer)
        visit_seq(SeqAccess) visit_map(MapAccess) visit_enum(EnumAccess)
    }
}

impl<'de, S: DeserializeSeed<'de>> DeserializeSeed<'de> for Strict<S> {
    type Value = S::Value;

    #[inline]
    fn deserialize<D: Deserializer<'de>>(self, decoder: D) -> Result<S::Value, D::Error> {
        self.inner.deserialize(self.purpose.wrap(decoder))
    }
}

impl<X> Strict<X> {
    /// Had the skipped field been an earlier one, the last that is stored would belong in one of the empty places.
    /// If it has another type than those, the fingerprint shows that. If not, nothing does.
    fn check_field<E: Error>(&mut self, is_stored: bool, kind: &'static str) -> Result<(), E> {
        self.fields_left -= 1;
        if is_stored {
            self.last_type = kind;
        } else if self.last_type == kind {
            return Err(E::custom(
                "a tuple struct has skipped a field, and nothing tells which; give its fields names",
            ));
        }
        Ok(())
    }
}

impl<'de, A: SeqAccess<'de>> SeqAccess<'de> for Strict<A> {
    type Error = A::Error;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        if self.fields_left > 0 {
            self.check_field(self.inner.size_hint() != Some(0), std::any::type_name::<S>())?;
        }
        self.inner.next_element_seed(self.purpose.wrap(seed))
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        self.inner.size_hint()
    }
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Strict<A> {
    type Error = A::Error;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        self.inner.next_key_seed(self.purpose.wrap(seed))
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, A::Error> {
        self.inner.next_value_seed(self.purpose.wrap(seed))
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        self.inner.size_hint()
    }
}

impl<'de, A: EnumAccess<'de>> EnumAccess<'de> for Strict<A> {
    type Error = A::Error;
    type Variant = Strict<A::Variant>;

    #[inline]
    fn variant_seed<S: DeserializeSeed<'de>>(
        self,
        seed: S,
    ) -> Result<(S::Value, Self::Variant), A::Error> {
        let (name, variant) = self.inner.variant_seed(seed)?;
        Ok((name, self.purpose.wrap(variant)))
    }
}

impl<'de, A: VariantAccess<'de>> VariantAccess<'de> for Strict<A> {
    type Error = A::Error;

    #[inline]
    fn unit_variant(self) -> Result<(), A::Error> {
        self.inner.unit_variant()
    }

    #[inline]
    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, A::Error> {
        self.inner.newtype_variant_seed(self.purpose.wrap(seed))
    }

    #[inline]
    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, A::Error> {
        self.inner.tuple_variant(len, self.purpose.wrap_tuple(visitor, len))
    }

    #[inline]
    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value, A::Error> {
        self.inner.struct_variant(fields, self.purpose.wrap(visitor))
    }
}
