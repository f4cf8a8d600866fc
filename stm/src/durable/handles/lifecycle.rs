//! An open store's parts, from recovery to the last sync.

use crate::durable::disk::{Disk, LOCK_FILE, MANIFEST, RESERVE_FILE};
use crate::durable::format::holds_store;
use crate::durable::format::manifest::{Listed, Manifest};
use crate::durable::log::writer::Writer;
use crate::durable::log::{Growth, Log, Tally, threads};
use crate::durable::names::Names;
use crate::durable::names::checkpoint;
use crate::durable::recovery::{self, Replay};
use crate::durable::{Error, Options};
use crate::engine::lock;
use latchless::sync::Mutex;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

/// A checkpoint encodes values that the user's threads have made, on whatever stacks those have. Only the part that
/// is used takes memory.
const CHECKPOINTER_STACK: usize = 16 << 20;

/// What the store's handles and threads share.
pub(crate) struct Shared {
    pub(crate) log: Arc<Log>,
    pub(crate) names: Names,
    /// Held during a checkpoint, and whatever must not overlap one.
    checkpoint_turn: Mutex<()>,
    /// Why the last checkpoint failed, if it did.
    checkpoint_error: Mutex<Option<Error>>,
    pub(crate) disk: Arc<dyn Disk>,
}

impl Shared {
    /// Runs `f`, which may run the user's code, while no checkpoint is running.
    fn in_turn<R>(&self, f: impl FnOnce() -> Result<R, Error>) -> Result<R, Error> {
        self.log.check_process()?;
        let _holding = self.names.holders.enter()?;
        let _turn = lock(&self.checkpoint_turn);
        f()
    }

    pub(crate) fn checkpoint(&self) -> Result<(), Error> {
        self.in_turn(|| {
            self.log.check_before()?;
            self.log.room()?;
            self.take_checkpoint()
        })
    }

    fn take_checkpoint(&self) -> Result<(), Error> {
        let result = checkpoint::take(&*self.disk, &self.log, &self.names);
        *lock(&self.checkpoint_error) = result.clone().err();
        result
    }

    pub(crate) fn checkpoint_error(&self) -> Option<Error> {
        self.log.check_process().err().or_else(|| lock(&self.checkpoint_error).clone())
    }

    /// It needs only what is in memory, and so works after the log has stopped.
    pub(crate) fn back_up(
        &self,
        to: impl FnOnce() -> Result<Box<dyn Disk>, Error>,
    ) -> Result<(), Error> {
        self.in_turn(|| {
            checkpoint::found_store(&*to()?, |file, number| {
                checkpoint::write(file, number, &self.log, &self.names, false)
            })
        })
    }

    pub(crate) fn remove(&self, name: &str) -> Result<bool, Error> {
        // Its values are dropped last, under no lock.
        let removed = self.in_turn(|| {
            self.log.check_before()?;
            self.log.room()?;
            self.names.remove(&self.log, name)
        })?;
        self.log.wait_for(if removed.is_some() {
            self.log.awaited()
        } else {
            self.log.list_stamp()
        })?;
        Ok(removed.is_some())
    }

    /// The checkpointer's whole life.
    fn checkpoint_when_due(&self) {
        let mut goes_on = true;
        // Once more when it is dismissed, or a program that never runs for long would never finish a checkpoint.
        while goes_on {
            goes_on = self.log.wait_for_growth();
            // A caller's checkpoint may have come first. An error is kept for `checkpoint_error`.
            _ = self.in_turn(|| {
                if self.log.is_checkpoint_due() { self.take_checkpoint() } else { Ok(()) }
            });
        }
    }
}

/// Dropping it closes the store.
pub(crate) struct Running {
    pub(crate) shared: Arc<Shared>,
    flusher: Option<JoinHandle<()>>,
    checkpointer: Option<JoinHandle<()>>,
}

