//! A directory in memory that promises no more than POSIX does.
//!
//! Until it is synced, each write may be lost, torn, or come back as garbage, and each change to a length or a name
//! may be lost, all independently, and so in any order. A failed sync does the same to a file's writes for good,
//! while reads go on showing them, as on Linux.

use crate::durable::Error;
use crate::durable::disk::{Disk, File, Source};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::panic::Location;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};

/// The line of the store that asks for a sync.
pub type Site = &'static Location<'static>;

#[derive(Clone)]
enum Edit {
    Write(usize, Vec<u8>),
    SetLen(usize),
}

impl Edit {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Write(offset, bytes) => {
                file.resize(file.len().max(offset + bytes.len()), 0);
                file[*offset..][..bytes.len()].copy_from_slice(bytes);
            }
            Self::SetLen(len) => file.resize(*len, 0),
        }
    }

    fn apply_badly(&self, file: &mut Vec<u8>, rng: &mut Rng) {
        match (self, rng.u8(..6)) {
            (_, 0 | 1) => {}
            (Self::Write(offset, bytes), 2) => {
                let piece = rng.usize(1..=bytes.len().max(1));
                for (index, piece_bytes) in bytes.chunks(piece).enumerate() {
                    if rng.bool() {
                        Self::Write(offset + index * piece, piece_bytes.to_vec()).apply(file);
                    }
                }
            }
            (Self::Write(offset, bytes), 3) => {
                Self::Write(*offset, bytes.iter().map(|_| rng.u8(..)).collect()).apply(file);
            }
            _ => self.apply(file),
        }
    }
}

#[derive(Clone, Default)]
struct Inode {
    cached: Vec<u8>,
    synced: Vec<u8>,
    unsynced: Vec<Edit>,
    /// Where the last write ends. The zeros after that are a hole, and take no room.
    written: usize,
}

/// One step that takes a name away, gives one to an inode, or as a rename does both.
#[derive(Clone)]
struct Relink(Option<String>, Option<(String, usize)>);

impl Relink {
    fn apply(&self, names: &mut BTreeMap<String, usize>) {
        if let Some(old) = &self.0 {
            names.remove(old);
        }
        names.extend(self.1.clone());
    }
}

/// All that a machine knows of the directory, on its disk and in its cache.
#[derive(Clone, Default)]
pub struct Image {
    inodes: Vec<Arc<Inode>>,
    names: BTreeMap<String, usize>,
    synced_names: BTreeMap<String, usize>,
    unsynced_names: Vec<Relink>,
    is_in_parent: bool,
    pub reserved: u64,
    /// Counts writes, syncs and changes to names.
    changes: u64,
}

pub type Files = BTreeMap<String, Vec<u8>>;

impl Image {
    pub fn of(files: Files) -> Self {
        let mut image = Self { is_in_parent: true, ..Self::default() };
        for (name, bytes) in files {
            image.names.insert(name, image.inodes.len());
            image.inodes.push(Arc::new(Inode {
                written: bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1),
                cached: bytes.clone(),
                synced: bytes,
                unsynced: Vec::new(),
            }));
        }
        Self { synced_names: image.names.clone(), ..image }
    }

    /// As `cp` leaves them: with nothing synced.
    pub fn copy_of(files: Files) -> Self {
        let mut image = Self::default();
        for (inode, (name, bytes)) in files.into_iter().enumerate() {
            image.inodes.push(Arc::default());
            image.relink(Relink(None, Some((name, inode))));
            image.edit(inode, Edit::Write(0, bytes));
        }
        image
    }

    pub fn files(&self) -> Files {
        self.names
            .iter()
            .map(|(name, inode)| (name.clone(), self.inodes[*inode].cached.clone()))
            .collect()
    }

    pub fn after_power_cut(&self, rng: &mut Rng) -> Self {
        let mut names = self.synced_names.clone();
        for relink in self.unsynced_names.iter().filter(|_| rng.bool()) {
            relink.apply(&mut names);
        }
        if !self.is_in_parent && rng.bool() {
            return Self::default();
        }
        let survivor = |(name, inode): (String, usize)| {
            let Inode { synced, unsynced, .. } = &*self.inodes[inode];
            let mut bytes = synced.clone();
            unsynced.iter().for_each(|edit| edit.apply_badly(&mut bytes, rng));
            (name, bytes)
        };
        Self { reserved: self.reserved, ..Self::of(names.into_iter().map(survivor).collect()) }
    }

    /// How many bytes of the disk are taken.
    pub fn used(&self) -> u64 {
        self.reserved
            + self.names.values().map(|inode| self.inodes[*inode].written as u64).sum::<u64>()
    }

    fn edit(&mut self, inode: usize, edit: Edit) {
        self.changes += 1;
        let inode = Arc::make_mut(&mut self.inodes[inode]);
        edit.apply(&mut inode.cached);
        inode.written = match &edit {
            Edit::Write(offset, bytes) => inode.written.max(offset + bytes.len()),
            Edit::SetLen(len) => inode.written.min(*len),
        };
        inode.unsynced.push(edit);
    }

    fn relink(&mut self, relink: Relink) {
        self.changes += 1;
        relink.apply(&mut self.names);
        self.unsynced_names.push(relink);
    }
}

