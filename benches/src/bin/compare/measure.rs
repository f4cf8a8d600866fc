//! Runs a plan in interleaved rounds, and sums each contender's runs up.

use crate::catalogue::{counts_retries, is_not_elided};
use crate::plan::{Heat, Plan};
use crate::results::{BesideStall, LEAST_ROUNDS, Race, Row};
use indicatif::{ProgressBar, ProgressStyle};
use latchless_bench::{BASELINE, BusyCores, Limit, Outcome, Probe, Settings};
use std::time::{Duration, Instant};

/// Each round runs every heat once, so a slow spell of the machine spoils only one sample of each.
pub fn run(plan: &Plan) -> Result<Vec<Race>, String> {
    let program = std::env::current_exe().map_err(|e| format!("cannot find this program: {e}"))?;
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {eta} left  {msg}");
    let stalled = plan.heats.iter().filter(|heat| plan.stalls.is_some() && heat.has_stalls());
    let probes = stalled.map(|heat| heat.entries.len()).sum::<usize>()
        + if plan.latencies { plan.runs() / plan.rounds } else { 0 };
    let bar = ProgressBar::new((plan.runs() + probes) as u64)
        .with_style(style.map_err(|e| e.to_string())?);
    let run = |heat: &Heat, index: usize, probe| {
        let settings = Settings {
            threads: heat.threads,
            work: heat.work,
            limit: Limit::Time(plan.run_time),
            probe,
        };
        bar.set_message(heat.entries[0].workload);
        bar.inc(1);
        heat.entries[index].run_isolated(&program, &settings)
    };

    let _busy = plan.is_busy.then(BusyCores::start);
    let start = Instant::now();
    let mut samples = Vec::new();
    for heat in &plan.heats {
        let probe = |index| {
            let latency = plan.latencies.then(|| run(heat, index, Probe::Latency)).transpose()?;
            let stalled = plan
                .stalls
                .filter(|_| heat.has_stalls())
                .map(|times| run(heat, index, Probe::Stalls(times)));
            Ok(Samples { rounds: Vec::new(), latency, stalled: stalled.transpose()? })
        };
        samples.push((0..heat.entries.len()).map(probe).collect::<Result<Vec<_>, String>>()?);
    }
    let mut last_round = Duration::ZERO;
    for round in 0..plan.rounds {
        if round >= LEAST_ROUNDS
            && plan.time_allowed.is_some_and(|allowed| start.elapsed() + last_round > allowed)
        {
            break;
        }
        let round_start = Instant::now();
        for (heat, samples) in plan.heats.iter().zip(&mut samples) {
            // Rotated, so that no contender always goes first.
            for index in (0..heat.entries.len()).map(|turn| (turn + round) % heat.entries.len()) {
                samples[index].rounds.push(run(heat, index, Probe::Throughput)?);
            }
        }
        last_round = round_start.elapsed();
    }
    bar.finish_and_clear();
    Ok(plan.heats.iter().zip(&samples).map(|(heat, samples)| sum_up(plan, heat, samples)).collect())
}

/// One contender's runs in one heat.
struct Samples {
    rounds: Vec<Outcome>,
    latency: Option<Outcome>,
    stalled: Option<Outcome>,
}

fn sum_up(plan: &Plan, heat: &Heat, outcomes: &[Samples]) -> Race {
    let mops = |runs: &[Outcome]| -> Vec<f64> {
        runs.iter().map(|run| run.ops as f64 / run.elapsed.as_secs_f64() / 1e6).collect()
    };
    let field = || heat.entries.iter().zip(outcomes);
    let (_, baseline) =
        field().find(|(entry, _)| entry.contender == BASELINE).expect("it always runs");
    let baseline = quantile(&mops(&baseline.rounds), 0.5);
    let rows = field().map(|(entry, Samples { rounds: runs, latency, stalled })| {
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
            is_not_elided: is_not_elided(entry.contender),
            false_empties: runs.iter().map(|run| run.false_empties).sum(),
            mops_by_round: mops,
            peak_bytes: median_of(|run| Some(run.peak_bytes? as f64)),
            latency: latency.as_ref().and_then(|run| run.latency),
            most_retries: latency
                .as_ref()
                .filter(|_| counts_retries(entry))
                .map(|run| run.most_retries),
            beside_stall: stalled.as_ref().and_then(|run| {
                Some(BesideStall {
                    others: run.stalled?,
                    worst_wait_nanos: run.latency?.max,
                    peak_bytes: run.peak_bytes,
                })
            }),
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
