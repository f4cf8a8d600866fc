//! Files that have changed since they were synced: by a byte, by their length, or for other files.

use super::largest_block;
use super::model::{Model, Workload};
use super::quiet;
use super::simulated_disk::{Files, Image, SimulatedDisk};
use crate::durable::Durability::{Buffered, Synced};
use crate::durable::disk::{Disk, MANIFEST};
use crate::durable::format::codec;
use crate::durable::format::header::{self, FileKind, Header};
use crate::durable::format::scan::Scan;
use crate::durable::format::{change, frame, parse_file_name};
use crate::durable::handles::inspect;
use crate::durable::handles::salvage;
use crate::durable::{Error, Salvage};
use crate::engine::test_turns;
use fastrand::Rng;
use std::path::Path;

const STEPS: u64 = 30;
/// The commits that make the workload's names.
const NAMES: u64 = 4;
const LOG: &str = "store.000002.log";
const CHECKPOINT: &str = "store.000002.checkpoint";

/// One store's files: after each step, as a kill would leave them, and last after it has closed.
fn history() -> Vec<Files> {
    let (disk, mut history) = (SimulatedDisk::default(), Vec::new());
    let workload = Workload::open(&disk, &quiet(Synced)).unwrap();
    while history.len() < STEPS as usize {
        if workload.step().unwrap() == 20 {
            workload.store.checkpoint().unwrap();
        }
        history.push(disk.image().files());
    }
    drop(workload);
    history.push(disk.image().files());
    assert!(history[STEPS as usize].keys().eq([CHECKPOINT, LOG, MANIFEST]));
    history
}

fn killed_and_closed() -> [Files; 2] {
    history().split_off(STEPS as usize - 1).try_into().unwrap()
}

fn edited(files: &Files, name: &str, edit: impl FnOnce(&mut Vec<u8>)) -> Files {
    let mut files = files.clone();
    edit(files.get_mut(name).unwrap());
    files
}

/// Gives the steps that the store has, or its error. A store that does not open must be left as it was.
fn open(files: &Files) -> Result<u64, Error> {
    let disk = SimulatedDisk::new(Image::of(files.clone()));
    let opened = Workload::open(&disk, &quiet(Buffered));
    assert!(opened.is_ok() || disk.image().files() == *files);
    opened.map(|workload| workload.check(0).unwrap())
}

/// Gives the offset in the error, which must name the file.
#[track_caller]
fn damaged_at(files: &Files, name: &str) -> u64 {
    match open(files) {
        Err(Error::Damaged { file, offset, .. }) if file == Path::new(name) => offset,
        other => panic!("{name} is damaged, and opening gave {other:?}"),
    }
}

fn salvaged(files: &Files) -> Result<(Salvage, SimulatedDisk), Error> {
    let (old, new) = (SimulatedDisk::new(Image::of(files.clone())), SimulatedDisk::default());
    let report = salvage::write(salvage::read(&old)?, &new)?;
    assert!(old.image().files() == *files);
    Ok((report, new))
}

/// Salvages, and checks that the report is true of the new store.
fn salvage_and_check(files: &Files) -> Salvage {
    let (report, new) = salvaged(files).unwrap();
    let found = Workload::open(&new, &quiet(Buffered)).unwrap().contents();
    let model = Model::after(report.last_kept.saturating_sub(NAMES));
    let is_whole = |name: &str| !report.incomplete.iter().any(|it| it == name);
    let is_exempt = |name, is_empty: bool| !is_whole(name) || report.may_lack_names && is_empty;
    assert!(found.steps == model.steps || is_exempt("steps", found.steps == 0), "{report}");
    assert!(found.note == model.note || is_exempt("note", found.note.is_empty()), "{report}");
    assert!(found.map == model.map || is_exempt("map", found.map.is_empty()), "{report}");
    assert!(found.queue == model.queue || is_exempt("queue", found.queue.is_empty()), "{report}");
    assert!(found.map.iter().all(|(key, value)| model.map.get(key) == Some(value)), "{report}");
    report
}

