//! Why a store could not do something.

use crate::engine::journal::Refusal;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fmt, io};

/// Why a [`Store`](super::Store) could not do something.
///
/// ```
/// use latchless_stm::durable::{Error, Store};
/// # let dir = tempfile::tempdir().unwrap();
///
/// let store = Store::open(&dir)?;
/// assert!(matches!(Store::open(&dir), Err(Error::Locked { .. })));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Error {
    /// A file operation failed, or a commit was refused because the disk is full.
    ///
    /// If it was the log that failed, the store has stopped, and the next call gives [`Stopped`](Self::Stopped). The
    /// transaction has then taken effect in memory, and may or may not be on the disk. Otherwise nothing was
    /// committed, and the store goes on.
    #[non_exhaustive]
    Io {
        /// The file or directory.
        path: PathBuf,
        /// What the operating system said.
        source: Arc<io::Error>,
    },
    /// The store had stopped before this call, which did nothing.
    #[non_exhaustive]
    Stopped {
        /// The [`Io`](Self::Io) that stopped it.
        cause: Box<Error>,
    },
    /// A variable was written after its store had been dropped.
    Closed,
    /// The store was opened before a `fork`, and this is the child. Nothing was written.
    Forked,
    /// The store was opened with [`read_only`](super::Options::read_only), and this call would change it.
    ReadOnly,
    /// A destructor or serde code made this call, while the store was running that code in a checkpoint, in a backup
    /// or to open a name. The call might have waited for itself.
    Reentered,
    /// The store is open already, in this process or in another.
    #[non_exhaustive]
    Locked {
        /// The store's directory.
        path: PathBuf,
    },
    /// The path is not of the kind that the call needs, such as a file, or a directory of other files.
    #[non_exhaustive]
    WrongPath {
        /// The path that was given.
        path: PathBuf,
        /// What is there.
        reason: String,
    },
    /// A later release has written the store.
    #[non_exhaustive]
    NewerFormat {
        /// The file that says so.
        file: PathBuf,
        /// Its format's version.
        version: u32,
    },
    /// Something that had been synced is missing or has changed. See [`Store::salvage`](super::Store::salvage).
    #[non_exhaustive]
    Damaged {
        /// The file.
        file: PathBuf,
        /// Where in the file the damaged part begins.
        offset: u64,
        /// What is wrong there.
        reason: String,
    },
    /// The name holds something other than what was asked for. Its data is untouched.
    #[non_exhaustive]
    WrongType {
        /// The name.
        name: String,
        /// What does not fit.
        reason: String,
    },
    /// A name cannot be removed, since there is still a handle to it.
    #[non_exhaustive]
    InUse {
        /// The name.
        name: String,
    },
    /// A value would not serialize, or would not read back the same. The transaction did not commit.
    #[non_exhaustive]
    Unstorable {
        /// The name under which it was to be stored.
        name: String,
        /// What is wrong with it.
        reason: String,
    },
    /// A transaction's changes take more than 1 GiB. It did not commit.
    #[non_exhaustive]
    TooLarge {
        /// How many bytes they take.
        bytes: u64,
    },
}

impl Error {
    pub(super) fn io(path: impl Into<PathBuf>, source: io::Error) -> Self {
        Self::Io { path: path.into(), source: Arc::new(source) }
    }

    pub(super) fn wrong_path(path: impl Into<PathBuf>, reason: &str) -> Self {
        Self::WrongPath { path: path.into(), reason: reason.into() }
    }

    pub(super) fn refused(Refusal { name, reason }: Refusal) -> Self {
        Self::Unstorable { name, reason }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io { path, source } => write!(f, "{}: {source}", path.display()),
            Self::Stopped { cause } => {
                write!(f, "the store has stopped, and must be opened again, because of {cause}")
            }
            Self::Closed => f.write_str("the store has been dropped"),
            Self::Forked => f.write_str("the store was opened before a fork, and belongs to the parent; open it again"),
            Self::ReadOnly => f.write_str("the store was opened read-only"),
            Self::Reentered => f.write_str(
                "the store was called from a value that it was saving or opening, and would have waited for itself",
            ),
            Self::Locked { path } => {
                write!(f, "{} is locked: the store is open already", path.display())
            }
            Self::WrongPath { path, reason } => write!(f, "{path:?} {reason}"),
            Self::NewerFormat { file, version } => write!(
                f,
                "{} has format version {version}, which is newer than this release can read",
                file.display()
            ),
            Self::Damaged { file, offset, reason } => {
                write!(f, "{} is damaged at byte {offset}: {reason}", file.display())
            }
            Self::WrongType { name, reason } => {
                write!(f, "{name:?} cannot be opened as asked: {reason}")
            }
            Self::InUse { name } => write!(f, "{name:?} is in use: drop its handles first"),
            Self::Unstorable { name, reason } => {
                write!(f, "a value for {name:?} cannot be stored: {reason}")
            }
            Self::TooLarge { bytes } => {
                write!(
                    f,
                    "a transaction's changes take {bytes} bytes, which is over the limit of 1 GiB"
                )
            }
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Io { source, .. } => Some(&**source),
            Self::Stopped { cause } => Some(&**cause),
            _ => None,
        }
    }
}
