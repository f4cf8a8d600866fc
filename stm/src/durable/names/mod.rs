//! A store's names. Each is `Unopened`, and still encoded, until a program asks for it with a type.

pub(super) mod checkpoint;
mod entry;
pub(super) mod opened;

use crate::View;
use crate::durable::format::change::{self, Tag};
use crate::durable::format::output::Output;
use crate::durable::log::Log;
use crate::durable::names::opened::{Collection, Opened};
use crate::durable::recovery::stored::Stored;
use crate::durable::{Durability, Error};
use crate::engine::journal::Record;
use crate::engine::lock;
use entry::{Entry, Label};
use latchless::sync::{Mutex, MutexGuard};
use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

struct Unopened {
    label: Label,
    stored: Stored,
}

impl Entry for Unopened {
    fn label(&self) -> &Label {
        &self.label
    }

    fn save(&self, _: &View, output: &mut Output) -> Result<(), Error> {
        self.stored.save(output)
    }
}

/// No user code runs under its lock. The log's lock may be taken under it.
pub(crate) struct Names(Mutex<Table>);

pub(crate) struct Table {
    entries: BTreeMap<Arc<str>, Arc<dyn Entry>>,
    next_id: u64,
}

impl Table {
    pub(crate) fn all(&self) -> Vec<Arc<dyn Entry>> {
        self.entries.values().cloned().collect()
    }

    fn insert(&mut self, entry: Arc<dyn Entry>) {
        self.next_id = self.next_id.max(entry.label().id + 1);
        self.entries.insert(entry.label().name.clone(), entry);
    }
}

impl Names {
    pub(crate) fn new(all: impl Iterator<Item = Stored>) -> Self {
        let mut table = Table { entries: BTreeMap::new(), next_id: 0 };
        for stored in all {
            let label = Label::new(stored.declaration(), stored.checkpointed);
            table.insert(Arc::new(Unopened { label, stored }));
        }
        Self(Mutex::new(table))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Table> {
        lock(&self.0)
    }

    pub(crate) fn list(&self) -> Vec<String> {
        self.lock().entries.keys().map(|name| name.to_string()).collect()
    }

    /// Opens a name, or makes it of what `fresh` returns. `prepare` gets the contents before anyone else does.
    pub(crate) fn open<C: Collection>(
        &self,
        log: &Arc<Log>,
        name: &str,
        prepare: impl Fn(C) -> C,
        fresh: impl FnOnce() -> C,
    ) -> Result<Arc<Opened<C>>, Error> {
        log.check_before()?;
        if let Some(opened) = self.find(log, name, &prepare)? {
            return Ok(opened);
        }
        let id = {
            let mut table = self.lock();
            table.next_id += 1;
            table.next_id - 1
        };
        let opened =
            Arc::new(Opened::new(Label::new((id, C::KIND, name), 0), log, prepare(fresh())));
        let mut record = Record::default();
        change::declare(&mut record.bytes, id, C::KIND, name);
        opened.add_initial(&mut record)?;
        // Other threads may be making and removing the name meanwhile.
        while !self.add(log, opened.clone(), &record)? {
            if let Some(theirs) = self.find(log, name, &prepare)? {
                return Ok(theirs);
            }
        }
        Ok(opened)
    }

    /// Removes a name that has no handle, and gives what it held. No checkpoint may be running, since that has one.
    pub(crate) fn remove(&self, log: &Log, name: &str) -> Result<Option<Arc<dyn Entry>>, Error> {
        log.check_before()?;
        let mut table = self.lock();
        let Some(entry) = table.entries.get(name) else { return Ok(None) };
        // A first handle is made only under the lock.
        if Arc::strong_count(entry) > 1 {
            return Err(Error::InUse { name: name.into() });
        }
        let mut record = Record { bytes: Vec::new(), freed: entry.label().checkpointed() };
        change::begin(&mut record.bytes, Tag::Forget, entry.label().id);
        log.append(&record);
        Ok(table.entries.remove(name))
    }

    /// Logs a new name, and says whether it was still new.
    fn add(&self, log: &Log, entry: Arc<dyn Entry>, record: &Record) -> Result<bool, Error> {
        log.check_len(record.bytes.len())?;
        let mut table = self.lock();
        if table.entries.contains_key(&entry.label().name) {
            return Ok(false);
        }
        log.append(record);
        table.insert(entry);
        drop(table);
        // No sync, which would make a program with many names slow to start. Whatever reads it waits for one.
        if log.durability == Durability::Synced {
            log.write_out()?;
        } else {
            log.wait_for(log.awaited(true))?;
        }
        Ok(true)
    }

    fn find<C: Collection>(
        &self,
        log: &Arc<Log>,
        name: &str,
        prepare: &impl Fn(C) -> C,
    ) -> Result<Option<Arc<Opened<C>>>, Error> {
        loop {
            let Some(entry) = self.lock().entries.get(name).cloned() else { return Ok(None) };
            let (label, any) = (entry.label(), entry.clone() as Arc<dyn Any + Send + Sync>);
            if label.kind != C::KIND {
                return Err(label.wrong_type(format!(
                    "it is a {}, not a {}",
                    label.kind.noun(),
                    C::KIND.noun()
                )));
            }
            let Some(Unopened { stored, .. }) = any.downcast_ref() else {
                let reason = || format!("it is open already, and not as {}", C::type_name());
                return any.downcast().map(Some).map_err(|_| label.wrong_type(reason()));
            };
            let (contents, live_bytes) = C::load(stored).map_err(|error| {
                label.wrong_type(format!("it does not read as {}: {error}", C::type_name()))
            })?;
            let checkpointed = label.checkpointed();
            let opened = Arc::new(Opened::new(
                Label::new(label.declaration(), checkpointed),
                log,
                prepare(contents),
            ));
            let mut table = self.lock();
            // Unless another thread was quicker.
            if Arc::ptr_eq(&table.entries[name], &entry) {
                table.insert(opened.clone());
                log.count_freed(checkpointed.saturating_sub(live_bytes));
                return Ok(Some(opened));
            }
        }
    }
}
