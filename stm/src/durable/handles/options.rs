//! How a store is opened.

use crate::durable::settings::{Durability, Limits};

/// The settings for opening a store, from [`Store::options`](crate::durable::Store::options). [`Durability`] has an example.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    pub(crate) durability: Durability,
    pub(crate) limits: Limits,
}

impl Options {
    /// Sets when commits reach the disk. It may differ each time a store is opened.
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }
}
