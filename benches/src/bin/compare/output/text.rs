//! What goes to the terminal.

use super::{Parts, summary, tables};
use crate::report::Report;
use std::io::{Result, Write};

/// The answer comes after the tables, since a terminal shows the end of a long output.
pub fn print(out: &mut impl Write, report: &Report, parts: Parts) -> Result<()> {
    writeln!(out, "{}\n{}", report.machine, report.method())?;
    if parts.tables {
        writeln!(out, "\n{}", tables::LEGEND)?;
        for race in &report.races {
            tables::race(out, race)?;
        }
        tables::footprints(out, &report.footprints)?;
    }
    // The targets run only some contenders, so a summary could miss the best.
    if parts.targets {
        tables::targets(out, &report.targets)?;
    } else {
        summary::print(out, report)?;
    }
    if !parts.tables {
        writeln!(
            out,
            "\n--full shows every contender, with latency and memory. Naming a workload does too, in longer runs."
        )?;
    }
    Ok(())
}

/// Over a thousand sets of made-up results, so that the longest tables and advice come up.
#[test]
fn a_quick_run_fits_in_eighty_lines_whatever_it_measures() {
    use crate::catalogue::{HEADLINES, is_not_elided};
    use crate::results::Row;
    use crate::results::made_up::{race, row};
    use std::hash::BuildHasher;

    let entries = latchless_bench::entries();
    for seed in 0..1_000 {
        let mut races = Vec::new();
        for (workload, threads) in
            HEADLINES.into_iter().flat_map(|it| [(it, 1), (it, 2), (it, 512)])
        {
            let field = entries.iter().filter(|entry| entry.workload == workload);
            let rows = field.map(|entry| {
                let random = rustc_hash::FxBuildHasher.hash_one((seed, entry.contender, threads));
                let mops = 1.5f64.powi((random >> 20) as i32 & 15);
                Row {
                    is_not_elided: is_not_elided(entry.contender),
                    ..row(entry.contender, entry.progress.name(), mops)
                }
            });
            races.push(race(workload, threads, rows.collect()));
        }
        let mut text = Vec::new();
        print(&mut text, &Report::of(races), Parts { tables: false, targets: false }).unwrap();
        let text = String::from_utf8(text).unwrap();
        assert!(text.lines().count() <= 80, "{text}");
    }
}
