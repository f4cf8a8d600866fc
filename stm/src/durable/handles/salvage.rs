//! Copies what is sound of a damaged store into a new one.

use super::inspect::files_of_store;
use crate::durable::disk::{Directory, Disk, MANIFEST, Role};
use crate::durable::format::change::Kind;
use crate::durable::format::header::{self, FileKind, Header};
use crate::durable::format::manifest::{Listed, Manifest};
use crate::durable::format::output::Output;
use crate::durable::format::scan::Scan;
use crate::durable::format::{frame, parse_file_name};
use crate::durable::names::checkpoint;
use crate::durable::recovery::stored::Stored;
use crate::durable::recovery::{self, Replay, damaged};
use crate::durable::settings::Limits;
use crate::durable::{Error, Store};
use std::fmt;
use std::path::Path;

/// What [`Store::salvage`], which has an example, has found and lost. It displays as a report.
///
/// If `incomplete` is empty and `may_lack_names` is false, the new store is exactly the old one after commit
/// `last_kept`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Salvage {
    /// Each damaged place, as an [`Error::Damaged`]. If there is none, nothing is lost.
    pub damage: Vec<Error>,
    /// The last commit that was redone. None after a missing one is, since it may rest on that.
    pub last_kept: u64,
    /// How many commits are known to have followed. If the log's end is gone, there may have been more.
    pub lost_commits: u64,
    /// The names that those commits made or changed, as far as their records can still be read.
    pub stale: Vec<String>,
    /// The names that have lost a part of the checkpoint. Such a variable is left out. A map or a queue lacks that
    /// part, and a queue also keeps the elements that were taken since the checkpoint.
    pub incomplete: Vec<String>,
    /// Whether so much of the checkpoint is gone that names may be missing which `incomplete` cannot list.
    pub may_lack_names: bool,
}

impl Store {
    /// Copies what is sound of the store in `from` into a new store in `to`, and says what is lost.
    ///
    /// It changes nothing in `from`, and needs to know none of its types.
    ///
    /// # Errors
    /// [`WrongPath`](Error::WrongPath) unless `from` is a store and `to` is empty or absent.
    /// [`Locked`](Error::Locked), [`NewerFormat`](Error::NewerFormat) and [`Io`](Error::Io), as for [`open`](Self::open).
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let (old, new) = (dir.path().join("old"), dir.path().join("new"));
    /// # use latchless_stm::durable::{Error, Store};
    /// # Store::open(&old)?.var("level", 7)?;
    /// # std::fs::remove_file(old.join("store.manifest")).unwrap();
    /// let store = match Store::open(&old) {
    ///     Err(Error::Damaged { .. }) => {
    ///         eprintln!("{}", Store::salvage(&old, &new)?);
    ///         Store::open(&new)?
    ///     }
    ///     other => other?,
    /// };
    /// assert_eq!(store.var("level", 0)?.read_atomic(), 7);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn salvage(from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<Salvage, Error> {
        let from = Directory::open(from.as_ref(), Role::Inspector)?;
        let found = read(&from)?;
        write(found, &Directory::create(to.as_ref(), from.mode())?)
    }
}

/// Reads by the manifest, or if that cannot be trusted, by the other files' headers.
pub(crate) fn read(disk: &dyn Disk) -> Result<Replay, Error> {
    let files = files_of_store(disk)?;
    let found = by_headers(disk, &files)?;
    let is_there = |listed: &Listed| found.iter().any(|file| file.header == listed.header);
    let distrust = match recovery::read_manifest(disk, &files) {
        Ok(manifest)
            if found.is_empty() || manifest.logs.is_empty() || manifest.files().any(is_there) =>
        {
            return recovery::replay(
                disk,
                &manifest,
                manifest.logs.len().saturating_sub(1),
                &mut |_, _, _| {},
            );
        }
        Ok(_) => damaged(disk, MANIFEST, 0, "it lists none of the files that are there"),
        Err(error @ Error::Damaged { .. }) => error,
        // A later release would have left no file of this version.
        Err(Error::NewerFormat { .. }) if !found.is_empty() => {
            damaged(disk, MANIFEST, 0, "its version is wrong")
        }
        Err(error) => return Err(error),
    };
    let is_unread = |name: &&String| {
        parse_file_name(name).is_some() && found.iter().all(|file| file.name() != **name)
    };
    let unread = |name: &String| {
        damaged(disk, name, 0, "with neither its header nor the manifest, it cannot be read")
    };
    let damage: Vec<_> =
        [distrust].into_iter().chain(files.iter().filter(is_unread).map(unread)).collect();
    let mut replay = recovery::replay(disk, &guess_manifest(disk, found)?, 0, &mut |_, _, _| {})?;
    // The checkpoint is gone, and with it the names that the logs do not make.
    replay.lacks_names |= replay.last == 0;
    replay.damage.splice(..0, damage);
    Ok(replay)
}

