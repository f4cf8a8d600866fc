//! Prints results as text.

use crate::Report;
use crate::measure::Race;
use crate::plan::Plan;
use crate::targets::Verdict;
use latchless_bench::Work;
use std::io::{Result, Write};

const LEGEND: &str = "\
Mops/s    millions of operations a second; a push with its pop is one operation
spread    interquartile range of the rounds, over the median
vs sem    throughput over that of the same job under `Semaphore::new(1)`
fairness  the slowest thread's operations over the mean: 1 is even, 0 is starved
cpu       processor time over elapsed time: the cores kept busy
aborts    attempts that were thrown away, over all attempts";

pub fn report(out: &mut impl Write, report: &Report) -> Result<()> {
    let millis = report.races.first().map_or(0.0, |race| race.run_millis);
    writeln!(out, "{}", report.machine)?;
    writeln!(
        out,
        "Medians of {} interleaved rounds of {millis:.0} ms. Every run was checked.",
        report.rounds
    )?;
    writeln!(out, "\n{LEGEND}")?;
    report.races.iter().try_for_each(|one| race(out, one))?;
    targets(out, &report.targets)
}

fn race(out: &mut impl Write, race: &Race) -> Result<()> {
    let Race { workload, threads, .. } = race;
    let plural = if *threads == 1 { "" } else { "s" };
    let work = if race.work == Work::None { "no" } else { "some" };
    writeln!(out, "\n{workload}, {threads} thread{plural}, {work} work between operations")?;
    let aborts =
        if race.rows.iter().any(|row| row.abort_rate.is_some()) { "   aborts" } else { "" };
    writeln!(
        out,
        "  contender           progress      Mops/s   spread    vs sem  fairness    cpu{aborts}"
    )?;
    let mut rows: Vec<_> = race.rows.iter().collect();
    rows.sort_by(|a, b| b.median_mops.total_cmp(&a.median_mops));
    rows.iter().try_for_each(|row| {
        let mut note = row.busy_cores.map_or("      -".into(), |cores| format!("{cores:>7.1}"));
        note.extend(row.abort_rate.map(|rate| format!("{:>8.1}%", rate * 100.0)));
        note.extend(row.path.as_ref().map(|path| format!("  ({path})")));
        if row.false_empties > 0 {
            note += &format!("  ({} pops wrongly found it empty)", row.false_empties);
        }
        writeln!(
            out,
            "  {:<20}{:<10}{:>10.3}{:>8.0}%{:>9.2}x{:>10.2}{note}",
            row.contender,
            row.progress,
            row.median_mops,
            // Not a number for a contender that finished nothing.
            (row.spread * 100.0).max(0.0),
            row.vs_semaphore,
            row.fairness,
        )
    })
}

fn targets(out: &mut impl Write, verdicts: &[Verdict]) -> Result<()> {
    if !verdicts.is_empty() {
        writeln!(out, "\nTargets, with no work between operations")?;
        writeln!(out, "  ours                over            threads  measured  target")?;
    }
    verdicts.iter().try_for_each(|Verdict { name, peer, threads, ratio, target, met, .. }| {
        let word = if *met { "met" } else { "MISSED" };
        writeln!(out, "  {name:<20}{peer:<16}{threads:>7}{ratio:>9.2}x{target:>7.1}x  {word}")
    })
}

/// Prints each workload of the plan with its contenders.
pub fn list(out: &mut impl Write, plan: &Plan) -> Result<()> {
    for heats in plan.heats.chunk_by(|a, b| a.entries[0].workload == b.entries[0].workload) {
        let entries = &heats[0].entries;
        writeln!(out, "{}", entries[0].workload)?;
        for entry in entries {
            writeln!(out, "  {:<20}{}", entry.contender, entry.progress.name())?;
        }
    }
    Ok(())
}
