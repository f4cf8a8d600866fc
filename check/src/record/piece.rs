//! A value or a name, ready to be printed later.

use std::any::{TypeId, type_name};
use std::fmt::{self, Debug};
use std::sync::Arc;

/// Brackets a placeholder. It is from a private-use block of Unicode.
pub(crate) const MARK: char = '\u{F8F0}';

/// Prints as the placeholder for the object with this index in `Objects`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Hash)]
pub(crate) struct Name(pub(crate) usize);

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{MARK}{}{MARK}", self.0)
    }
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) enum Piece {
    Word(&'static str),
    Name(Name),
    Bool(bool),
    Unsigned(u64),
    Signed(i64),
    Pointer(usize),
    /// A user's type, whose `Debug` must run while the value is valid.
    Formatted(Arc<str>),
}

impl Piece {
    /// Prints as `{value:?}` does now.
    pub(crate) fn of<T: Debug>(value: &T) -> Self {
        let (id, pointer) = (typeid::of::<T>(), std::ptr::from_ref(value));
        macro_rules! primitives {
            ($variant:ident: $($ty:ty),*) => {$(
                if id == TypeId::of::<$ty>() {
                    // SAFETY: `T` is that type.
                    return Self::$variant(unsafe { pointer.cast::<$ty>().read() } as _);
                }
            )*};
        }
        primitives!(Unsigned: usize, u64, u32, u8, u16);
        primitives!(Bool: bool);
        primitives!(Signed: isize, i64, i32, i8, i16);
        if size_of::<T>() == size_of::<usize>() && type_name::<T>().starts_with("*mut ") {
            // SAFETY: `T` is a thin raw pointer.
            return Self::Pointer(unsafe { pointer.cast::<*mut ()>().read() }.addr());
        }
        Self::Formatted(format!("{value:?}").into())
    }

    /// Whether it was made of an integer, a `bool` or a thin raw pointer.
    pub(crate) fn is_primitive(&self) -> bool {
        !matches!(self, Self::Formatted(_))
    }
}

impl From<Name> for Piece {
    fn from(name: Name) -> Self {
        Self::Name(name)
    }
}

impl From<&'static str> for Piece {
    fn from(word: &'static str) -> Self {
        Self::Word(word)
    }
}

impl fmt::Display for Piece {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Word(word) => f.write_str(word),
            Self::Name(name) => write!(f, "{name}"),
            Self::Bool(value) => write!(f, "{value}"),
            Self::Unsigned(value) => write!(f, "{value}"),
            Self::Signed(value) => write!(f, "{value}"),
            Self::Pointer(address) => write!(f, "{address:#x}"),
            Self::Formatted(text) => f.write_str(text),
        }
    }
}

#[test]
fn a_value_prints_as_its_debug_does() {
    macro_rules! check {
        ($($value:expr),*) => {$(assert_eq!(Piece::of(&$value).to_string(), format!("{:?}", $value));)*};
    }
    let (thin, wide) =
        (std::ptr::dangling_mut::<u64>(), std::ptr::slice_from_raw_parts_mut(&mut 1, 1));
    check!(u64::MAX, 7u8, i8::MIN, -1isize, true, thin, wide, (1, 'a'), u128::MAX);
}
