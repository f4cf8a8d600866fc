//! The workloads of `cargo compare` under criterion, named `workload/work/contender/threads`.
//! One iteration is one operation.

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use latchless_bench::{Entry, Limit, Probe, Settings, Work, entries, thread_counts};
use std::time::Duration;

fn main() {
    latchless_bench::serve_if_child();
    // There are hundreds of benchmarks, so each gets less time than criterion's default.
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(600))
        .configure_from_args();
    for field in entries().chunk_by(|a, b| a.workload == b.workload) {
        for &work in field[0].default_work {
            let mut group =
                criterion.benchmark_group(format!("{}/{}", field[0].workload, work.name()));
            group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(1));
            for threads in thread_counts().into_iter().filter(|&n| n >= field[0].min_threads) {
                for entry in field.iter().filter(|entry| threads <= entry.max_threads) {
                    group.bench_function(BenchmarkId::new(entry.contender, threads), |bencher| {
                        bencher.iter_custom(|ops| time(entry, threads, work, ops));
                    });
                }
            }
            group.finish();
        }
    }
    criterion.final_summary();
}

/// The time for `ops` operations, scaled because threads work in whole batches.
fn time(entry: &Entry, threads: usize, work: Work, ops: u64) -> Duration {
    let program = std::env::current_exe().expect("the path of this program");
    let limit = Limit::OpsPerThread(ops.div_ceil(threads as u64));
    let outcome = entry
        .run_isolated(&program, &Settings { threads, work, limit, probe: Probe::Throughput })
        .unwrap_or_else(|e| panic!("{e}"));
    outcome.elapsed.mul_f64(ops as f64 / outcome.ops as f64)
}
