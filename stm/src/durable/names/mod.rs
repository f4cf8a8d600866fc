//! A store's names. Each is `Unopened`, and still encoded, until a program asks for it with a type.

pub(super) mod checkpoint;
mod entry;
pub(super) mod load_map;
mod map_changes;
pub(super) mod opened;
mod reentry;

use crate::View;
use crate::durable::format::change::{self, Tag};
use crate::durable::format::output::{Output, overhead_of};
use crate::durable::log::Log;
use crate::durable::log::stamps::list_slot;
use crate::durable::recovery::stored::Stored;
use crate::durable::{Durability, Error};
use crate::engine::journal::Record;
use crate::engine::lock;
use entry::{Entry, Label};
use latchless::sync::{Mutex, MutexGuard};
use opened::{Collection, Opened};
use reentry::Holders;
use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Arc, TryLockError};

struct Unopened {
    label: Label,
    /// Locked while the data is being saved or decoded.
    data: Mutex<Data>,
}

enum Data {
    Encoded(Stored),
    /// What has taken its place, for a checkpoint that has listed the names before that.
    Decoded(Arc<dyn Entry>),
}

/// See `Stored::take_live`.
const HALF_DECODED: &str =
    "its `Deserialize` has failed on what it had read before; open the store again";

impl Entry for Unopened {
    fn label(&self) -> &Label {
        &self.label
    }

    fn save(&self, view: &View, output: &mut Output) -> Result<(), Error> {
        let opened = match &*lock(&self.data) {
            Data::Encoded(stored) if stored.is_whole => return stored.save(output),
            Data::Encoded(stored) => {
                return Err(Error::Unstorable {
                    name: stored.name.clone(),
                    reason: HALF_DECODED.into(),
                });
            }
            Data::Decoded(opened) => opened.clone(),
        };
        // A snapshot sees a variable that is newer than itself as that was made.
        opened.save(view, output)
    }
}

pub(crate) struct Names {
    /// No user code runs under its lock. The log's lock may be taken under it.
    table: Mutex<Table>,
    pub(crate) holders: Holders,
}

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
            table.insert(Arc::new(Unopened { label, data: Mutex::new(Data::Encoded(stored)) }));
        }
        Self { table: Mutex::new(table), holders: Holders::default() }
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Table> {
        lock(&self.table)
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
        let mut record = Record { slots: vec![list_slot()], ..Record::default() };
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
        let mut table = self.lock();
        let Some(entry) = table.entries.get(name) else { return Ok(None) };
        // A first handle is made only under the lock.
        if Arc::strong_count(entry) > 1 {
            return Err(Error::InUse { name: name.into() });
        }
        let freed = entry.label().checkpointed() + overhead_of(name);
        let mut record = Record { bytes: Vec::new(), freed, slots: vec![list_slot()] };
        change::begin(&mut record.bytes, Tag::Forget, entry.label().id);
        let _promise = log.admit(&record)?;
        log.append(&record);
        Ok(table.entries.remove(name))
    }

    /// Logs a new name, and says whether it was still new.
    fn add(&self, log: &Log, entry: Arc<dyn Entry>, record: &Record) -> Result<bool, Error> {
        let promise = log.admit(record)?;
        let mut table = self.lock();
        if table.entries.contains_key(&entry.label().name) {
            return Ok(false);
        }
        log.append(record);
        table.insert(entry);
        drop((table, promise));
        // No sync, which would make a program with many names slow to start. Whatever reads it waits for one.
        if log.durability == Durability::Synced {
            log.write_out()?;
        } else {
            log.wait_for(log.awaited())?;
        }
        Ok(true)
    }

    fn find<C: Collection>(
        &self,
        log: &Arc<Log>,
        name: &str,
        prepare: &impl Fn(C) -> C,
    ) -> Result<Option<Arc<Opened<C>>>, Error> {
        let Some(entry) = self.lock().entries.get(name).cloned() else { return Ok(None) };
        let label = entry.label();
        if label.kind != C::KIND {
            let reason = format!("it is a {}, not a {}", label.kind.noun(), C::KIND.noun());
            return Err(label.wrong_type(reason));
        }
        let opened: Arc<dyn Any + Send + Sync> = match (&*entry as &dyn Any).downcast_ref() {
            Some(unopened) => self.decode(log, unopened, prepare)?,
            None => entry.clone(),
        };
        let reason = || format!("it is open already, and not as {}", C::type_name());
        opened.downcast().map(Some).map_err(|_| label.wrong_type(reason()))
    }

    /// Gives what takes the place of `unopened`. That may be of another type, if another thread was quicker.
    fn decode<C: Collection>(
        &self,
        log: &Arc<Log>,
        Unopened { label, data }: &Unopened,
        prepare: &impl Fn(C) -> C,
    ) -> Result<Arc<dyn Entry>, Error> {
        let holding = self.holders.enter();
        // If a value's own code has called, this thread may hold this very lock, and so must not wait for it.
        let mut data = match &holding {
            Ok(_) => lock(data),
            Err(reentered) => try_lock(data).ok_or_else(|| reentered.clone())?,
        };
        let stored = match &mut *data {
            Data::Encoded(stored) if stored.is_whole => stored,
            Data::Encoded(_) => return Err(label.wrong_type(HALF_DECODED.into())),
            Data::Decoded(opened) => return Ok(opened.clone()),
        };
        let contents = C::load(stored).map_err(|error| {
            label.wrong_type(format!("it does not read as {}: {error}", C::type_name()))
        })?;
        let label = Label::new(label.declaration(), label.checkpointed());
        let opened: Arc<dyn Entry> = Arc::new(Opened::new(label, log, prepare(contents)));
        *data = Data::Decoded(opened.clone());
        self.lock().insert(opened.clone());
        Ok(opened)
    }
}

/// As for `lock`, poison means nothing: `Stored::is_whole` tells what a panic has left.
fn try_lock<T>(mutex: &Mutex<T>) -> Option<MutexGuard<'_, T>> {
    match mutex.try_lock() {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}
