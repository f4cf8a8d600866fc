//! A walk over a value before it is encoded, for two faults that reading it back cannot find.
//!
//! One that is nested too deeply would overflow the encoder's stack. And MessagePack has one `nil` for `None`, `()`
//! and a `Some` of either, so `Some(None)` would read back, with no error, as `None`.

use super::MOST_DEPTH;
use serde::de::value::Error;
use serde::ser::{self, Error as _, Serialize, Serializer};

/// `Some` and newtypes leave no trace in the encoding, but take stack all the same.
const MOST_WRAPPERS: usize = 32;

#[inline]
pub(super) fn check<T: Serialize>(value: &T) -> Result<(), String> {
    value.serialize(Shape::default()).map_err(|error| error.to_string())
}

/// What is around the part that is being walked.
#[derive(Clone, Copy, Default)]
struct Shape {
    /// Arrays and maps.
    depth: usize,
    /// `Some`s and newtypes, inside the innermost of those.
    wrappers: usize,
    is_in_some: bool,
}

#[cold]
fn too_deep() -> Error {
    Error::custom(format_args!("it is nested more than {MOST_DEPTH} deep"))
}

impl Shape {
    #[inline]
    fn deeper(self, levels: usize) -> Result<Self, Error> {
        let depth = self.depth + levels;
        if depth > MOST_DEPTH { Err(too_deep()) } else { Ok(Self { depth, ..Self::default() }) }
    }

    #[inline]
    fn wrapped(self) -> Result<Self, Error> {
        let wrappers = self.wrappers + 1;
        if wrappers > MOST_WRAPPERS { Err(too_deep()) } else { Ok(Self { wrappers, ..self }) }
    }
}

macro_rules! accept {
    ($($method:ident($($argument:ty),*))*) => {$(
        #[inline]
        fn $method(self, $(_: $argument),*) -> Result<(), Error> {
            Ok(())
        }
    )*};
}

/// A variant with fields is a map of one entry, from its name to an array or a map: two levels.
macro_rules! descend {
    ($($kind:ident: $method:ident($($argument:ty),*) by $levels:literal)*) => {$(
        type $kind = Self;

        #[inline]
        fn $method(self, $(_: $argument),*) -> Result<Self, Error> {
            self.deeper($levels)
        }
    )*};
}

type Name = &'static str;

impl Serializer for Shape {
    type Ok = ();
    type Error = Error;

    accept! {
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_f32(f32) serialize_f64(f64) serialize_unit_variant(Name, u32, Name)
    }

    descend! {
        SerializeSeq: serialize_seq(Option<usize>) by 1
        SerializeTuple: serialize_tuple(usize) by 1
        SerializeTupleStruct: serialize_tuple_struct(Name, usize) by 1
        SerializeMap: serialize_map(Option<usize>) by 1
        SerializeStruct: serialize_struct(Name, usize) by 1
        SerializeTupleVariant: serialize_tuple_variant(Name, u32, Name, usize) by 2
        SerializeStructVariant: serialize_struct_variant(Name, u32, Name, usize) by 2
    }

    #[inline]
    fn serialize_none(self) -> Result<(), Error> {
        self.serialize_unit()
    }

    #[inline]
    fn serialize_unit(self) -> Result<(), Error> {
        if self.is_in_some {
            return Err(Error::custom(
                "a `Some` of `None`, `()` or a null would read back as `None`; use an enum, or flatten it",
            ));
        }
        Ok(())
    }

    /// It is an empty array.
    fn serialize_unit_struct(self, _: Name) -> Result<(), Error> {
        self.deeper(1).map(drop)
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<(), Error> {
        value.serialize(Self { is_in_some: true, ..self.wrapped()? })
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: Name,
        value: &T,
    ) -> Result<(), Error> {
        value.serialize(self.wrapped()?)
    }

    #[inline]
    fn serialize_newtype_variant<T>(self, _: Name, _: u32, _: Name, value: &T) -> Result<(), Error>
    where
        T: Serialize + ?Sized,
    {
        value.serialize(self.deeper(1)?)
    }

    fn collect_str<T: std::fmt::Display + ?Sized>(self, _: &T) -> Result<(), Error> {
        Ok(())
    }
}

macro_rules! walk_parts {
    ($($kind:ident { $($method:ident($($argument:ty)?))* })*) => {$(
        impl ser::$kind for Shape {
            type Ok = ();
            type Error = Error;

            $(#[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $(_: $argument,)? part: &T) -> Result<(), Error> {
                part.serialize(*self)
            })*

            #[inline]
            fn end(self) -> Result<(), Error> {
                Ok(())
            }
        }
    )*};
}

walk_parts! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key() serialize_value() }
    SerializeStruct { serialize_field(Name) }
    SerializeStructVariant { serialize_field(Name) }
}
