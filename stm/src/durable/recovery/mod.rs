//! Reads a store's files: loads the checkpoint, and redoes the records after it. It writes nothing.
//!
//! There is no undo pass. A transaction's writes stay in its own memory until it commits, a record holds all of
//! them under one checksum, and a checkpoint is a snapshot. So no file has a part of a transaction to take back.
//!
//! A place where no valid frame starts is either a *torn tail*, from a crash during a write, or *damage*. What
//! comes after it cannot tell them apart by being valid, since unsynced writes reach the disk in any order. A mark
//! can: it is written only once a sync has ended, and so vouches for all before it.
//!
//! ```text
//! record 5 | mark | ~~~~~~~~ | record 7 | zeros     torn: 6 and 7 were never synced, and are discarded
//! record 5 | mark | ~~~~~~~~ | record 7 | mark      damage: 6 was synced, and may have been acknowledged
//! ```
//!
//! The manifest vouches in the same way, for as much of each file as it says was synced.

pub(super) mod changes;
pub(super) mod stored;

use crate::durable::Error;
use crate::durable::disk::{Disk, MANIFEST, Source};
use crate::durable::format::change::{self, Change, Parsed};
use crate::durable::format::frame::{self, Frame};
use crate::durable::format::header::{self, BadHeader, FileKind, Header};
use crate::durable::format::manifest::{Listed, Manifest};
use crate::durable::format::parse_file_name;
use crate::durable::format::scan::Scan;
use std::collections::BTreeSet;
use stored::{Contents, Origin};

/// Where a file's first frame starts.
const START: u64 = header::LEN as u64;
/// How often a reader starts over because the owner has changed the files.
const MOST_READS: usize = 10;

const NO_FRAME: &str = "what was synced there no longer matches its checksum";
const BAD_CHANGE: &str = "the frame has a valid checksum, but makes no sense";

/// The last log's end.
#[derive(Default)]
pub(crate) struct Tail {
    /// Up to here it is known to be synced.
    pub(crate) confirmed: u64,
    /// The whole records after that, unsealed. They are redone, but may be in the page cache alone.
    pub(crate) unconfirmed: Vec<u8>,
    pub(crate) unconfirmed_count: u64,
    /// Where those end, and how many bytes after them are discarded.
    pub(crate) end: u64,
    pub(crate) torn: u64,
    /// Whether nothing has been written beyond what the manifest vouches for.
    pub(crate) is_clean: bool,
    /// Whether the file has a hard link. It must then stay as it is, for the sake of the store that has that.
    pub(crate) is_shared: bool,
}

/// What has been read. It goes on past damage, for the sake of `salvage`.
#[derive(Default)]
pub(crate) struct Replay {
    pub(crate) contents: Contents,
    /// The last commit in `contents`, and the last of which any file knows.
    pub(crate) last: u64,
    pub(crate) highest: u64,
    /// The length of the records that were redone.
    pub(crate) redone_bytes: u64,
    pub(crate) tail: Tail,
    pub(crate) damage: Vec<Error>,
    /// The names in sound records that could not be redone, since an earlier one is missing.
    pub(crate) stale: BTreeSet<String>,
    /// Whether the checkpoint's list of names may have lost a part.
    pub(crate) lacks_names: bool,
}

