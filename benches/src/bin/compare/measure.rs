//! Runs a plan in interleaved rounds, and sums each contender's runs up.

use crate::plan::{Heat, Plan};
use indicatif::{ProgressBar, ProgressStyle};
use latchless_bench::{BASELINE, Limit, Outcome, Settings, Work};
use std::time::Instant;

/// The result of one heat.
#[derive(serde::Serialize)]
pub struct Race {
    pub workload: &'static str,
    pub threads: usize,
    pub work: Work,
    pub run_millis: f64,
    pub rows: Vec<Row>,
}

#[derive(serde::Serialize)]
pub struct Row {
    pub contender: &'static str,
    pub progress: &'static str,
    /// Millions of operations a second.
    pub median_mops: f64,
    /// The interquartile range of the rounds, over their median.
    pub spread: f64,
    /// The median over the baseline's.
    pub vs_semaphore: f64,
    /// The median of `Outcome::fairness`.
    pub fairness: f64,
    pub worst_fairness: f64,
    /// The median share of attempts that were thrown away, in a transactional workload.
    pub abort_rate: Option<f64>,
    /// The median of processor time over elapsed time: how many cores were kept busy.
    pub busy_cores: Option<f64>,
    /// For a lock that can be elided, the path of the last round.
    pub path: Option<String>,
    /// In all rounds together.
    pub false_empties: u64,
    pub mops_by_round: Vec<f64>,
}

/// Each round runs every heat once, so a slow spell of the machine spoils only one sample of each.
pub fn run(plan: &Plan) -> Result<Vec<Race>, String> {
    let program = std::env::current_exe().map_err(|e| format!("cannot find this program: {e}"))?;
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {eta} left  {msg}");
    let bar = ProgressBar::new(plan.runs() as u64).with_style(style.map_err(|e| e.to_string())?);
    let mut outcomes: Vec<_> =
        plan.heats.iter().map(|heat| vec![Vec::new(); heat.entries.len()]).collect();
    let start = Instant::now();
    for round in 0..plan.rounds {
        let would_end = start.elapsed() * (round + 1) as u32 / round.max(1) as u32;
        if plan.time_allowed.is_some_and(|allowed| would_end > allowed) {
            break;
        }
        for (heat, outcomes) in plan.heats.iter().zip(&mut outcomes) {
            let settings = Settings {
                threads: heat.threads,
                work: heat.work,
                limit: Limit::Time(plan.run_time),
            };
            bar.set_message(format!("round {}: {}", round + 1, heat.entries[0].workload));
            // Rotated, so that no contender always goes first.
            for index in (0..heat.entries.len()).map(|turn| (turn + round) % heat.entries.len()) {
                outcomes[index].push(heat.entries[index].run_isolated(&program, &settings)?);
                bar.inc(1);
            }
        }
    }
    bar.finish_and_clear();
    Ok(plan
        .heats
        .iter()
        .zip(&outcomes)
        .map(|(heat, outcomes)| sum_up(plan, heat, outcomes))
        .collect())
}

fn sum_up(plan: &Plan, heat: &Heat, outcomes: &[Vec<Outcome>]) -> Race {
    let mops = |runs: &[Outcome]| -> Vec<f64> {
        runs.iter().map(|run| run.ops as f64 / run.elapsed.as_secs_f64() / 1e6).collect()
    };
    let field = || heat.entries.iter().zip(outcomes);
    let (_, baseline) =
        field().find(|(entry, _)| entry.contender == BASELINE).expect("it always runs");
    let baseline = quantile(&mops(baseline), 0.5);
    let rows = field().map(|(entry, runs)| {
        let mops = mops(runs);
        let fairness: Vec<_> = runs.iter().map(|run| run.fairness).collect();
        let median = quantile(&mops, 0.5);
        let median_of = |measure: fn(&Outcome) -> Option<f64>| {
            Some(quantile(&runs.iter().map(measure).collect::<Option<Vec<_>>>()?, 0.5))
        };
        Row {
            contender: entry.contender,
            progress: entry.progress.name(),
            median_mops: median,
            spread: (quantile(&mops, 0.75) - quantile(&mops, 0.25)) / median,
            vs_semaphore: median / baseline,
            fairness: quantile(&fairness, 0.5),
            worst_fairness: quantile(&fairness, 0.0),
            abort_rate: median_of(|run| run.abort_rate),
            busy_cores: median_of(|run| Some(run.cpu?.div_duration_f64(run.elapsed))),
            path: runs.last().and_then(|run| run.path.clone()),
            false_empties: runs.iter().map(|run| run.false_empties).sum(),
            mops_by_round: mops,
        }
    });
    Race {
        workload: heat.entries[0].workload,
        threads: heat.threads,
        work: heat.work,
        run_millis: plan.run_time.as_secs_f64() * 1e3,
        rows: rows.collect(),
    }
}

/// Interpolates between the two nearest samples.
fn quantile(samples: &[f64], fraction: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = fraction * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[rank.floor() as usize], sorted[rank.ceil() as usize]);
    below + (above - below) * rank.fract()
}

#[test]
fn quantiles_interpolate() {
    assert_eq!(quantile(&[9.0, 1.0, 5.0], 0.5), 5.0);
    assert_eq!(quantile(&[4.0, 1.0, 2.0, 3.0], 0.5), 2.5);
    assert_eq!(quantile(&[9.0, 1.0, 5.0], 0.25), 3.0);
    assert_eq!(quantile(&[7.0], 0.75), 7.0);
}
