//! Turns the command line into the list of runs.

use crate::args::Args;
use crate::catalogue::{self, HEADLINES, Threads};
use crate::results::{LEAST_ROUNDS, LEAST_RUN};
use crate::targets;
use latchless_bench::{BASELINE, Entry, Work, entries, thread_counts};
use std::time::Duration;

/// Contenders that meet under the same conditions.
pub struct Heat {
    pub threads: usize,
    pub work: Work,
    /// Not empty, and all of one workload.
    pub entries: Vec<Entry>,
}

impl Heat {
    /// Stalls need threads that all do the same, and a core for each. Once a workload is enough.
    pub fn has_stalls(&self) -> bool {
        let Entry { workload, default_work, .. } = self.entries[0];
        let are_alike = catalogue::workload(workload).threads == Threads::Alike;
        cfg!(target_os = "linux") && are_alike && self.threads == 2 && self.work == default_work[0]
    }
}

pub struct Plan {
    pub heats: Vec<Heat>,
    pub rounds: usize,
    pub run_time: Duration,
    /// How often a thread is stalled in each heat that has that. `None` under `--targets`, and under
    /// `--busy`, where the scheduler's stops could not be told from a contender's.
    pub stalls: Option<u32>,
    /// Whether each contender gets a run for its latencies, which the summary does not show.
    pub latencies: bool,
    /// Whether the collections' sizes are measured, which the summary does not show either.
    pub footprints: bool,
    /// Whether other threads keep every core busy.
    pub is_busy: bool,
    /// After `LEAST_ROUNDS`, no round starts that would end later. `None` if the user has chosen the
    /// rounds or their length.
    pub time_allowed: Option<Duration>,
}

impl Plan {
    pub fn new(args: &Args) -> Result<Self, String> {
        let mut entries = select(entries(), "workload", &args.workloads, |entry| entry.workload)?;
        if args.quick && args.workloads.is_empty() && args.contenders.is_empty() && !args.targets {
            entries.retain(|entry| HEADLINES.contains(&entry.workload));
        }
        let named =
            select(entries.clone(), "contender", &args.contenders, |entry| entry.contender)?;
        let wanted = if args.targets {
            entries.iter().copied().filter(|entry| targets::needs(entry, args.busy)).collect()
        } else {
            named
        };
        entries.retain(|entry| {
            let mut rivals = wanted.iter().filter(|other| other.workload == entry.workload);
            rivals.any(|other| [other.contender, BASELINE].contains(&entry.contender))
        });
        if entries.is_empty() {
            return Err("none of these workloads has a target".into());
        }

        let mut counts = match &args.threads[..] {
            [] if args.targets => targets::THREADS.to_vec(),
            [] if args.quick => vec![1, 2, 4 * num_cpus::get()],
            [] => thread_counts(),
            given => given.to_vec(),
        };
        counts.sort_unstable();
        counts.dedup();
        let only_work = args.work.or(args.targets.then_some(Work::None));
        let most_works = if args.quick { 1 } else { Work::ALL.len() };

        let mut heats = Vec::new();
        for field in entries.chunk_by(|a, b| a.workload == b.workload) {
            let works = only_work.as_ref().map_or(field[0].default_work, std::slice::from_ref);
            for &work in works.iter().take(most_works) {
                let counts = counts.iter().filter(|&&threads| threads >= field[0].min_threads);
                heats.extend(counts.map(|&threads| {
                    let entries = field
                        .iter()
                        .copied()
                        .filter(|entry| threads <= entry.max_threads)
                        .collect();
                    Heat { threads, work, entries }
                }));
            }
        }
        heats.retain(|heat| !heat.entries.is_empty());
        if heats.is_empty() {
            let Entry { workload, min_threads, max_threads, .. } = entries[0];
            return Err(match counts[0] < min_threads {
                true => format!("{workload} needs at least {min_threads} threads"),
                false => format!("{workload} can have at most {max_threads} threads"),
            });
        }

        // The budgets leave room for starting threads and checking results.
        let (rounds, budget, longest) = match (args.quick, args.targets) {
            (true, _) => (LEAST_ROUNDS, 6_000, 30),
            (false, true) => (7, 130_000, 300),
            (false, false) => (5, 90_000, 100),
        };
        let time_allowed =
            (args.rounds.is_none() && args.millis.is_none()).then_some(Duration::from_secs(170));
        let details = !args.targets && (args.wants_tables() || args.json || args.report.is_some());
        let has_collection = |entry: &Entry| {
            ["stack", "queue", "spsc", "buffer", "channel"]
                .iter()
                .any(|it| entry.workload.contains(it))
        };
        let mut plan = Self {
            heats,
            rounds: args.rounds.unwrap_or(rounds),
            run_time: Duration::ZERO,
            stalls: (!args.targets && !args.busy).then_some(if args.quick { 10 } else { 25 }),
            latencies: details,
            footprints: details && entries.iter().any(has_collection),
            is_busy: args.busy,
            time_allowed,
        };
        let fitting = (Duration::from_millis(budget) / plan.runs() as u32)
            .clamp(LEAST_RUN, Duration::from_millis(longest));
        plan.run_time = args.millis.map_or(fitting, Duration::from_millis);
        Ok(plan)
    }

    pub fn runs(&self) -> usize {
        self.rounds * self.heats.iter().map(|heat| heat.entries.len()).sum::<usize>()
    }
}

/// Keeps the entries whose name contains a filter. A filter that matches nothing is an error.
fn select(
    mut entries: Vec<Entry>,
    kind: &str,
    filters: &[String],
    name: fn(&Entry) -> &'static str,
) -> Result<Vec<Entry>, String> {
    let matches = |entry: &Entry, filter: &String| name(entry).contains(filter.as_str());
    if let Some(filter) = filters.iter().find(|filter| !entries.iter().any(|e| matches(e, filter)))
    {
        let mut names: Vec<_> = entries.iter().map(name).collect();
        names.sort_unstable();
        names.dedup();
        return Err(format!("no {kind} matches '{filter}'; choose from: {}", names.join(", ")));
    }
    entries
        .retain(|entry| filters.is_empty() || filters.iter().any(|filter| matches(entry, filter)));
    Ok(entries)
}