/// Is shown the image after each operation that changes it.
type Watcher = Box<dyn FnMut(&Image) + Send>;

#[derive(Default)]
pub struct State {
    pub image: Image,
    pub watcher: Option<Watcher>,
    /// Operations so far, and the one that is to fail.
    pub operations: u64,
    pub fails_at: Option<u64>,
    pub has_failed: bool,
    /// What is to happen just before the operation with this number.
    pub interlude: Option<(u64, Box<dyn FnOnce() + Send>)>,
    pub is_out_of_descriptors: bool,
    /// How many bytes the disk has, if it can get full.
    pub capacity: Option<u64>,
    /// What a sync has failed on: an inode, or the directory.
    failed_sync: Option<Option<usize>>,
    pub has_retried_sync: bool,
    /// A sync that is to do nothing.
    pub skipped_site: Option<Site>,
    pub sites: BTreeSet<Site>,
    /// While this is set, a sync of a file whose name ends with it waits.
    held: Option<&'static str>,
    pub waiting_syncs: usize,
    pub file_syncs: usize,
}

impl State {
    fn free(&self) -> u64 {
        self.capacity.map_or(u64::MAX, |capacity| capacity.saturating_sub(self.image.used()))
    }
}

fn full(name: &str) -> Error {
    Error::io(name, io::ErrorKind::StorageFull.into())
}

#[derive(Clone, Default)]
pub struct SimulatedDisk(Arc<(Mutex<State>, Condvar)>);

impl SimulatedDisk {
    pub fn new(image: Image) -> Self {
        let disk = Self::default();
        disk.state().image = image;
        disk
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.0.lock().unwrap()
    }

    pub fn image(&self) -> Image {
        self.state().image.clone()
    }

    /// Makes syncs of these files wait, until the guard is dropped.
    pub fn hold_syncs(&self, suffix: &'static str) -> Held<'_> {
        self.state().held = Some(suffix);
        Held(self)
    }

    /// Runs one operation. `f` is told if it is to fail, and may do a part of its work all the same.
    fn operate<T>(
        &self,
        name: &str,
        f: impl FnOnce(&mut State, Option<&mut Rng>) -> T,
    ) -> Result<T, Error> {
        let mut state = self.state();
        let operations = state.operations;
        if let Some((_, interlude)) = state.interlude.take_if(|it| it.0 == operations) {
            drop(state);
            interlude();
            state = self.state();
        }
        let state = &mut *state;
        let changes = state.image.changes;
        let fails = state.fails_at == Some(state.operations);
        let mut rng = Rng::with_seed(state.operations);
        state.operations += 1;
        state.has_failed |= fails;
        let result = f(state, fails.then_some(&mut rng));
        if let Some(watcher) = state.watcher.as_mut().filter(|_| state.image.changes != changes) {
            watcher(&state.image);
        }
        if fails {
            Err(Error::io(name, io::Error::other("a simulated failure")))
        } else {
            Ok(result)
        }
    }

    /// `operate`, for what happens whole or not at all. If it fails, it may be either.
    fn change(&self, name: &str, f: impl FnOnce(&mut Image)) -> Result<(), Error> {
        self.operate(name, |state, failure| {
            if failure.is_none_or(Rng::bool) {
                f(&mut state.image);
            }
        })
    }

    fn sync(
        &self,
        site: Site,
        inode: Option<usize>,
        f: impl FnOnce(&mut Image, Option<&mut Rng>),
    ) -> Result<(), Error> {
        self.operate("a sync", |state, failure| {
            state.sites.insert(site);
            state.image.changes += 1;
            state.has_retried_sync |= state.failed_sync == Some(inode);
            if failure.is_some() {
                state.failed_sync = Some(inode);
            }
            if state.skipped_site != Some(site) {
                f(&mut state.image, failure);
            }
        })
    }

    fn file(&self, name: &str) -> Box<dyn File> {
        Box::new(SimulatedFile {
            disk: self.clone(),
            name: name.into(),
            inode: self.state().image.names[name],
        })
    }
}

pub struct Held<'a>(&'a SimulatedDisk);

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.0.state().held = None;
        self.0.0.1.notify_all();
    }
}

impl Disk for SimulatedDisk {
    fn path(&self) -> &Path {
        Path::new("")
    }

    fn list(&self) -> Result<Vec<String>, Error> {
        self.operate("the list", |state, _| state.image.names.keys().cloned().collect())
    }

