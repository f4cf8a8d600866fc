//! Says which write a stale access has missed.

use crate::place::short;
use crate::record::Row;

/// Puts that before each such row's notes, while all rows still have their places.
pub(super) fn name_missed_writes(rows: &mut [Row], threads: &[String]) {
    for index in 0..rows.len() {
        let Some(mut stale) = rows[index].stale.take() else { continue };
        let write = &rows[stale.missed];
        let step = rows[..=stale.missed].iter().filter(|row| row.is_step).count();
        let who = write.thread.map_or("", |thread| &threads[thread]);
        let what = format!(
            "{who}'s step {step} ({}) at {}",
            write.text,
            write.place.map(short).unwrap_or_default()
        );
        let more = match stale.count {
            1 => String::new(),
            2 => ", and one later write".into(),
            count => format!(", and {} later writes", count - 1),
        };
        let note = match stale.is_write {
            true => format!("stale write: it takes effect before {what}{more}"),
            false => format!("stale load: it misses {what}{more}"),
        };
        stale.notes.insert(0, note);
        rows[index].stale = Some(stale);
    }
}
