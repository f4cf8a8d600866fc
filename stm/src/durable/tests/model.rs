//! A workload whose state follows from one number, and the check of a recovered store against that.
//!
//! Each transaction adds one to `steps`, and changes a variable, a map and a queue as the new count dictates. So
//! whichever threads have run them, a store that holds a part of a transaction differs from every state of the model.

use super::simulated_disk::{Image, SimulatedDisk, Site};
use crate::durable::{Error, Map, Options, Queue, Store, Var};
use crate::{StmResult, Transaction};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

enum Action {
    Note(String),
    Insert(u8, u64),
    Remove(u8),
    Clear,
    Push(u64),
    Pop,
    Drain,
}

fn actions(step: u64) -> Vec<Action> {
    let mut rng = fastrand::Rng::with_seed(step);
    let action = |_| match rng.u8(..40) {
        0 => Action::Clear,
        1 => Action::Drain,
        2..6 => Action::Note("n".repeat(rng.usize(..150))),
        6..20 => Action::Insert(rng.u8(..12), step),
        20..24 => Action::Remove(rng.u8(..12)),
        24..35 => Action::Push(step),
        _ => Action::Pop,
    };
    (0..3).map(action).collect()
}

#[derive(Debug, Default, PartialEq)]
pub struct Model {
    pub steps: u64,
    pub note: String,
    pub map: BTreeMap<u8, u64>,
    pub queue: VecDeque<u64>,
}

impl Model {
    pub fn after(steps: u64) -> Self {
        let mut model = Self { steps, ..Self::default() };
        for action in (1..=steps).flat_map(actions) {
            match action {
                Action::Note(note) => model.note = note,
                Action::Insert(key, value) => _ = model.map.insert(key, value),
                Action::Remove(key) => _ = model.map.remove(&key),
                Action::Clear => model.map.clear(),
                Action::Push(value) => model.queue.push_back(value),
                Action::Pop => _ = model.queue.pop_front(),
                Action::Drain => model.queue.clear(),
            }
        }
        model
    }
}

pub struct Workload {
    pub store: Store,
    pub steps: Var<u64>,
    note: Var<String>,
    map: Map<u8, u64>,
    queue: Queue<u64>,
}

impl Workload {
    pub fn open(disk: &SimulatedDisk, options: &Options) -> Result<Self, Error> {
        let store = Store::open_on(Arc::new(disk.clone()), options)?;
        let (steps, note) = (store.var("steps", 0)?, store.var("note", String::new())?);
        Ok(Self { steps, note, map: store.map("map")?, queue: store.queue("queue")?, store })
    }

    /// Commits the next step, and returns its number.
    pub fn step(&self) -> Result<u64, Error> {
        self.store.atomically(|tx| self.step_in(tx))
    }

    pub fn step_in(&self, tx: &mut Transaction) -> StmResult<u64> {
        let step = self.steps.read(tx)? + 1;
        for action in actions(step) {
            match action {
                Action::Note(note) => self.note.write(tx, note)?,
                Action::Insert(key, value) if step % 2 == 0 => {
                    _ = self.map.insert(tx, key, value)?
                }
                Action::Insert(key, value) => self.map.update(tx, key, |it| *it = Some(value))?,
                Action::Remove(key) if step % 2 == 0 => _ = self.map.remove(tx, &key)?,
                Action::Remove(key) => self.map.update(tx, key, |it| *it = None)?,
                Action::Clear => self.map.clear(tx)?,
                Action::Push(value) => self.queue.push(tx, value)?,
                Action::Pop => _ = self.queue.try_pop(tx)?,
                Action::Drain => _ = self.queue.drain(tx)?,
            }
        }
        self.steps.write(tx, step).map(|()| step)
    }

    /// It is called where nothing else runs.
    pub fn contents(&self) -> Model {
        crate::snapshot(|view| Model {
            steps: self.steps.read(view).unwrap(),
            note: self.note.read(view).unwrap(),
            map: self
                .map
                .entries(view)
                .unwrap()
                .into_iter()
                .map(|(key, value)| (*key, *value))
                .collect(),
            queue: self.queue.0.plain.iter(view).copied().collect(),
        })
    }

    /// Gives the number of steps, if the store is as the model is after those, and they are `least` or more.
    pub fn check(&self, least: u64) -> Result<u64, String> {
        let found = self.contents();
        if found.steps < least {
            Err(format!("step {least} was acknowledged, and only {} are left", found.steps))
        } else if found != Model::after(found.steps) {
            Err(format!("{found:?} is not {:?}", Model::after(found.steps)))
        } else {
            Ok(found.steps)
        }
    }
}

/// A moment at which the power may go: the machine's state, and the last step that had been acknowledged.
#[derive(Clone, Default)]
pub struct Moment {
    pub image: Image,
    pub acknowledged: u64,
}

/// A disk that keeps a `Moment` for after each of its operations, and for each acknowledgement.
pub struct Recorder {
    pub disk: SimulatedDisk,
    acknowledged: Arc<AtomicU64>,
    moments: Arc<Mutex<Vec<Moment>>>,
}

impl Recorder {
    pub fn new(Moment { image, acknowledged }: Moment, skipped_site: Option<Site>) -> Self {
        let (disk, acknowledged) =
            (SimulatedDisk::new(image), Arc::new(AtomicU64::new(acknowledged)));
        let moments = Arc::new(Mutex::new(Vec::new()));
        let recorder = Self { disk, acknowledged: acknowledged.clone(), moments: moments.clone() };
        recorder.disk.state().skipped_site = skipped_site;
        recorder.disk.state().watcher = Some(Box::new(move |image| {
            moments
                .lock()
                .unwrap()
                .push(Moment { image: image.clone(), acknowledged: acknowledged.load(SeqCst) });
        }));
        recorder
    }

    pub fn acknowledge(&self, step: u64) {
        self.acknowledged.fetch_max(step, SeqCst);
        let now = self.now();
        self.moments.lock().unwrap().push(now);
    }

    pub fn now(&self) -> Moment {
        let state = self.disk.state();
        Moment { image: state.image.clone(), acknowledged: self.acknowledged.load(SeqCst) }
    }

    /// Also adds to `sites` the syncs that it has met.
    pub fn finish(self, sites: &mut BTreeSet<Site>) -> Vec<Moment> {
        sites.extend(&self.disk.state().sites);
        std::mem::take(&mut self.moments.lock().unwrap())
    }
}
