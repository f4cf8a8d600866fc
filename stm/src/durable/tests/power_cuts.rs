//! Cuts the power after every operation, and again after every operation of the recovery that follows.

use super::model::{Moment, Recorder, Workload};
use super::simulated_disk::{Image, SimulatedDisk, Site};
use super::{lively, quiet};
use crate::durable::Durability::{self, Buffered, Synced};
use crate::durable::handles::salvage;
use crate::durable::{Error, Options, Store};
use crate::engine::test_turns;
use fastrand::Rng;
use std::collections::BTreeSet;
use std::sync::Arc;

pub struct Trial {
    rng: Rng,
    skipped_site: Option<Site>,
    sites: BTreeSet<Site>,
}

fn text(error: Error) -> String {
    error.to_string()
}

impl Trial {
    pub fn new(seed: u64, skipped_site: Option<Site>) -> Self {
        Self { rng: Rng::with_seed(seed), skipped_site, sites: BTreeSet::new() }
    }

    fn record(
        &mut self,
        from: Moment,
        run: impl FnOnce(&Recorder) -> Result<(), String>,
    ) -> Result<Vec<Moment>, String> {
        let recorder = Recorder::new(from, self.skipped_site);
        run(&recorder)?;
        Ok(recorder.finish(&mut self.sites))
    }

    fn cut(&mut self, moment: &Moment) -> Moment {
        Moment { image: moment.image.after_power_cut(&mut self.rng), ..*moment }
    }

    /// Cuts the power at each moment in so many ways, and checks what is left.
    pub fn survive(&mut self, moments: &[Moment], ways: usize) -> Result<(), String> {
        for moment in moments.iter().flat_map(|moment| std::iter::repeat_n(moment, ways)) {
            let disk = SimulatedDisk::new(self.cut(moment).image);
            Workload::open(&disk, &quiet(Buffered)).map_err(text)?.check(moment.acknowledged)?;
        }
        Ok(())
    }

    /// Recovers from `moment` and commits some more, with the power cut at each point of that.
    pub fn recover_and_survive(&mut self, moment: Moment) -> Result<(), String> {
        let least = moment.acknowledged;
        let moments = self.record(moment, |recorder| {
            let workload = Workload::open(&recorder.disk, &quiet(Synced)).map_err(text)?;
            // What a program has been shown counts as acknowledged.
            recorder.acknowledge(workload.check(least)?);
            recorder.acknowledge(workload.step().map_err(text)?);
            Ok(())
        })?;
        self.survive(&moments, 1)
    }

    /// Three sessions on one thread, with checkpoints. The second opens no name.
    fn life(&mut self, durability: Durability) -> Result<Vec<Moment>, String> {
        self.record(Moment::default(), |recorder| life(recorder, &quiet(durability)).map_err(text))
    }

    /// Crashes twice: first by a power cut or a kill, which keeps the cache, and then during recovery.
    fn crash_twice(&mut self, moments: &[Moment]) -> Result<(), String> {
        for moment in moments {
            let cut = self.cut(moment);
            self.recover_and_survive(cut)?;
            self.recover_and_survive(moment.clone())?;
        }
        Ok(())
    }

    /// Once a restored backup has acknowledged a commit, it is as safe as any store.
    fn restore(&mut self, backup: &Moment) -> Result<(), String> {
        let image = Image::copy_of(backup.image.files());
        let mut moments = self.record(Moment { image, acknowledged: 0 }, |recorder| {
            let workload = Workload::open(&recorder.disk, &quiet(Synced)).map_err(text)?;
            recorder.acknowledge(workload.step().map_err(text)?);
            Ok(())
        })?;
        moments.retain(|moment| moment.acknowledged > 0);
        self.survive(&moments, 3)
    }

    /// A cut during a salvage may leave anything but a store that opens with a part of the data.
    fn salvage(&mut self) -> Result<(), String> {
        let old = SimulatedDisk::default();
        let workload = Workload::open(&old, &quiet(Synced)).unwrap();
        let last = 20;
        while workload.step().unwrap() < last {}
        drop(workload);
        let moments = self.record(Moment::default(), |recorder| {
            salvage::write(salvage::read(&old).unwrap(), &recorder.disk).map_err(text)?;
            recorder.acknowledge(last);
            Ok(())
        })?;
        for moment in moments.iter().flat_map(|moment| std::iter::repeat_n(moment, 20)) {
            let image = self.cut(moment).image;
            let has_manifest = image.files().contains_key("store.manifest");
            if has_manifest || moment.acknowledged > 0 {
                Workload::open(&SimulatedDisk::new(image), &quiet(Buffered))
                    .map_err(text)?
                    .check(last)?;
            }
        }
        Ok(())
    }
}

pub fn life(recorder: &Recorder, options: &Options) -> Result<(), Error> {
    for session in 0..3 {
        if session == 1 {
            Store::open_on(Arc::new(recorder.disk.clone()), options)?.checkpoint()?;
            continue;
        }
        let workload = Workload::open(&recorder.disk, options)?;
        let mut step = 0;
        for turn in 1..=14 {
            step = workload.step()?;
            match (turn, options.durability) {
                (9, _) => workload.store.checkpoint()?,
                (_, Synced) => {}
                (4 | 11, Buffered) => workload.store.flush()?,
                (_, Buffered) => continue,
            }
            recorder.acknowledge(step);
        }
        drop(workload);
        if !recorder.disk.state().has_failed {
            recorder.acknowledge(step);
        }
    }
    Ok(())
}

