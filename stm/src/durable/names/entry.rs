//! What every name has, whether or not a program has opened it.

use crate::View;
use crate::durable::Error;
use crate::durable::format::change::Kind;
use crate::durable::format::output::{Declaration, Output};
use latchless::sync::AtomicU64;
use latchless::sync::Ordering::Relaxed;
use std::any::Any;
use std::sync::Arc;

pub(crate) struct Label {
    /// What stands for the name in a change.
    pub(crate) id: u64,
    pub(crate) name: Arc<str>,
    pub(crate) kind: Kind,
    /// How many bytes of the checkpoint are its data. Relaxed: it only helps to time the next one.
    checkpointed: AtomicU64,
}

impl Label {
    pub(crate) fn new((id, kind, name): Declaration<'_>, checkpointed: u64) -> Self {
        Self { id, name: name.into(), kind, checkpointed: AtomicU64::new(checkpointed) }
    }

    pub(crate) fn declaration(&self) -> Declaration<'_> {
        (self.id, self.kind, &self.name)
    }

    #[inline]
    pub(crate) fn checkpointed(&self) -> u64 {
        self.checkpointed.load(Relaxed)
    }

    pub(crate) fn set_checkpointed(&self, bytes: u64) {
        self.checkpointed.store(bytes, Relaxed);
    }

    pub(crate) fn wrong_type(&self, reason: String) -> Error {
        Error::WrongType { name: self.name.to_string(), reason }
    }
}

pub(crate) trait Entry: Any + Send + Sync {
    fn label(&self) -> &Label;

    /// Adds the changes that build up what `view` sees of it.
    fn save(&self, view: &View, output: &mut Output) -> Result<(), Error>;
}
