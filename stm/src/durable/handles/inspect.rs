//! Shows what recovery would do.

use crate::durable::disk::{Directory, Disk, Role};
use crate::durable::format::change::{self, Change, Parsed};
use crate::durable::format::codec::text::show;
use crate::durable::format::holds_store;
use crate::durable::recovery::stored::Contents;
use crate::durable::{Error, Store, recovery};
use std::ops::Range;
use std::path::{Path, PathBuf};

/// What opening a store would redo and discard, from [`Store::inspect`], which has an example.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Inspection {
    /// The last commit that the checkpoint holds, or zero. Commits count from one.
    pub checkpointed: u64,
    /// The commits after it, in order.
    pub records: Vec<Record>,
    /// How many bytes after the last of those are a torn tail.
    pub discarded: u64,
}

/// One commit in the log of an [`Inspection`]. Making a name is a commit too.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Record {
    /// Its place in the order of commits.
    pub number: u64,
    /// The log file that it is in.
    pub file: PathBuf,
    /// Where in that file it is.
    pub bytes: Range<u64>,
    /// Its changes, for a person to read. The wording may change between releases.
    pub changes: Vec<String>,
}

impl Store {
    /// Reads the log of a store that is not open, and changes nothing.
    ///
    /// # Errors
    /// As for [`open`](Self::open), and [`WrongPath`](Error::WrongPath) if there is no store.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # use latchless_stm::durable::Store;
    /// let store = Store::open(&dir)?;
    /// store.var("level", 1)?.write_atomic(2)?;
    /// drop(store);
    ///
    /// let log = Store::inspect(&dir)?;
    /// assert_eq!(log.records[1].changes, [r#""level" = 2"#]);
    /// assert_eq!(log.discarded, 0);
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    pub fn inspect(dir: impl AsRef<Path>) -> Result<Inspection, Error> {
        inspect(&Directory::open(dir.as_ref(), Role::Inspector)?)
    }
}

pub(crate) fn inspect(disk: &dyn Disk) -> Result<Inspection, Error> {
    let mut records = Vec::new();
    let (manifest, replay) =
        recovery::recover(disk, &files_of_store(disk)?, &mut |file, frame, contents| {
            records.push(Record {
                number: frame.number,
                file: disk.path().join(file.name()),
                bytes: frame.start..frame.end(),
                changes: describe_all(frame.payload, contents),
            });
        })?;
    Ok(Inspection { checkpointed: manifest.checkpointed(), records, discarded: replay.tail.torn })
}

/// Lists a directory that must be a store.
pub(crate) fn files_of_store(disk: &dyn Disk) -> Result<Vec<String>, Error> {
    let files = disk.list()?;
    if holds_store(disk.path(), &files)? {
        Ok(files)
    } else {
        Err(Error::wrong_path(disk.path(), "holds no store"))
    }
}

/// `contents` are as before the record.
fn describe_all(payload: &[u8], contents: &Contents) -> Vec<String> {
    let (mut lines, mut new_name) = (Vec::new(), "");
    for Parsed { id, change, .. } in change::parse(payload).flatten() {
        if let Change::Declare(_, name) = change {
            new_name = name;
        }
        lines.push(describe(contents.name(id).unwrap_or(new_name), change));
    }
    lines
}

fn describe(name: &str, change: Change<'_>) -> String {
    match change {
        Change::Declare(kind, _) => format!("new {} {name:?}", kind.noun()),
        Change::Set(value) => format!("{name:?} = {}", show(value)),
        Change::Insert(key, value) | Change::Replace(key, value) => {
            format!("{name:?}[{}] = {}", show(key), show(value))
        }
        Change::Remove(key) => format!("{name:?} loses {}", show(key)),
        Change::Clear => format!("{name:?} is cleared"),
        Change::Push(value) => format!("{name:?} gets {}", show(value)),
        Change::Pop(count) => format!("{name:?} loses its first {count}"),
        Change::Forget => format!("{name:?} is removed"),
        Change::Total(count) => format!("{name:?} has had {count} changes"),
    }
}