impl Running {
    pub(crate) fn start(disk: Arc<dyn Disk>, options: &Options) -> Result<Self, Error> {
        let files = disk.list()?;
        let (manifest, replay) = match (holds_store(disk.path(), &files)?, options.is_read_only) {
            (true, false) => recovery::recover(&*disk, &files, &mut |_, _, _| {})?,
            (true, true) => recovery::recover_unlocked(&*disk)?,
            (false, false) => Default::default(),
            (false, true) => return Err(Error::wrong_path(disk.path(), "holds no store")),
        };
        let Replay { contents, last, redone_bytes, tail, .. } = replay;
        let checkpoint_bytes = manifest.checkpoint_bytes();
        let growth =
            Growth { checkpoint: checkpoint_bytes, logged: redone_bytes, freed: contents.freed() };
        let mut tally = Tally { log_bytes: redone_bytes, checkpoint_bytes, ..Tally::default() };
        let mut writer = None;
        if !options.is_read_only {
            take_over(&*disk, &manifest, options.mode)?;
            let resumed =
                Writer::resume(disk.clone(), options.limits, manifest, &files, last, tail)?;
            tally.log_bytes = writer.insert(resumed).manifest().log_bytes();
        }
        let log =
            Arc::new(Log::new(writer, last, tally, growth, options.durability, options.limits));
        let names = Names::new(contents.into_stored());
        let shared = Arc::new(Shared {
            log: log.clone(),
            names,
            checkpoint_turn: Mutex::new(()),
            checkpoint_error: Mutex::new(None),
            disk,
        });

        let mut running = Self { shared: shared.clone(), flusher: None, checkpointer: None };
        if options.is_read_only {
            return Ok(running);
        }
        let named = |name: &str| thread::Builder::new().name(name.into());
        let no_thread = |error| Error::io(running.shared.disk.path(), error);
        running.flusher = Some(
            threads::spawn(named("latchless-flush"), move || log.run_flusher())
                .map_err(no_thread)?,
        );
        let builder = named("latchless-checkpoint").stack_size(CHECKPOINTER_STACK);
        let checkpointer = threads::spawn(builder, move || shared.checkpoint_when_due());
        running.checkpointer = Some(checkpointer.map_err(no_thread)?);
        Ok(running)
    }
}

/// Makes the files that recovery has read this process's own, and as safe as if it had written them.
fn take_over(disk: &dyn Disk, manifest: &Manifest, mode: Option<u32>) -> Result<(), Error> {
    disk.claim()?;
    let names: Vec<_> = manifest.files().map(Listed::name).collect();
    if let Some(mode) = mode {
        let mut all = names.iter().map(String::as_str).chain([MANIFEST, LOCK_FILE, RESERVE_FILE]);
        all.try_for_each(|name| disk.set_mode(name, mode))?;
    }
    // A store that has just been copied here may be in the page cache alone. `Writer::resume` syncs the names.
    disk.sync_parents()?;
    names.iter().try_for_each(|name| disk.open(name)?.sync())
}

impl Drop for Running {
    fn drop(&mut self) {
        let (flusher, checkpointer) = (self.flusher.take(), self.checkpointer.take());
        let shared = self.shared.clone();
        let log = &shared.log;
        // In a child after a fork, those threads do not exist, and the files are the parent's.
        if log.check_process().is_err() {
            return std::mem::forget((flusher, checkpointer));
        }
        // First, since a checkpoint may take long.
        _ = log.wait_for(log.appended());

        let is_on_own_thread = flusher.iter().chain(&checkpointer).any(threads::is_current);
        let close = move || {
            shared.log.finish_actions();
            shared.log.dismiss_checkpointer();
            _ = checkpointer.map(JoinHandle::join);
            _ = shared.log.close();
            _ = flusher.map(JoinHandle::join);
        };
        // They run wakers and destructors, which may own the last handle. A thread cannot join itself.
        if is_on_own_thread { drop(thread::spawn(close)) } else { close() }
    }
}