#[test]
fn any_changed_byte_is_found_and_placed() {
    let _turn = test_turns::shared();
    for (files, is_closed) in killed_and_closed().iter().zip([false, true]) {
        for (name, bytes) in files {
            let frames: Vec<_> = frames(name, bytes).iter().map(|it| it.0).collect();
            // Nothing vouches for a killed store's last mark, and nothing needs it.
            let vouched =
                if name == LOG && !is_closed { *frames.last().unwrap() } else { bytes.len() };
            for at in 0..bytes.len() {
                let files = edited(files, name, |bytes| bytes[at] ^= 1 << (at % 8));
                if at >= vouched {
                    assert_eq!(open(&files).unwrap(), STEPS);
                } else {
                    let frame = frames.iter().rfind(|start| **start <= at);
                    assert_eq!(damaged_at(&files, name), *frame.unwrap_or(&0) as u64);
                }
            }
        }
    }
}

#[test]
fn a_file_that_is_cut_short_or_zeroed_or_gone_is_damage() {
    let _turn = test_turns::shared();
    let [killed, closed] = killed_and_closed();
    for files in [&killed, &closed] {
        for (name, bytes) in files {
            for len in 0..bytes.len() {
                damaged_at(&edited(files, name, |bytes| bytes.truncate(len)), name);
            }
            let mut files = files.clone();
            files.remove(name);
            damaged_at(&files, name);
        }
    }
    for from in 0..closed[LOG].len() {
        damaged_at(&edited(&closed, LOG, |bytes| bytes[from..].fill(0)), LOG);
    }
}

#[test]
fn a_file_from_another_store_or_another_time_is_never_a_shorter_history() {
    let _turn = test_turns::shared();
    let (history, [_, other]) = (history(), killed_and_closed());
    let closed = history.last().unwrap();
    for name in [LOG, CHECKPOINT] {
        damaged_at(&edited(closed, name, |bytes| bytes.clone_from(&other[name])), name);
    }
    damaged_at(&edited(closed, MANIFEST, |bytes| bytes.clone_from(&other[MANIFEST])), CHECKPOINT);
    damaged_at(&edited(closed, LOG, |bytes| bytes.clone_from(&closed[CHECKPOINT])), LOG);
    for earlier in &history[..STEPS as usize - 1] {
        if let Some(log) = earlier.get(LOG) {
            damaged_at(&edited(closed, LOG, |bytes| bytes.clone_from(log)), LOG);
        }
        // Also with the files that it lists, which a newer manifest had let go.
        let mut mixed = earlier.clone();
        mixed.extend(history[STEPS as usize - 1].clone());
        mixed.insert(MANIFEST.into(), earlier[MANIFEST].clone());
        assert!(matches!(open(&mixed), Ok(STEPS) | Err(Error::Damaged { .. })));
        assert_eq!(salvage_and_check(&mixed).last_kept, NAMES + STEPS);
    }
}

#[test]
fn an_older_record_beyond_the_end_is_not_redone() {
    let _turn = test_turns::shared();
    for files in killed_and_closed() {
        let (log, frames) = (&files[LOG], frames(LOG, &files[LOG]));
        let end = frames.last().unwrap().1;
        for (start, _) in frames {
            let files =
                edited(&files, LOG, |bytes| _ = bytes.splice(end..end, log[start..end].to_vec()));
            assert_eq!(open(&files).unwrap(), STEPS);
        }
    }
}

#[test]
fn a_discarded_record_does_not_come_back_behind_a_new_one() {
    let _turn = test_turns::shared();
    let disk = SimulatedDisk::default();
    let workload = Workload::open(&disk, &quiet(Buffered)).unwrap();
    (0..3).for_each(|_| _ = workload.step().unwrap());
    workload.store.flush().unwrap();
    // As if the sync had not ended: no mark, and the second step torn.
    let log = "store.000001.log";
    let files = edited(&disk.image().files(), log, |bytes| {
        let [.., second, _, mark] = frames(log, bytes)[..] else { unreachable!() };
        bytes[mark.0..].fill(0);
        bytes[second.0] ^= 1;
    });
    let disk = SimulatedDisk::new(Image::of(files));
    assert!(inspect::inspect(&disk).unwrap().discarded > 0);
    let workload = Workload::open(&disk, &quiet(Synced)).unwrap();
    assert_eq!(workload.step().unwrap(), 2);
    assert_eq!(open(&disk.image().files()).unwrap(), 2);
}

