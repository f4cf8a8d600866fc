//! A directory in memory that promises no more than POSIX does.
//!
//! Until it is synced, each write may be lost, torn, or come back as garbage, and each change to a length or a name
//! may be lost, all independently, and so in any order. A failed sync does the same to a file's writes for good,
//! while reads go on showing them, as on Linux.

use crate::durable::Error;
use crate::durable::disk::{Disk, File};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};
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
}

pub type Files = BTreeMap<String, Vec<u8>>;

impl Image {
    pub fn of(files: Files) -> Self {
        let mut image = Self { is_in_parent: true, ..Self::default() };
        for (name, bytes) in files {
            image.names.insert(name, image.inodes.len());
            image.inodes.push(Arc::new(Inode {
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
        Self::of(names.into_iter().map(survivor).collect())
    }

    fn edit(&mut self, inode: usize, edit: Edit) {
        let inode = Arc::make_mut(&mut self.inodes[inode]);
        edit.apply(&mut inode.cached);
        inode.unsynced.push(edit);
    }

    fn relink(&mut self, relink: Relink) {
        relink.apply(&mut self.names);
        self.unsynced_names.push(relink);
    }
}

/// Is shown the image after each operation.
type Watcher = Box<dyn FnMut(&Image) + Send>;

#[derive(Default)]
pub struct State {
    pub image: Image,
    pub watcher: Option<Watcher>,
    /// Operations so far, and the one that is to fail.
    pub operations: u64,
    pub fails_at: Option<u64>,
    pub has_failed: bool,
    #[cfg(unix)]
    pub is_out_of_descriptors: bool,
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
        let state = &mut *self.state();
        let fails = state.fails_at == Some(state.operations);
        let mut rng = Rng::with_seed(state.operations);
        state.operations += 1;
        state.has_failed |= fails;
        let result = f(state, fails.then_some(&mut rng));
        if let Some(watcher) = &mut state.watcher {
            watcher(&state.image);
        }
        if fails {
            Err(Error::io(name, std::io::ErrorKind::StorageFull.into()))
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

    fn read(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>, Error> {
        self.operate(name, |State { image, .. }, _| {
            let bytes = &image.inodes[*image.names.get(name)?].cached;
            Some(bytes[..limit.min(bytes.len() as u64) as usize].to_vec())
        })
    }

    fn create(&self, name: &str) -> Result<Box<dyn File>, Error> {
        #[cfg(unix)]
        if self.state().is_out_of_descriptors {
            return Err(Error::io(name, rustix::io::Errno::MFILE.into()));
        }
        self.change(name, |image| match image.names.get(name) {
            Some(&inode) => image.edit(inode, Edit::SetLen(0)),
            None => {
                image.inodes.push(Arc::default());
                image.relink(Relink(None, Some((name.into(), image.inodes.len() - 1))));
            }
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
        let had_failed = self.state().has_failed;
        let result = self.change(name, |image| image.relink(Relink(Some(name.into()), None)));
        // A store may go on after this one.
        result.inspect_err(|_| self.state().has_failed = had_failed)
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

impl File for SimulatedFile {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        self.disk.operate(&self.name, |state, failure| {
            let len = failure.map_or(bytes.len(), |rng| rng.usize(..=bytes.len()));
            state.image.edit(self.inode, Edit::Write(offset as usize, bytes[..len].to_vec()));
        })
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