#[test]
fn every_acknowledged_commit_is_there_and_no_part_of_another() {
    let _turn = test_turns::shared();
    for durability in [Synced, Buffered] {
        let mut trial = Trial::new(1, None);
        let moments = trial.life(durability).unwrap();
        assert_eq!(moments.last().unwrap().acknowledged, 28);
        trial.survive(&moments, 10).unwrap();
    }
}

#[test]
fn a_second_cut_during_recovery_loses_nothing() {
    let _turn = test_turns::shared();
    let mut trial = Trial::new(2, None);
    let moments = trial.life(Buffered).unwrap();
    trial.crash_twice(&moments).unwrap();
}

#[test]
fn checkpoints_that_race_commits_lose_nothing() {
    let _turn = test_turns::shared();
    for (seed, durability) in (0..6).zip([Synced, Buffered].into_iter().cycle()) {
        let mut trial = Trial::new(seed, None);
        let race = |recorder: &Recorder| {
            let workload = Workload::open(&recorder.disk, &lively(durability)).unwrap();
            let commit = || {
                for turn in 0..25 {
                    let step = workload.step().unwrap();
                    if durability == Synced || turn % 8 == 0 && workload.store.flush().is_ok() {
                        recorder.acknowledge(step);
                    }
                }
            };
            std::thread::scope(|s| {
                for _ in 0..3 {
                    s.spawn(commit);
                }
                for _ in 0..3 {
                    workload.store.checkpoint().unwrap();
                    let seen = workload.store.atomically(|tx| workload.steps.read(tx)).unwrap();
                    if durability == Synced {
                        recorder.acknowledge(seen);
                    }
                }
            });
            Ok(())
        };
        let moments = trial.record(Moment::default(), race).unwrap();
        trial.survive(&moments, 2).unwrap();
    }
}

#[test]
fn a_checkpoint_may_hold_commits_whose_records_are_lost() {
    let _turn = test_turns::shared();
    let mut trial = Trial::new(3, None);
    let moments = trial.record(Moment::default(), |recorder| {
        let workload = Workload::open(&recorder.disk, &quiet(Buffered)).unwrap();
        std::thread::scope(|s| {
            // It is then starting its new log, and the steps below fall between that and its snapshot.
            let held = recorder.disk.hold_syncs("manifest.new");
            s.spawn(|| workload.store.checkpoint().unwrap());
            super::eventually(|| recorder.disk.state().waiting_syncs == 1);
            (0..3).for_each(|_| _ = workload.step().unwrap());
            drop(held);
        });
        recorder.acknowledge(3);
        Ok(())
    });
    for moment in moments.unwrap() {
        let cut = trial.cut(&moment);
        trial.recover_and_survive(cut).unwrap();
    }
}

#[test]
fn without_any_one_sync_a_power_cut_loses_data() {
    let _turn = test_turns::shared();
    let run = |trial: &mut Trial| {
        trial.salvage()?;
        let moments = trial.life(Synced)?;
        trial.restore(moments.last().unwrap())?;
        trial.survive(&moments, 10)?;
        trial.crash_twice(&moments)
    };
    let mut honest = Trial::new(4, None);
    run(&mut honest).unwrap();
    assert_eq!(honest.sites.len(), 15, "a sync has come or gone: {:#?}", honest.sites);
    for site in honest.sites {
        assert!(run(&mut Trial::new(4, Some(site))).is_err(), "nothing needs the sync at {site}");
    }
}

/// A step pushes at the back, and mostly pops at the front, so nodes split and merge.
#[test]
fn an_ordered_map_outlives_a_cut_after_every_operation_and_opens_as_either_kind() {
    let _turn = test_turns::shared();
    let open =
        |disk: &SimulatedDisk| Store::open_on(Arc::new(disk.clone()), &quiet(Synced)).unwrap();
    let keys_after = |steps: u64| Vec::from_iter(steps / 2 + 1..=steps);
    let mut trial = Trial::new(1979, None);
    let run = |recorder: &Recorder| {
        let store = open(&recorder.disk);
        let map = store.btree_map::<u64, u64>("map").map_err(text)?;
        for step in 1..=40 {
            let change = |tx: &mut crate::Transaction| {
                map.insert(tx, step, step)?;
                if step % 2 == 0 { map.pop_first(tx) } else { Ok(None) }
            };
            store.atomically(change).map_err(text)?;
            recorder.acknowledge(step);
            if step % 15 == 0 {
                store.checkpoint().map_err(text)?;
            }
        }
        Ok(())
    };
    for (index, moment) in trial.record(Moment::default(), run).unwrap().iter().enumerate() {
        let store = open(&SimulatedDisk::new(trial.cut(moment).image));
        let keys = |entries: Vec<(&u64, &u64)>| Vec::from_iter(entries.into_iter().map(|it| *it.0));
        let found = if index % 2 == 0 {
            let map = store.btree_map("map").unwrap();
            crate::atomically(|tx| map.entries(tx).map(keys))
        } else {
            let map = store.map("map").unwrap();
            Vec::from_iter(BTreeSet::from_iter(crate::atomically(|tx| map.entries(tx).map(keys))))
        };
        let steps = found.last().copied().unwrap_or(0);
        assert!(steps >= moment.acknowledged && found == keys_after(steps), "{found:?}");
    }
}