/// The checkpoints and logs whose headers are sound, oldest first.
fn by_headers(disk: &dyn Disk, files: &[String]) -> Result<Vec<Listed>, Error> {
    let (mut found, len) = (Vec::new(), header::LEN as u64);
    for name in files {
        if let Some((kind, number)) = parse_file_name(name)
            && let Some(bytes) = disk.read(name, len)?
            && let Ok(header) = Header::read(&bytes, kind)
        {
            found.push(Listed { number, header, len, synced: len });
        }
    }
    found.sort_by_key(|file| file.number);
    Ok(found)
}

fn guess_manifest(disk: &dyn Disk, found: Vec<Listed>) -> Result<Manifest, Error> {
    let (checkpoints, logs): (Vec<_>, Vec<_>) =
        found.into_iter().partition(|it| it.header.kind == FileKind::Checkpoint);
    let has_all_history = logs.first().is_some_and(|log| log.header.after == 0);
    let mut manifest = Manifest { last: 0, checkpoint: None, logs };
    // The newest that is whole. A crash may have left an unfinished one, beside the files that it was to replace.
    for file in checkpoints {
        let Some(source) = disk.source(&file.name())? else { continue };
        let last_frame = source.len().saturating_sub(frame::EMPTY as u64);
        let is_whole =
            Scan::new(&*source, file.header, last_frame, u64::MAX)?.find_mark()?.is_some();
        if is_whole || manifest.checkpoint.is_none() && !has_all_history {
            manifest.checkpoint = Some(Listed { len: source.len(), ..file });
        }
    }
    Ok(manifest)
}

pub(crate) fn write(found: Replay, disk: &dyn Disk) -> Result<Salvage, Error> {
    let has_value = |stored: &&Stored| stored.kind != Kind::Var || !stored.live.is_empty();
    let kept = || found.contents.iter().filter(has_value);
    checkpoint::found_store(disk, |file, number| {
        let mut output = Output::begin(
            file,
            number,
            found.last,
            &Limits::default(),
            kept().map(Stored::declaration),
        )?;
        for stored in kept() {
            output.add_name(stored.declaration(), |output| stored.save(output))?;
        }
        output.finish()
    })?;
    let mut incomplete: Vec<_> =
        found.contents.iter().filter(|it| !it.is_whole).map(|it| it.name.clone()).collect();
    incomplete.sort();
    Ok(Salvage {
        damage: found.damage,
        last_kept: found.last,
        lost_commits: found.highest.saturating_sub(found.last),
        stale: found.stale.into_iter().collect(),
        incomplete,
        may_lack_names: found.lacks_names,
    })
}

impl fmt::Display for Salvage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for damage in &self.damage {
            writeln!(f, "{damage}")?;
        }
        write!(f, "kept the commits up to {}", self.last_kept)?;
        match self.lost_commits {
            0 if self.damage.is_empty() => write!(f, "; nothing is lost")?,
            0 => write!(f, "; no later one is known of")?,
            lost => write!(f, "; lost at least {lost} later ones")?,
        }
        if !self.stale.is_empty() {
            write!(f, "\nthose changed {:?}", self.stale)?;
        }
        if !self.incomplete.is_empty() {
            write!(f, "\na part of the checkpoint is lost for {:?}", self.incomplete)?;
        }
        if self.may_lack_names {
            write!(f, "\nwhole names may be missing")?;
        }
        Ok(())
    }
}