/// Is told of each record before it is redone.
pub(crate) type Watcher<'a> = &'a mut dyn FnMut(&Listed, Frame<'_>, &Contents);

/// Reads a store that must have no damage.
pub(crate) fn recover(
    disk: &dyn Disk,
    files: &[String],
    watcher: Watcher<'_>,
) -> Result<(Manifest, Replay), Error> {
    let manifest = read_manifest(disk, files)?;
    let replay = replay(disk, &manifest, manifest.logs.len().saturating_sub(1), watcher)?;
    match replay.damage.first() {
        Some(damage) => Err(damage.clone()),
        None => Ok((manifest, replay)),
    }
}

/// `recover`, for a reader that holds no lock. It gets the store as it was after some commit.
///
/// An owner takes no record out of a file, and changes the manifest before it removes or shortens one. So what looks
/// like damage is damage only if the manifest has stayed the same.
pub(crate) fn recover_unlocked(disk: &dyn Disk) -> Result<(Manifest, Replay), Error> {
    for _ in 0..MOST_READS {
        let before = disk.read(MANIFEST, u64::MAX)?;
        match recover(disk, &disk.list()?, &mut |_, _, _| {}) {
            Ok((manifest, replay)) => {
                // So that no crash can undo what the reader is shown. Where this fails, the disk is mostly read-only.
                _ = disk.sync_names();
                if let Some(Ok(Some(log))) =
                    manifest.logs.last().map(|log| disk.source(&log.name()))
                {
                    log.try_sync();
                }
                return Ok((manifest, replay));
            }
            Err(error) if disk.read(MANIFEST, u64::MAX)? == before => return Err(error),
            Err(_) => {}
        }
    }
    Err(Error::Locked { path: disk.path().into() })
}

pub(crate) fn read_manifest(disk: &dyn Disk, files: &[String]) -> Result<Manifest, Error> {
    let Some(bytes) = disk.read(MANIFEST, u64::MAX)? else {
        return Err(damaged(disk, MANIFEST, 0, "the file is missing"));
    };
    let manifest = Manifest::read(&bytes).map_err(|(bad, offset)| match bad {
        BadHeader::Newer(version) => {
            Error::NewerFormat { file: disk.path().join(MANIFEST), version }
        }
        BadHeader::ChangedVersion => {
            damaged(disk, MANIFEST, offset as u64, "its format version does not match its checksum")
        }
        BadHeader::Damaged => damaged(disk, MANIFEST, offset as u64, NO_FRAME),
    })?;
    // A crash may leave a new log that is not listed yet. But none gets a mark until it is listed.
    for name in files {
        if let Some((FileKind::Log, number)) = parse_file_name(name)
            && number > manifest.highest_file()
            && let Some(log) = disk.source(name)?
            && let Ok(header) = Header::read(&start_of(&*log)?, FileKind::Log)
            && Scan::new(&*log, header, START, u64::MAX)?.find_mark()?.is_some()
        {
            return Err(damaged(
                disk,
                MANIFEST,
                0,
                &format!("it is an old copy, from before {name}"),
            ));
        }
    }
    Ok(manifest)
}

/// Where a file has its header.
fn start_of(file: &dyn Source) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    file.read_at(0, START, &mut bytes).map(|()| bytes)
}

/// The first `closed_logs` end where the manifest says. The others go on for as long as their frames do.
pub(crate) fn replay(
    disk: &dyn Disk,
    manifest: &Manifest,
    closed_logs: usize,
    watcher: Watcher<'_>,
) -> Result<Replay, Error> {
    let found =
        Replay { last: manifest.checkpointed(), highest: manifest.last, ..Replay::default() };
    let mut reader = Reader { disk, watcher, found, has_gap: false };
    // All at once, since an owner may remove them at any time.
    let files = manifest.files().map(|file| disk.source(&file.name()));
    let mut files = files.collect::<Result<Vec<_>, _>>()?.into_iter();
    if let Some(checkpoint) = &manifest.checkpoint {
        reader.load_checkpoint(checkpoint, files.next().flatten())?;
    }
    for ((index, log), file) in manifest.logs.iter().enumerate().zip(files) {
        reader.redo_log(log, file, if index < closed_logs { log.synced } else { u64::MAX })?;
    }
    let mut found = reader.found;
    found.contents.finish();
    if found.last < found.highest && found.damage.is_empty() {
        let reason = format!("none of its logs has commit {}", found.last + 1);
        found.damage.push(damaged(disk, MANIFEST, 0, &reason));
    }
    Ok(found)
}

pub(crate) fn damaged(disk: &dyn Disk, name: &str, offset: u64, reason: &str) -> Error {
    Error::Damaged { file: disk.path().join(name), offset, reason: reason.into() }
}

struct Reader<'a, 'w> {
    disk: &'a dyn Disk,
    watcher: Watcher<'w>,
    found: Replay,
    /// Whether a record is missing. Later ones may rest on it, and so are not redone.
    has_gap: bool,
}

impl Reader<'_, '_> {
    fn report(&mut self, file: &Listed, offset: u64, reason: &str) {
        self.found.damage.push(damaged(self.disk, &file.name(), offset, reason));
    }

    /// Says whether `source` is the listed file, and has as many of its first `limit` bytes as it should.
    fn check_file(
        &mut self,
        file: &Listed,
        source: &dyn Source,
        limit: u64,
    ) -> Result<bool, Error> {
        if source.len() < file.len.min(limit) {
            self.report(
                file,
                source.len(),
                &format!("the file ends there, and had {} bytes", file.len),
            );
        } else if start_of(source)? != file.header.to_bytes() {
            self.report(file, 0, &format!("its header is not the one that {MANIFEST} lists"));
        } else {
            return Ok(true);
        }
        Ok(false)
    }