    fn source(&self, name: &str) -> Result<Option<Box<dyn Source>>, Error> {
        self.operate(name, |State { image, .. }, _| {
            let inode = *image.names.get(name)?;
            let file = SimulatedFile { disk: self.clone(), name: name.into(), inode };
            Some(Box::new((file, image.inodes[inode].cached.len() as u64)) as _)
        })
    }

    fn mode(&self) -> Option<u32> {
        None
    }

    fn claim(&self) -> Result<(), Error> {
        Ok(())
    }

    /// As on Windows, files have no mode.
    fn set_mode(&self, _: &str, _: u32) -> Result<(), Error> {
        Ok(())
    }

    fn reserved(&self) -> u64 {
        self.state().image.reserved
    }

    fn set_reserve(&self, len: u64) -> Result<(), Error> {
        let mut state = self.state();
        let most = state.image.reserved.saturating_add(state.free());
        state.image.reserved = len.min(most);
        if len > most { Err(full("the reserve")) } else { Ok(()) }
    }

    fn create(&self, name: &str) -> Result<Box<dyn File>, Error> {
        if self.state().is_out_of_descriptors {
            return Err(Error::io(name, io::Error::other("too many open files")));
        }
        self.change(name, |image| {
            image.inodes.push(Arc::default());
            image.relink(Relink(None, Some((name.into(), image.inodes.len() - 1))));
        })?;
        Ok(self.file(name))
    }

    fn open(&self, name: &str) -> Result<Box<dyn File>, Error> {
        self.change(name, |_| {})?;
        Ok(self.file(name))
    }

    fn rename(&self, from: &str, to: &str) -> Result<(), Error> {
        self.change(to, |image| {
            image.relink(Relink(Some(from.into()), Some((to.into(), image.names[from]))))
        })
    }

    fn remove(&self, name: &str) -> Result<(), Error> {
        self.change(name, |image| image.relink(Relink(Some(name.into()), None)))
    }

    fn sync_names(&self) -> Result<(), Error> {
        self.sync(Location::caller(), None, |image, failure| {
            if failure.is_none() {
                image.synced_names = image.names.clone();
                image.unsynced_names.clear();
            }
        })
    }

    fn sync_parents(&self) -> Result<(), Error> {
        self.sync(Location::caller(), None, |image, failure| {
            image.is_in_parent |= failure.is_none()
        })
    }
}

struct SimulatedFile {
    disk: SimulatedDisk,
    name: String,
    inode: usize,
}

/// With its length when it was opened.
impl Source for (SimulatedFile, u64) {
    fn len(&self) -> u64 {
        self.1
    }

    fn read_at(&self, offset: u64, len: u64, into: &mut Vec<u8>) -> Result<(), Error> {
        self.0.disk.operate(&self.0.name, |state, _| {
            let rest =
                state.image.inodes[self.0.inode].cached.get(offset as usize..).unwrap_or(&[]);
            *into = Vec::with_capacity(len as usize);
            into.extend(&rest[..rest.len().min(len as usize)]);
        })
    }

    fn has_other_names(&self) -> bool {
        false
    }

    fn try_sync(&self) {
        let mut state = self.0.disk.state();
        let Inode { synced, unsynced, .. } = Arc::make_mut(&mut state.image.inodes[self.0.inode]);
        unsynced.drain(..).for_each(|edit| edit.apply(synced));
    }
}

impl File for SimulatedFile {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        let fits = self.disk.operate(&self.name, |state, failure| {
            let end = state.free().saturating_add(state.image.inodes[self.inode].written as u64);
            let len = failure.map_or(bytes.len(), |rng| rng.usize(..=bytes.len()));
            let len = (len as u64).min(end.saturating_sub(offset)) as usize;
            state.image.edit(self.inode, Edit::Write(offset as usize, bytes[..len].to_vec()));
            len == bytes.len()
        })?;
        if fits { Ok(()) } else { Err(full(&self.name)) }
    }

    fn set_len(&mut self, len: u64) -> Result<(), Error> {
        self.disk.change(&self.name, |image| image.edit(self.inode, Edit::SetLen(len as usize)))
    }

    fn sync(&mut self) -> Result<(), Error> {
        let mut state = self.disk.state();
        state.waiting_syncs += 1;
        while state.held.is_some_and(|suffix| self.name.ends_with(suffix)) {
            state = self.disk.0.1.wait(state).unwrap();
        }
        state.waiting_syncs -= 1;
        state.file_syncs += 1;
        drop(state);
        // So that other threads commit during a sync, as they do during a real one.
        std::thread::yield_now();
        self.disk.sync(Location::caller(), Some(self.inode), |image, mut failure| {
            let Inode { synced, unsynced, .. } = Arc::make_mut(&mut image.inodes[self.inode]);
            for edit in unsynced.drain(..) {
                match &mut failure {
                    Some(rng) => edit.apply_badly(synced, rng),
                    None => edit.apply(synced),
                }
            }
        })
    }
}
