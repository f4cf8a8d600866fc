//! The bytes on the disk, as docs/durable.md specifies them. A change here needs a new `VERSION`.
//!
//! ```text
//! store.manifest             header | frame: which files make up the store
//! store.000007.checkpoint    header | frame | frame | ... | mark
//! store.000007.log           header | record 91 | mark | record 92 | record 93 | mark | zeros
//! ```

pub(super) mod change;
pub(super) mod codec;
pub(super) mod frame;
pub(super) mod header;
pub(super) mod manifest;
pub(super) mod output;
pub(super) mod scan;

use super::Error;
use super::disk::{LOCK_FILE, MANIFEST, RESERVE_FILE};
use header::FileKind;
use std::path::Path;

/// The next manifest, while it is being written.
pub(super) const NEW_MANIFEST: &str = "store.manifest.new";

/// What systems and file servers put in a directory by themselves.
const CLUTTER: [&str; 8] = [
    "lost+found",
    "Thumbs.db",
    "desktop.ini",
    "System Volume Information",
    "$RECYCLE.BIN",
    "@eaDir",
    "#recycle",
    "Icon\r",
];

/// Whether a directory with this file still counts as empty. Hidden files do, such as `.keep` and `.DS_Store`.
fn is_ignored(name: &str) -> bool {
    name.starts_with('.')
        || [NEW_MANIFEST, LOCK_FILE, RESERVE_FILE].contains(&name)
        || CLUTTER.iter().any(|it| it.eq_ignore_ascii_case(name))
}

pub(super) fn file_name(kind: FileKind, number: u64) -> String {
    match kind {
        FileKind::Manifest => MANIFEST.into(),
        FileKind::Checkpoint => format!("store.{number:06}.checkpoint"),
        FileKind::Log => format!("store.{number:06}.log"),
    }
}

/// Undoes `file_name`, for a checkpoint or a log.
pub(super) fn parse_file_name(name: &str) -> Option<(FileKind, u64)> {
    let number =
        name.split('.').nth(1)?.parse().ok().filter(|number| *number < frame::MOST_NUMBER)?;
    let kinds = [FileKind::Checkpoint, FileKind::Log];
    Some((kinds.into_iter().find(|kind| file_name(*kind, number) == name)?, number))
}

/// Says whether a directory with these files is a store, as opposed to being empty. Anything else is an error.
pub(super) fn holds_store(path: &Path, names: &[String]) -> Result<bool, Error> {
    if names.iter().any(|name| name == MANIFEST || parse_file_name(name).is_some()) {
        Ok(true)
    } else if let Some(other) = names.iter().find(|name| !is_ignored(name)) {
        Err(Error::wrong_path(
            path,
            &format!("is not a store, and holds other files, such as {other:?}"),
        ))
    } else {
        Ok(false)
    }
}

/// Takes a number's bytes off the front of `bytes`.
fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}
