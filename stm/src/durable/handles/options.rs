//! How a store is opened.

use crate::durable::settings::{Durability, Limits};

/// The settings for opening a store, from [`Store::options`](crate::durable::Store::options). [`Durability`] has an
/// example.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    pub(crate) durability: Durability,
    pub(crate) is_read_only: bool,
    pub(crate) mode: Option<u32>,
    pub(crate) limits: Limits,
}

impl Options {
    /// Sets when commits reach the disk. It may differ each time a store is opened.
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }

    /// Opens a store without changing a byte, as on a read-only or a full disk.
    ///
    /// It takes no lock, so the store may be open elsewhere. It then shows the state after one of that owner's commits,
    /// with all that were on the disk when it was opened, and none that follow. Whatever would change the store,
    /// such as making a name, gives [`ReadOnly`](crate::durable::Error::ReadOnly).
    ///
    /// ```
    /// use latchless_stm::durable::{Error, Store};
    /// # let dir = tempfile::tempdir().unwrap();
    ///
    /// let owner = Store::open(&dir)?;
    /// owner.var("level", 1)?.write_atomic(2)?;
    ///
    /// let level = Store::options().read_only(true).open(&dir)?.var("level", 0)?;
    /// assert_eq!(level.read_atomic(), 2);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn read_only(self, is_read_only: bool) -> Self {
        Self { is_read_only, ..self }
    }

    /// Sets the permissions of the store's files, old and new, whatever the umask. A directory that has to be made
    /// lets in those who may read them. On Windows and for a read-only store, it does nothing.
    ///
    /// Without it, a new store's files follow the umask, and later ones keep what `store.manifest` has.
    ///
    /// # Panics
    /// If the owner could not read and write the files, as with `600` in place of `0o600`.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// let secrets = latchless_stm::durable::Store::options().mode(0o600).open(&dir)?;
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    #[track_caller]
    pub fn mode(self, mode: u32) -> Self {
        assert!(
            mode & 0o7600 == 0o600,
            "the mode {mode:#o} must let the owner read and write, as 0o600 does"
        );
        Self { mode: Some(mode & 0o777), ..self }
    }
}
