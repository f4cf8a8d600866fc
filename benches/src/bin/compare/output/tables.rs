//! Every figure, as text.

use crate::footprint::{Footprint, TRAFFIC};
use crate::plan::Plan;
use crate::results::{Race, Row};
use crate::targets::Verdict;
use std::io::{Result, Write};

pub const LEGEND: &str = "\
Mops/s    millions of operations a second; a push with its pop is one operation
spread    interquartile range of the rounds, over the median
vs sem    throughput over that of the same job under `Semaphore::new(1)`
fair      the slowest thread's operations over the mean: 1 is even, 0 is starved
cpu       processor time over elapsed time: the cores kept busy
peak      growth of resident memory, thread stacks included
p50..max  time of one operation, with its work and a reading of the clock, in a run of its own
retries   the most times that one operation of that run lost a race, looked again, slept or helped
aborts    attempts that were thrown away, over all attempts";

pub fn race(out: &mut impl Write, race: &Race) -> Result<()> {
    let aborts = if race.rows.iter().any(|row| row.abort_rate.is_some()) { " aborts" } else { "" };
    let has_retries = race.rows.iter().any(|row| row.most_retries.is_some());
    let retries = if has_retries { " retries" } else { "" };
    writeln!(out, "\n{}, {}", race.workload, race.conditions())?;
    writeln!(
        out,
        "  contender           progress     Mops/s spread  vs sem  fair  cpu   peak    p50    p99  p99.9    max{retries}{aborts}"
    )?;
    let mut rows: Vec<_> = race.rows.iter().collect();
    rows.sort_by(|a, b| b.median_mops.total_cmp(&a.median_mops));
    for row in &rows {
        let Row { contender, progress, median_mops, vs_semaphore, fairness, .. } = row;
        // Not a number for a contender that finished nothing.
        let spread = (row.spread * 100.0).max(0.0);
        let cpu = row.busy_cores.map_or("-".into(), |cores| format!("{cores:.1}"));
        write!(
            out,
            "  {contender:<20}{progress:<10}{median_mops:>9.3}{spread:>6.0}%{vs_semaphore:>7.2}x{fairness:>6.2}{cpu:>5}{:>7}",
            bytes(row.peak_bytes)
        )?;
        let times = row
            .latency
            .map_or(["-"; 4].map(String::from), |it| [it.p50, it.p99, it.p999, it.max].map(time));
        times.iter().try_for_each(|time| write!(out, "{time:>7}"))?;
        if has_retries {
            write!(out, "{:>8}", row.most_retries.map_or("-".into(), |most| most.to_string()))?;
        }
        row.abort_rate.iter().try_for_each(|rate| write!(out, "{:>6.1}%", rate * 100.0))?;
        row.path.iter().try_for_each(|path| write!(out, "  ({path})"))?;
        if row.false_empties > 0 {
            write!(out, "  ({} pops wrongly found it empty)", row.false_empties)?;
        }
        writeln!(out)?;
    }
    if rows.iter().any(|row| row.beside_stall.is_some()) {
        writeln!(out, "\n  With one thread suspended for 6 ms at a time, the other:")?;
        writeln!(out, "  contender           was stopped in    Mops/s  worst wait   peak")?;
    }
    rows.iter().filter_map(|row| Some((row.contender, row.beside_stall.as_ref()?))).try_for_each(
        |(contender, stall)| {
            let (stopped, peak) = (
                format!("{} of {}", stall.others.blocked, stall.others.stalls),
                bytes(stall.peak_bytes.map(|peak| peak as f64)),
            );
            writeln!(
                out,
                "  {contender:<20}{stopped:>14}{:>10.3}{:>12}{peak:>7}",
                stall.others.mops,
                time(stall.worst_wait_nanos)
            )
        },
    )
}

fn time(nanos: u64) -> String {
    match nanos {
        ..10_000 => format!("{nanos}ns"),
        10_000..10_000_000 => format!("{}us", nanos / 1_000),
        _ => format!("{}ms", nanos / 1_000_000),
    }
}

fn bytes(count: Option<f64>) -> String {
    count.map_or("-".into(), |count| format!("{:.1}M", count / f64::from(1 << 20)))
}

pub fn footprints(out: &mut impl Write, footprints: &[Footprint]) -> Result<()> {
    if !footprints.is_empty() {
        writeln!(out, "\nBytes for each instance, with u64 elements, once it is empty again")?;
        writeln!(
            out,
            "  type                            new  used once  {TRAFFIC} in turn  {TRAFFIC} at once"
        )?;
    }
    for Footprint { name, new, used_once, after_trickle, after_burst } in footprints {
        writeln!(out, "  {name:<28}{new:>7}{used_once:>11}{after_trickle:>15}{after_burst:>15}")?;
    }
    Ok(())
}

pub fn targets(out: &mut impl Write, verdicts: &[Verdict]) -> Result<()> {
    if !verdicts.is_empty() {
        writeln!(out, "\nTargets, with no work between operations")?;
        writeln!(out, "  {:<29}{:<18}threads  measured  target", "ours", "over")?;
    }
    verdicts.iter().try_for_each(|Verdict { name, peer, threads, ratio, target, met, .. }| {
        let word = if *met { "met" } else { "MISSED" };
        writeln!(out, "  {name:<29}{peer:<18}{threads:>7}{ratio:>9.2}x{target:>7.2}x  {word}")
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
