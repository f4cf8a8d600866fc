//! An open store's parts, from recovery to the last sync.

use crate::durable::disk::Disk;
use crate::durable::format::holds_store;
use crate::durable::log::writer::Writer;
use crate::durable::log::{Growth, Log};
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
    pub(crate) fn checkpoint(&self) -> Result<(), Error> {
        let _turn = lock(&self.checkpoint_turn);
        self.log.check_before()?;
        self.take_checkpoint()
    }

    fn take_checkpoint(&self) -> Result<(), Error> {
        let result = checkpoint::take(&*self.disk, &self.log, &self.names);
        *lock(&self.checkpoint_error) = result.clone().err();
        result
    }

    pub(crate) fn checkpoint_error(&self) -> Option<Error> {
        lock(&self.checkpoint_error).clone()
    }

    pub(crate) fn back_up(&self, to: &dyn Disk) -> Result<(), Error> {
        let _turn = lock(&self.checkpoint_turn);
        self.log.check_before()?;
        checkpoint::found_store(to, |number| {
            checkpoint::write(to, number, &self.log, &self.names, false)
        })
    }

    pub(crate) fn remove(&self, name: &str) -> Result<bool, Error> {
        let turn = lock(&self.checkpoint_turn);
        // Its values are dropped last, under no lock.
        let removed = self.names.remove(&self.log, name);
        drop(turn);
        self.log.wait_for(self.log.awaited(true))?;
        Ok(removed?.is_some())
    }

    /// The checkpointer's whole life.
    fn checkpoint_when_due(&self) {
        let mut goes_on = true;
        // Once more when it is dismissed, or a program that never runs for long would never finish a checkpoint.
        while goes_on {
            goes_on = self.log.wait_for_growth();
            let _turn = lock(&self.checkpoint_turn);
            // A caller's checkpoint may have come first.
            if self.log.is_checkpoint_due() {
                // A failed write stops the log, which tells every caller. Anything else costs only this checkpoint.
                _ = self.take_checkpoint();
            }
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
        let (manifest, replay) = if holds_store(disk.path(), &files)? {
            recovery::recover(&*disk, &files, &mut |_, _, _| {})?
        } else {
            Default::default()
        };
        // A store that has just been copied here may be in the page cache alone. `resume` syncs the names.
        disk.sync_parents()?;
        for file in manifest.files() {
            disk.open(&file.name())?.sync()?;
        }
        // It is new, or whoever was making it was killed. The manifest comes first, since a log without one is damage.
        if manifest.logs.is_empty() {
            manifest.install(&*disk)?;
        }
        let Replay { contents, last, redone_bytes, tail, .. } = replay;
        let checkpoint = manifest.checkpoint.map_or(0, |file| file.len);
        let growth = Growth { checkpoint, logged: redone_bytes, freed: 0 };
        let writer = Writer::resume(disk.clone(), options.limits, manifest, &files, last, tail)?;
        let log = Arc::new(Log::new(writer, growth, options.durability, options.limits));
        let names = Names::new(contents.into_stored());
        let shared = Arc::new(Shared {
            log: log.clone(),
            names,
            checkpoint_turn: Mutex::new(()),
            checkpoint_error: Mutex::new(None),
            disk,
        });

        let mut running = Self { shared: shared.clone(), flusher: None, checkpointer: None };
        let named = |name: &str| thread::Builder::new().name(name.into());
        let no_thread = |error| Error::io(running.shared.disk.path(), error);
        running.flusher =
            Some(named("latchless-flush").spawn(move || log.run_flusher()).map_err(no_thread)?);
        let checkpointer = named("latchless-checkpoint")
            .stack_size(CHECKPOINTER_STACK)
            .spawn(move || shared.checkpoint_when_due());
        running.checkpointer = Some(checkpointer.map_err(no_thread)?);
        Ok(running)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let (flusher, checkpointer) = (self.flusher.take(), self.checkpointer.take());
        let shared = self.shared.clone();
        let log = &shared.log;
        // First, since a checkpoint may take long.
        _ = log.wait_for(log.appended());
        log.dismiss_checkpointer();

        let this = thread::current().id();
        let is_on_own_thread =
            flusher.iter().chain(&checkpointer).any(|it| it.thread().id() == this);
        let close = move || {
            _ = checkpointer.map(JoinHandle::join);
            _ = shared.log.close();
            _ = flusher.map(JoinHandle::join);
        };
        // They run wakers and destructors, which may own the last handle. A thread cannot join itself.
        if is_on_own_thread { drop(thread::spawn(close)) } else { close() }
    }
}