#[test]
fn salvage_keeps_all_before_the_damage_and_tells_the_truth() {
    let _turn = test_turns::shared();
    let [killed, closed] = killed_and_closed();
    assert!(salvage_and_check(&killed).damage.is_empty());
    let records = inspect::inspect(&SimulatedDisk::new(Image::of(closed.clone()))).unwrap().records;
    for (name, bytes) in &closed {
        for at in 0..bytes.len() {
            let report = salvage_and_check(&edited(&closed, name, |bytes| bytes[at] ^= 0x40));
            let hit = records.iter().find(|it| name == LOG && it.bytes.contains(&(at as u64)));
            assert_eq!(report.last_kept, hit.map_or(NAMES + STEPS, |record| record.number - 1));
            assert_eq!(report.last_kept + report.lost_commits, NAMES + STEPS);
            assert_eq!(report.stale.contains(&"steps".into()), report.lost_commits > 1);
            assert!(
                !report.damage.is_empty()
                    && report.incomplete.len() <= usize::from(name == CHECKPOINT)
            );

            let report = salvage_and_check(&edited(&closed, name, |bytes| bytes.truncate(at)));
            assert_eq!(report.last_kept + report.lost_commits, NAMES + STEPS);
        }
        let mut files = closed.clone();
        files.remove(name);
        assert_eq!(salvage_and_check(&files).may_lack_names, name == CHECKPOINT);
    }
}

#[test]
fn salvage_tells_of_each_damaged_file_and_needs_no_list_of_names() {
    let _turn = test_turns::shared();
    let [_, closed] = killed_and_closed();
    for name in [CHECKPOINT, LOG] {
        let mut files = edited(&closed, name, |bytes| bytes[3] ^= 1);
        files.remove(MANIFEST);
        assert!(salvage_and_check(&files).to_string().contains(name));
    }
    // All up to the first frame with an entry of the map, which has more than one.
    let (disk, options) = (SimulatedDisk::default(), quiet(Buffered));
    let workload = Workload::open(&disk, &options).unwrap();
    while workload.contents().map.len() < 10 {
        workload.step().unwrap();
    }
    workload.store.checkpoint().unwrap();
    let closed = disk.image().files();
    let bytes = &closed[CHECKPOINT];
    let has_entry = |frame: &&(usize, usize)| {
        change::parse(&bytes[frame.0 + frame::EMPTY..frame.1])
            .flatten()
            .any(|it| matches!(it.change, change::Change::Insert(..)))
    };
    let end = frames(CHECKPOINT, bytes).iter().find(has_entry).unwrap().1;
    let report = salvage_and_check(&edited(&closed, CHECKPOINT, |bytes| bytes[..end].fill(0)));
    assert!(report.may_lack_names && report.incomplete == ["map"], "{report}");
}

/// Where each valid frame starts and ends.
fn frames(name: &str, bytes: &[u8]) -> Vec<(usize, usize)> {
    let frames = read_frames(name, bytes).into_iter();
    frames.map(|(start, _, payload)| (start, start + frame::EMPTY + payload.len())).collect()
}

/// The start, the number and the payload of each.
fn read_frames(name: &str, bytes: &[u8]) -> Vec<(usize, u64, Vec<u8>)> {
    let disk = SimulatedDisk::new(Image::of([(name.into(), bytes.into())].into()));
    let file = disk.source(name).unwrap().unwrap();
    let mut scan = Scan::new(&*file, header_of(name, bytes), header::LEN as u64, u64::MAX).unwrap();
    let next =
        || scan.next().unwrap().map(|it| (it.start as usize, it.number, it.payload.to_vec()));
    std::iter::from_fn(next).collect()
}

fn header_of(name: &str, bytes: &[u8]) -> Header {
    Header::read(bytes, parse_file_name(name).map_or(FileKind::Manifest, |it| it.0)).ok().unwrap()
}

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.usize(..=bytes.len());
    let end = bytes.len().min(at + rng.usize(1..12));
    match rng.u8(..6) {
        0 => bytes[at..end].fill(0xff),
        1 => bytes[at..end].fill(0),
        2 => _ = bytes.drain(at..end),
        3 => _ = bytes.splice(at..at, bytes[rng.usize(..=at)..at].to_vec()),
        4 => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte = rng.u8(..10)),
        _ => rng.fill(&mut bytes[at..end]),
    }
}

