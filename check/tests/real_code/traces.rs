//! What a trace calls things, and what it folds.

use crate::assert_has;
use latchless_check::atomic::{
    Atomic, AtomicBool, AtomicPtr, AtomicU8, AtomicUsize, Ordering::SeqCst,
};
use latchless_check::sync::Mutex;
use latchless_check::{Scenario, Script, Search};

fn trace<S: Send + Sync + 'static>(scenario: Scenario<S>) -> String {
    scenario.check(Search::replay("-")).unwrap().trace().to_string()
}

#[test]
fn cells_are_named_after_their_fields_and_where_they_were_made() {
    struct Queue {
        head: AtomicUsize,
        slots: [AtomicU8; 2],
        waiters: Mutex<()>,
    }
    let line = line!();
    let make =
        || Queue { head: AtomicUsize::new(0), slots: Default::default(), waiters: Mutex::new(()) };
    let scenario = Scenario::new(make).thread("one", |queue| {
        queue.slots[queue.head.load(SeqCst)].store(1, SeqCst);
        queue.slots[1].store(2, SeqCst);
        drop(queue.waiters.lock());
    });
    let source = Vec::from_iter(include_str!("traces.rs").lines().zip(1..).skip(line as usize));
    let at = |code: &str| source.iter().find(|(text, _)| text.contains(code)).unwrap().1;
    let made = [
        format!("head was made at traces.rs:{}", at("head:")),
        format!("slots was made by the set-up at traces.rs:{}", at("Scenario::new")),
        format!("waiters was made at traces.rs:{}", at("waiters:")),
    ];
    let trace = trace(scenario);
    assert_has(
        &trace,
        &["read head = 0", "write slots := 1", "write slots#2 := 2", "lock waiters"],
    );
    assert_has(&trace, &made.each_ref().map(String::as_str));
}

#[test]
fn a_given_name_finds_its_cell_after_a_move() {
    let alike = || ["x", "y", "z"].map(|name| AtomicU8::new(0).named(name));
    assert_has(
        trace(Scenario::new(alike).thread("one", |it| it[1].store(1, SeqCst))),
        &["write y := 1"],
    );

    let boxed = move || Box::new(alike());
    let all =
        |cells: &[AtomicU8; 3]| (0..3).rev().for_each(|n| cells[n].store(n as u8 + 1, SeqCst));
    assert_has(
        trace(Scenario::new(boxed).thread("one", move |it| all(it))),
        &["x := 1", "y := 2", "z := 3"],
    );
    assert_has(
        trace(Scenario::new(boxed).thread("one", |it| it[0].store(1, SeqCst))),
        &["x|y|z := 1"],
    );

    let written = || {
        let pair = Atomic::new(('a', 0)).named("pair");
        pair.store(('b', 1), SeqCst);
        Box::new(pair)
    };
    assert_has(
        trace(Scenario::new(written).thread("one", |it| _ = it.load(SeqCst))),
        &["pair = ('b', 1)"],
    );
}

#[test]
fn addresses_have_names_as_pointers_as_numbers_and_with_tags() {
    let scenario = Scenario::new(<(AtomicPtr<AtomicUsize>, AtomicUsize)>::default).thread(
        "one",
        |(top, word)| {
            let mut node = Box::new([AtomicUsize::new(0), AtomicUsize::new(0)]);
            top.store(&raw mut node[0], SeqCst);
            word.store(node.as_ptr().addr() | 1, SeqCst);
            let next = &node[1];
            next.store(1 << 24, SeqCst);
        },
    );
    assert_has(trace(scenario), &["top := *A ", "word := *A+1", "A.next := 16777216", "free *A"]);
}

#[test]
fn a_spin_is_folded_and_the_steps_keep_their_numbers() {
    let scenario = Scenario::new(<[AtomicBool; 2]>::default)
        .thread("short", |[flag, _]| while !flag.load(SeqCst) {})
        .thread("long", |[flag, other]| while !other.load(SeqCst) && !flag.load(SeqCst) {})
        .thread("setter", |[flag, _]| flag.store(true, SeqCst));
    let script = Script::new().steps("short", 50).steps("long", 20).finish("setter");
    let trace = scenario.check(script).unwrap().trace().to_string();
    assert_has(
        &trace,
        &["read flag = false (50 times)", "... those 2 rows, 10 times in all", " 71 |"],
    );
    assert!(trace.lines().count() < 16, "{trace}");
}
