//! A walk over a value that hashes all that its `Serialize` shows: types, names and contents.
//!
//! A value need not have `PartialEq`, so this *fingerprint* is how it is compared with its decoded copy. It tells
//! apart what MessagePack does not, such as a `u128` and a string that have the same bytes.
//!
//! The walk also comes before the encoder's, to refuse a value that is nested too deeply for the encoder's stack.

use super::MOST_DEPTH;
use super::strict::Purpose;
use rustc_hash::FxBuildHasher;
use serde::de::value::Error;
use serde::ser::{self, Error as _, Serialize, Serializer};
use std::hash::{BuildHasher, Hash};

/// `Some` and newtypes leave no trace in the encoding, but take stack all the same.
const MOST_WRAPPERS: usize = 32;

#[inline]
pub(super) fn fingerprint<T: Serialize>(value: &T, purpose: Purpose) -> Result<u64, String> {
    value
        .serialize(Shape { is_new: purpose == Purpose::Check, ..Shape::default() })
        .map_err(|error| error.to_string())
}

/// Hashes `parts`, and spreads the bits, so that the hashes of two different sets do not have the same sum.
#[inline]
fn hash(parts: impl Hash) -> u64 {
    let product = u128::from(FxBuildHasher.hash_one(parts)) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

/// What is around the part that is being walked.
#[derive(Clone, Copy, Default)]
struct Shape {
    /// Arrays and maps.
    depth: usize,
    /// `Some`s and newtypes, inside the innermost of those.
    wrappers: usize,
    is_in_some: bool,
    /// Whether the whole value is one that the store may still refuse.
    is_new: bool,
}

/// An array or a map that is being walked.
struct Parts {
    shape: Shape,
    hash: u64,
    /// In a map, the fingerprint of the latest key.
    key: u64,
}

#[cold]
fn too_deep() -> Error {
    Error::custom(format_args!("it is nested more than {MOST_DEPTH} deep"))
}

impl Shape {
    #[inline]
    fn deeper(self, levels: usize) -> Result<Self, Error> {
        let depth = self.depth + levels;
        if depth > MOST_DEPTH {
            Err(too_deep())
        } else {
            Ok(Self { depth, wrappers: 0, is_in_some: false, ..self })
        }
    }

    #[inline]
    fn wrapped(self) -> Result<Self, Error> {
        let wrappers = self.wrappers + 1;
        if wrappers > MOST_WRAPPERS { Err(too_deep()) } else { Ok(Self { wrappers, ..self }) }
    }

    /// A variant with fields is a map of one entry, from its name to an array or a map: two levels.
    #[inline]
    fn parts(self, levels: usize, title: impl Hash) -> Result<Parts, Error> {
        Ok(Parts { shape: self.deeper(levels)?, hash: hash(title), key: 0 })
    }
}

/// The same for any order of the bytes, since a text may be a hash set that has been joined.
fn sums_of(bytes: &[u8]) -> (usize, u32) {
    let mix = |byte: &u8| (u32::from(*byte) + 0x135).pow(2);
    (bytes.len(), bytes.iter().map(mix).fold(0, u32::wrapping_add))
}

/// Stands for a short name, so that nothing has to hash that at run time.
const fn number_of(name: &str) -> u64 {
    let mut bytes = [0; 8];
    bytes.split_at_mut(name.len()).0.copy_from_slice(name.as_bytes());
    u64::from_le_bytes(bytes)
}

macro_rules! primitives {
    ($($method:ident($kind:ty $(: $convert:ident)?))*) => {$(
        #[inline]
        fn $method(self, value: $kind) -> Result<u64, Error> {
            Ok(hash((const { number_of(stringify!($kind)) }, value$(.$convert())?)))
        }
    )*};
}

type Name = &'static str;

impl Serializer for Shape {
    type Ok = u64;
    type Error = Error;
    type SerializeSeq = Parts;
    type SerializeTuple = Parts;
    type SerializeTupleStruct = Parts;
    type SerializeTupleVariant = Parts;
    type SerializeMap = Parts;
    type SerializeStruct = Parts;
    type SerializeStructVariant = Parts;

    primitives! {
        serialize_bool(bool) serialize_char(char)
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_f32(f32: to_bits) serialize_f64(f64: to_bits)
    }

    #[inline]
    fn serialize_str(self, text: &str) -> Result<u64, Error> {
        Ok(hash((const { number_of("str") }, sums_of(text.as_bytes()))))
    }

    #[inline]
    fn serialize_bytes(self, bytes: &[u8]) -> Result<u64, Error> {
        Ok(hash((const { number_of("bytes") }, sums_of(bytes))))
    }

    #[inline]
    fn serialize_none(self) -> Result<u64, Error> {
        self.serialize_unit().map(|_| hash("None"))
    }

    /// The fingerprints would differ too. This mistake is common enough to have a message of its own.
    #[inline]
    fn serialize_unit(self) -> Result<u64, Error> {
        if self.is_in_some && self.is_new {
            return Err(Error::custom(
                "a `Some` of `None`, `()` or a null would read back as `None`; use an enum, or flatten it",
            ));
        }
        Ok(hash("()"))
    }

    /// It is an empty array.
    fn serialize_unit_struct(self, name: Name) -> Result<u64, Error> {
        self.deeper(1).map(|_| hash(name))
    }

    #[inline]
    fn serialize_unit_variant(self, name: Name, _: u32, variant: Name) -> Result<u64, Error> {
        Ok(hash((name, variant)))
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<u64, Error> {
        Ok(hash(("Some", value.serialize(Self { is_in_some: true, ..self.wrapped()? })?)))
    }

    #[inline]
    fn serialize_newtype_struct<T>(self, name: Name, value: &T) -> Result<u64, Error>
    where
        T: Serialize + ?Sized,
    {
        Ok(hash((name, value.serialize(self.wrapped()?)?)))
    }

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: Name,
        _: u32,
        variant: Name,
        value: &T,
    ) -> Result<u64, Error> {
        Ok(hash((name, variant, value.serialize(self.deeper(1)?)?)))
    }

    #[inline]
    fn serialize_seq(self, _: Option<usize>) -> Result<Parts, Error> {
        self.parts(1, "sequence")
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Result<Parts, Error> {
        self.parts(1, "tuple")
    }

    #[inline]
    fn serialize_tuple_struct(self, name: Name, _: usize) -> Result<Parts, Error> {
        self.parts(1, name)
    }

    #[inline]
    fn serialize_tuple_variant(
        self,
        name: Name,
        _: u32,
        variant: Name,
        _: usize,
    ) -> Result<Parts, Error> {
        self.parts(2, (name, variant))
    }

    #[inline]
    fn serialize_map(self, _: Option<usize>) -> Result<Parts, Error> {
        self.parts(1, "map")
    }

    #[inline]
    fn serialize_struct(self, name: Name, _: usize) -> Result<Parts, Error> {
        self.parts(1, name)
    }

    #[inline]
    fn serialize_struct_variant(
        self,
        name: Name,
        _: u32,
        variant: Name,
        _: usize,
    ) -> Result<Parts, Error> {
        self.parts(2, (name, variant))
    }
}

impl Parts {
    /// In any order, since a copy of a hash set or a hash map has another.
    #[inline]
    fn add_to_set(&mut self, part: u64) {
        self.hash = self.hash.wrapping_add(part);
    }

    #[inline]
    fn add_in_order(&mut self, label: Name, part: u64) {
        self.hash = hash((self.hash, label, part));
    }
}

/// Implements one of serde's traits for the parts of a value. Each method hashes its part as `$add` says.
macro_rules! walk_parts {
    ($($kind:ident { $($method:ident($($name:ident)?) = |$this:ident, $part:ident| $add:expr;)* })*) => {$(
        impl ser::$kind for Parts {
            type Ok = u64;
            type Error = Error;

            $(#[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($name: Name,)? part: &T) -> Result<(), Error> {
                let ($part, $this) = (part.serialize(self.shape)?, self);
                $add;
                Ok(())
            })*

            #[inline]
            fn end(self) -> Result<u64, Error> {
                Ok(hash(self.hash))
            }
        }
    )*};
}

// A field with no name is labelled by its type. That shows it if it has moved up to the place of a skipped one.
walk_parts! {
    SerializeSeq { serialize_element() = |all, part| all.add_to_set(part); }
    SerializeTuple { serialize_element() = |all, part| all.add_in_order("", part); }
    SerializeTupleStruct { serialize_field() = |all, part| all.add_in_order(std::any::type_name::<T>(), part); }
    SerializeTupleVariant { serialize_field() = |all, part| all.add_in_order(std::any::type_name::<T>(), part); }
    SerializeStruct { serialize_field(name) = |all, part| all.add_in_order(name, part); }
    SerializeStructVariant { serialize_field(name) = |all, part| all.add_in_order(name, part); }
    SerializeMap {
        serialize_key() = |all, part| all.key = part;
        serialize_value() = |all, part| all.add_to_set(hash((all.key, part)));
    }
}
