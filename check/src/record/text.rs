//! Text that is put together only if a trace is wanted. Formatting would be most of a step's cost.

use super::piece::Piece;
use std::borrow::Cow;
use std::fmt;
use std::hash::{Hash, Hasher};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Text {
    /// Has a `{}` for each piece.
    template: Cow<'static, str>,
    pieces: [Option<Piece>; 4],
}

impl Text {
    #[inline]
    pub(crate) fn new<const N: usize>(template: &'static str, pieces: [Piece; N]) -> Self {
        const { assert!(N <= 4) };
        let mut pieces = pieces.into_iter();
        Self { template: template.into(), pieces: std::array::from_fn(|_| pieces.next()) }
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        Self { template: text.into(), pieces: Default::default() }
    }
}

impl From<&'static str> for Text {
    fn from(text: &'static str) -> Self {
        Self::new(text, [])
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = &*self.template;
        for piece in self.pieces.iter().flatten() {
            let (before, after) = rest.split_once("{}").expect("each piece has its place");
            write!(f, "{before}{piece}")?;
            rest = after;
        }
        f.write_str(rest)
    }
}

/// Tells the results of one step apart. Its templates differ in length.
impl Hash for Text {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        match &self.pieces {
            [None, ..] => self.template.hash(hasher),
            pieces => (self.template.len(), pieces).hash(hasher),
        }
    }
}
