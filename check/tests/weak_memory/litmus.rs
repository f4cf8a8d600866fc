//! The classic litmus tests, each with its telling outcome, against the published verdict and the oracle.

use crate::oracle::{self, Model};
use crate::program::{Outcome, outcomes, parse};
use latchless_check::{Scenario, Search};

/// A name, a program, and the values read by each thread. After a `;` come the last values of `x` and `y`.
type Test = (&'static str, &'static str, &'static str);

/// No interleaving gives these.
const ALLOWED: &[Test] = &[
    ("SB", "Wx1 Ry | Wy1 Rx", "0|0"),
    ("SB, release and acquire", "Wx1.rel Ry.acq | Wy1.rel Rx.acq", "0|0"),
    ("SB, AcqRel fences", "Wx1 F.ar Ry | Wy1 F.ar Rx", "0|0"),
    ("SB, one fence", "Wx1 F.sc Ry | Wy1 Rx", "0|0"),
    ("SB, one weak load", "Wx1.sc Ry.sc | Wy1.sc Rx.acq", "0|0"),
    ("SB, one weak store", "Wx1.sc Ry.sc | Wy1.rel Rx.sc", "0|0"),
    ("SB, swaps that write", "Ux1.ar Ry.acq | Uy1.ar Rx.acq", "00|00"),
    ("SB, swaps that read", "Wx1 Uy2 | Wy1 Ux2", "0|0"),
    ("SB, CASes that fail", "Wx1 Cy12.sc | Wy1 Cx12.sc", "0|0"),
    ("SB, swaps in between", "Wx1 Uz1.rel Ry | Wy1 Uz2.rel Rx", "00|10"),
    ("SB, reading its own store", "Wx1.rel Rx.acq Ry.acq | Wy1.rel Ry.acq Rx.acq", "10|10"),
    ("SB on three", "Wx1.rel Ry.acq | Wy1.rel Rz.acq | Wz1.rel Rx.acq", "0|0|0"),
    ("MP", "Wx1 Wy1 | Ry Rx", "|10"),
    ("MP, no acquire", "Wx1 Wy1.rel | Ry Rx", "|10"),
    ("MP, no release", "Wx1 Wy1 | Ry.acq Rx", "|10"),
    ("MP, fence too late", "Wx1 Wy1 F.rel | Ry.acq Rx", "|10"),
    ("MP, fence too early", "Wx1 Wy1.rel | F.acq Ry Rx", "|10"),
    ("MP, a store ends the sequence", "Wx1 Wy1.rel | Ry Wy2 | Ry.acq Rx", "|1|20"),
    ("MP, an own store ends it", "Wx1 Wy1.rel Wy2 | Ry.acq Rx", "|20"),
    ("MP, a failed CAS", "Wx1 Wy1.rel | Cy23.acq Rx", "|10"),
    ("MP, four stale loads", "Wx1 Wy1 | Ry Rx Rx Rx Rx", "|10000"),
    ("MP, the middle value", "Wx1 Wx2 Wy1 | Ry Rx", "|11"),
    ("WRC", "Wx1 | Rx Wy1 | Ry Rx", "|1|10"),
    ("ISA2", "Wx1 Wy1.rel | Ry Wz1 | Rz.acq Rx", "|1|10"),
    ("RWC", "Wx1.rel | Rx.acq Ry.acq | Wy1.rel Rx.acq", "|10|0"),
    ("IRIW", "Wx1.rel | Wy1.rel | Rx.acq Ry.acq | Ry.acq Rx.acq", "||10|10"),
    ("IRIW, acquire and SeqCst", "Wx1.sc | Wy1.sc | Rx.acq Ry.sc | Ry.acq Rx.sc", "||10|10"),
    ("2+2W", "Wx1.rel Wy2.rel | Wy1.rel Wx2.rel", "|;11"),
    ("2+2W, read back", "Wx1.rel Wy2.rel Ry.acq | Wy1.rel Wx2.rel Rx.acq", "1|1"),
    ("R", "Wx1.rel Wy1.rel | Wy2.rel Rx.acq", "|0;12"),
    ("S", "Wx2 Wy1 | Ry Wx1", "|1;21"),
    ("Z6.U", "Wx1.sc Wy1.rel | Uy2.sc Ry | Wy3.sc Rx.sc", "|13|0"),
];

const FORBIDDEN: &[Test] = &[
    ("SB, SeqCst", "Wx1.sc Ry.sc | Wy1.sc Rx.sc", "0|0"),
    ("SB, fences", "Wx1 F.sc Ry | Wy1 F.sc Rx", "0|0"),
    ("SB, a fence and SeqCst", "Wx1 F.sc Ry | Wy1.sc Rx.sc", "0|0"),
    ("SB, AcqRel swaps in between", "Wx1 Uz1.ar Ry | Wy1 Uz2.ar Rx", "00|10"),
    ("SB on three, SeqCst", "Wx1.sc Ry.sc | Wy1.sc Rz.sc | Wz1.sc Rx.sc", "0|0|0"),
    ("MP", "Wx1 Wy1.rel | Ry.acq Rx", "|10"),
    ("MP, fences", "Wx1 F.rel Wy1 | Ry F.acq Rx", "|10"),
    ("MP, a release fence", "Wx1 F.rel Wy1 | Ry.acq Rx", "|10"),
    ("MP, an acquire fence", "Wx1 Wy1.rel | Ry F.acq Rx", "|10"),
    ("MP, a swap continues the sequence", "Wx1 Wy1.rel | Uy2 | Ry.acq Rx", "|1|20"),
    ("WRC", "Wx1 | Rx Wy1.rel | Ry.acq Rx", "|1|10"),
    ("ISA2", "Wx1 Wy1.rel | Ry F.ar Wz1 | Rz.acq Rx", "|1|10"),
    ("RWC, fences", "Wx1 | Rx F.sc Ry | Wy1 F.sc Rx", "|10|0"),
    ("W+RWC", "Wx1 Wz1.rel | Rz.acq F.sc Ry | Wy1 F.sc Rx", "|10|0"),
    ("IRIW, SeqCst", "Wx1.sc | Wy1.sc | Rx.sc Ry.sc | Ry.sc Rx.sc", "||10|10"),
    ("IRIW, fences", "Wx1 | Wy1 | Rx F.sc Ry | Ry F.sc Rx", "||10|10"),
    ("2+2W, SeqCst", "Wx1.sc Wy2.sc | Wy1.sc Wx2.sc", "|;11"),
    ("2+2W, fences", "Wx1 F.sc Wy2 | Wy1 F.sc Wx2", "|;11"),
    ("R, fences", "Wx1 F.sc Wy1 | Wy2 F.sc Rx", "|0;12"),
    ("S", "Wx2 Wy1.rel | Ry.acq Wx1", "|1;21"),
    (
        "SeqCst around a release and an acquire",
        "Wx1.sc Wz1.rel | Rz.acq Ry.sc | Wy1.sc Rx.sc",
        "|10|0",
    ),
    ("CoRR", "Wx1 | Rx Rx", "|10"),
    ("CoRR on four", "Wx1 | Wx2 | Rx Rx | Rx Rx", "||12|21"),
    ("CoWR", "Wx1 Rx | Wx2", "2|;10"),
    ("CoRW", "Rx Wx1 | Wx2", "2|;20"),
    ("CoWW", "Wx1 Wx2 | Rx Rx", "|21"),
    ("two swaps of one value", "Ux1 Wy1 | Ry Ux2", "0|10"),
    ("LB", "Rx Wy1 | Ry Wx1", "1|1"),
];

fn is_told(outcome: &Outcome, told: &str) -> bool {
    let digits = |values: &[u8]| String::from_iter(values.iter().map(u8::to_string));
    let read = Vec::from_iter(outcome.0.iter().map(|values| digits(values))).join("|");
    told == read || told == format!("{read};{}", digits(&outcome.1[..2]))
}

#[test]
fn the_classic_tests_have_their_verdicts_under_every_search() {
    for (tests, is_allowed) in [(ALLOWED, true), (FORBIDDEN, false)] {
        for &(name, text, told) in tests {
            let program = parse(text);
            let expected = oracle::outcomes(&program, Model::Rc11WithCpp20Sequences);
            assert_eq!(
                expected.iter().any(|it| is_told(it, told)),
                is_allowed,
                "the oracle on {name}"
            );
            assert!(expected.is_superset(&oracle::outcomes(&program, Model::Rc11)), "{name}");
            assert!(expected.is_subset(&oracle::outcomes(&program, Model::Cpp20)), "{name}");

            assert_eq!(
                outcomes(&program, Search::complete(), Scenario::weak_memory),
                expected,
                "{name}"
            );
            for search in [Search::exhaustive(1), Search::random(1, 1_500)] {
                let reached =
                    outcomes(&program, search.clone(), |it| it.weak_memory().without_delays());
                assert!(reached.is_subset(&expected), "{name}, {search:?}");
                assert_eq!(
                    reached.iter().any(|it| is_told(it, told)),
                    is_allowed,
                    "{name}, {search:?}"
                );
            }
            let in_order = outcomes(&program, Search::complete(), Scenario::without_delays);
            assert!(!in_order.iter().any(|it| is_told(it, told)), "{name} without weak memory");
        }
    }
}

/// C++20's wording forbids this. But RC11 allows it, since x86 does it.
#[test]
fn a_seq_cst_load_of_an_own_relaxed_store_is_no_fence() {
    let (program, told) = (parse("Wx1 Rx.sc Ry.sc | Wy1 Ry.sc Rx.sc"), "10|10");
    let has =
        |outcomes: std::collections::BTreeSet<Outcome>| outcomes.iter().any(|it| is_told(it, told));
    assert!(
        has(oracle::outcomes(&program, Model::Rc11))
            && !has(oracle::outcomes(&program, Model::Cpp20))
    );
    assert!(has(outcomes(&program, Search::complete(), Scenario::weak_memory)));
}

/// In one outcome a thread misses a write that does not precede it, but did precede an overtaken write to that cell.
#[test]
fn a_miss_can_rest_on_an_overtaken_write() {
    let program = parse("Uy1.sc Wy3 Ux3.sc | Ry.sc Wx2.sc | Cx01.sc Wy2");
    let expected = oracle::outcomes(&program, Model::Rc11WithCpp20Sequences);
    assert_eq!(outcomes(&program, Search::complete(), Scenario::weak_memory), expected);
}