/// Changes one frame's payload or number, and gives the file valid checksums again.
fn mutate_and_reseal(name: &str, bytes: &mut Vec<u8>, rng: &mut Rng) {
    let (salt, frames) = (header_of(name, bytes).salt, read_frames(name, bytes));
    let victim = rng.usize(..frames.len());
    bytes.truncate(header::LEN);
    for (index, (_, mut number, mut payload)) in frames.into_iter().enumerate() {
        let len = payload.len();
        if index == victim && rng.u8(..8) == 0 {
            number = rng.u64(..2 * STEPS);
        } else if index == victim {
            mutate(&mut payload, rng);
            if rng.bool() {
                payload.resize(len, 0);
            }
        }
        frame::push(bytes, number, &payload);
    }
    frame::seal(&mut bytes[header::LEN..], salt, header::LEN as u64);
}

#[test]
fn mutated_files_give_an_error_or_the_whole_store() {
    let _turn = test_turns::shared();
    let ([_, closed], mut rng) = (killed_and_closed(), Rng::with_seed(6));
    for _ in 0..3_000 {
        let name = rng.choice(closed.keys()).unwrap();
        let files =
            edited(&closed, name, |bytes| (0..rng.u8(1..4)).for_each(|_| mutate(bytes, &mut rng)));
        assert!(matches!(
            open(&files),
            Ok(STEPS) | Err(Error::Damaged { .. } | Error::NewerFormat { .. })
        ));
        salvage_and_check(&files);
    }
    assert!(largest_block::of_this_thread() < 1 << 20);
}

#[test]
fn a_length_is_not_believed() {
    let _turn = test_turns::shared();
    let [_, closed] = killed_and_closed();
    for (name, bytes) in &closed {
        for (start, _) in frames(name, bytes) {
            damaged_at(
                &edited(&closed, name, |bytes| bytes[start + 4..start + 8].fill(0xff)),
                name,
            );
        }
    }
    // A `Set` of 8 TiB, and MessagePack for an array, a map and a string of 4 G.
    let terabytes = [2, 0, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 2];
    assert!(change::parse_first(&terabytes).is_none());
    let huge = |marker| [marker, 0xff, 0xff, 0xff, 0xff, 0];
    assert!(
        codec::get::<Vec<u64>>(&huge(0xdd)).is_err() && codec::get::<String>(&huge(0xdb)).is_err()
    );
    assert!(codec::get::<std::collections::HashMap<u8, u8>>(&huge(0xdf)).is_err());
    assert!(largest_block::of_this_thread() < 4 << 20);
}

#[test]
fn a_value_that_is_nested_without_end_does_not_overflow_the_stack() {
    #[derive(serde::Deserialize)]
    enum Chain {
        A(#[allow(dead_code)] Box<Chain>),
    }

    assert!(codec::get::<Chain>(&[0x81, 0xa1, b'A'].repeat(1_000_000)).is_err());
}

/// These get past the checksums, and so may hold other data. They must only not panic or hang.
#[test]
fn mutated_frames_with_valid_checksums_do_no_harm() {
    let _turn = test_turns::shared();
    let ([_, closed], mut rng) = (killed_and_closed(), Rng::with_seed(7));
    let (mut opened, mut damaged, mut mistyped) = (0, 0, 0);
    for _ in 0..6_000 {
        let name = rng.choice(closed.keys()).unwrap();
        let files = edited(&closed, name, |bytes| mutate_and_reseal(name, bytes, &mut rng));
        let disk = SimulatedDisk::new(Image::of(files.clone()));
        _ = inspect::inspect(&disk);
        match Workload::open(&disk, &quiet(Buffered)) {
            Ok(workload) => opened += u32::from(workload.store.checkpoint().is_ok()),
            Err(Error::Damaged { .. }) => damaged += 1,
            Err(Error::WrongType { .. }) => mistyped += 1,
            Err(other) => panic!("{other}"),
        }
        inspect::inspect(&salvaged(&files).unwrap().1).unwrap();
    }
    assert!(largest_block::of_this_thread() < 1 << 20);
    assert!(opened > 0 && damaged > 0 && mistyped > 0, "{opened}, {damaged}, {mistyped}");
}