    fn load_checkpoint(
        &mut self,
        file: &Listed,
        source: Option<Box<dyn Source>>,
    ) -> Result<(), Error> {
        let Some(source) = source else {
            self.report(file, 0, "the file is missing");
            self.found.lacks_names = true;
            return Ok(());
        };
        let is_right_file = self.check_file(file, &*source, file.len)?;
        let (mut frames, mut end) = (Scan::new(&*source, file.header, START, file.len)?, START);
        // The list of names comes first, and is over by the first frame that has anything else.
        let (mut has_list, mut has_hole) = (false, false);
        while let Some(frame) = frames.next()? {
            if frame.start != end {
                self.report(file, end, NO_FRAME);
                has_hole = true;
            }
            if !has_hole && !has_list {
                let is_declare = |parsed: Option<Parsed<'_>>| {
                    matches!(parsed, Some(Parsed { change: Change::Declare(..), .. }))
                };
                has_list = frame.is_mark() || !change::parse(frame.payload).all(is_declare);
            }
            if self.found.contents.apply(frame.payload, Origin::Checkpoint).is_none() {
                self.report(file, frame.start, BAD_CHANGE);
            }
            end = frame.end();
        }
        if is_right_file && end < file.len {
            self.report(file, end, NO_FRAME);
        }
        if self.found.damage.is_empty() && self.found.contents.iter().any(|stored| !stored.is_whole)
        {
            self.report(file, end, "it lacks a part of a name's data");
        }
        self.found.lacks_names = !has_list;
        Ok(())
    }

    fn redo_log(
        &mut self,
        file: &Listed,
        source: Option<Box<dyn Source>>,
        limit: u64,
    ) -> Result<(), Error> {
        self.found.highest = self.found.highest.max(file.header.after);
        let Some(source) = source else {
            self.report(file, 0, "the file is missing");
            return Ok(());
        };
        let is_right_file = self.check_file(file, &*source, limit)?;
        let mut tail =
            Tail { confirmed: file.synced, is_shared: source.has_other_names(), ..Tail::default() };
        let whole = Scan::new(&*source, file.header, START, limit)?;
        let (mut frames, mut end) = (whole.again_from(START), START);
        while let Some(frame) = frames.next()? {
            if frame.start != end {
                if end >= tail.confirmed {
                    let Some(mark) = whole.again_from(frame.start).find_mark()? else { break };
                    tail.confirmed = mark;
                }
                self.report(file, end, NO_FRAME);
            }
            end = frame.end();
            self.found.highest = self.found.highest.max(frame.number);
            if frame.is_mark() {
                // Not the mark itself, which was written after the sync.
                tail.confirmed = tail.confirmed.max(frame.start);
            } else {
                self.redo(file, frame);
            }
        }
        if is_right_file && end < file.synced {
            self.report(file, end, NO_FRAME);
        }
        let mut frames = whole.again_from(tail.confirmed);
        while let Some(frame) = frames.next()?
            && frame.start < end
        {
            if !frame.is_mark() {
                frame::push(&mut tail.unconfirmed, frame.number, frame.payload);
                tail.unconfirmed_count += 1;
            }
        }
        tail.end = end;
        tail.torn = whole.used().saturating_sub(end);
        tail.is_clean = end == file.synced && tail.torn == 0;
        self.found.tail = tail;
        Ok(())
    }

    fn redo(&mut self, file: &Listed, record: Frame<'_>) {
        // A log begins a little before its checkpoint's snapshot does.
        if record.number <= self.found.last {
            return;
        }
        if self.has_gap || record.number != self.found.last + 1 {
            self.has_gap = true;
            return self.note_stale(record);
        }
        (self.watcher)(file, record, &self.found.contents);
        if self.found.contents.apply(record.payload, Origin::Log).is_none() {
            self.has_gap = true;
            return self.report(file, record.start, BAD_CHANGE);
        }
        self.found.last = record.number;
        self.found.redone_bytes += record.end() - record.start;
    }

    fn note_stale(&mut self, record: Frame<'_>) {
        for parsed in change::parse(record.payload).flatten() {
            let name = match parsed.change {
                Change::Declare(_, name) => Some(name),
                _ => self.found.contents.name(parsed.id),
            };
            if let Some(name) = name.filter(|name| !self.found.stale.contains(*name)) {
                self.found.stale.insert(name.into());
            }
        }
    }
}
