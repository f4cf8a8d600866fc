//! What the ABA examples share: ways to defend a linked structure, and the command line.

// Each example uses its own part.
#![allow(dead_code)]

pub mod links;
pub mod reclaimers;

use latchless_check::atomic::{AtomicU32, Ordering::SeqCst};
use latchless_check::heap::{Heap, Ptr};
use latchless_check::{Failure, Report};
use links::Link;
use std::io::Write;

pub struct Node<L> {
    pub value: AtomicU32,
    pub next: L,
}

impl<L: Link> Node<L> {
    /// Takes a node from `heap`, gives it `value`, and leaves its `next` as it was.
    #[track_caller]
    pub fn allocate(heap: &Heap<Self>, value: u32) -> Ptr {
        let node = heap.reuse_or(Self {
            value: AtomicU32::new(0).named("value"),
            next: L::new("next", Ptr::NULL),
        });
        heap.with(node, |node| node.value.store(value, SeqCst));
        node
    }
}

/// The list that starts at `first`, as far as its end or the first node that should not be in it.
pub fn draw<L: Link>(heap: &Heap<Node<L>>, first: Ptr) -> Result<String, String> {
    let (mut seen, mut text, mut node) = (Vec::new(), String::new(), first);
    while !node.is_null() {
        if !heap.is_live(node) || seen.contains(&node) {
            return Err(format!(
                "{text}{node:?} ({})",
                if heap.is_live(node) { "again" } else { "freed" }
            ));
        }
        let (value, next) = heap.with(node, |node| (node.value.load(SeqCst), node.next.target()));
        text += &format!("{node:?}{value}{}", if next.is_null() { "" } else { " > " });
        seen.push(node);
        node = next;
    }
    Ok(if text.is_empty() { "empty".into() } else { text })
}

/// One run of an example.
pub struct Case {
    pub name: &'static str,
    pub title: &'static str,
    pub should_fail: bool,
    pub run: fn() -> Result<Report, Failure>,
}

/// Runs every case, or the one named on the command line. With `--svg FILE`, draws the first of them.
pub fn main(cases: &[Case]) {
    let usage = || -> ! {
        let names = Vec::from_iter(cases.iter().map(|case| case.name)).join(" | ");
        eprintln!("arguments: [{names}] [--svg FILE]");
        std::process::exit(2)
    };
    let (mut args, mut only, mut svg) = (std::env::args().skip(1), None, None);
    while let Some(arg) = args.next() {
        match cases.iter().find(|case| case.name == arg) {
            Some(case) => only = Some(std::slice::from_ref(case)),
            None if arg == "--svg" => svg = Some(args.next().unwrap_or_else(|| usage())),
            None => usage(),
        }
    }
    for case in only.unwrap_or(cases) {
        let result = (case.run)();
        let (trace, text) = match &result {
            Ok(report) => (report.trace(), format!("{}\nPassed: {report}.", report.trace())),
            Err(failure) => (failure.trace(), failure.to_string()),
        };
        // The reader may have closed the pipe, as `head` does.
        let _ = writeln!(std::io::stdout(), "== {}: {}\n\n{text}\n", case.name, case.title);
        if let Some(Err(error)) = svg.take().map(|path| std::fs::write(path, trace.to_svg())) {
            eprintln!("cannot write the picture: {error}");
            std::process::exit(1);
        }
        assert_eq!(result.is_err(), case.should_fail, "{} did not end as it should", case.name);
    }
}
