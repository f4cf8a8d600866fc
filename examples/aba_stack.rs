//! ABA corrupts a Treiber stack, and four defences each make the same schedule harmless.

mod aba;

use aba::lesson::{Case, Lesson};
use aba::links::{Link, Linked, Plain, Tagged};
use aba::reclaimers::{AtOnce, Epochs, Hazards, Reclaimer};
use aba::{Node, draw};
use latchless_check::atomic::Ordering::SeqCst;
use latchless_check::heap::{Heap, Ptr};
use latchless_check::{Failure, Report, Scenario, Script, StepKind, call};

const STORY: &str = "\
Two threads share a stack. slow starts a pop: it reads that the top is A and that B
follows, and stops before its CAS. fast pops A and B, and pushes a node. If that gets
A's address, the top has left A and come back. Then slow goes on.";

struct Stack<L, R> {
    top: L,
    heap: Heap<Node<Plain>>,
    reclaimer: R,
}

impl<L: Link, R: Reclaimer> Stack<L, R> {
    /// A1 > B2 > C3.
    fn of_three() -> Self {
        let heap = R::heap();
        let nodes = [1, 2, 3].map(|value| Node::<Plain>::allocate(&heap, value));
        nodes.windows(2).for_each(|pair| heap.with(pair[0], |node| node.next.set(pair[1])));
        Self { top: L::new("top", nodes[0]), heap, reclaimer: R::default() }
    }

    fn push(&self, value: u32) {
        let node = Node::allocate(&self.heap, value);
        loop {
            let top = self.top.read();
            self.heap.with(node, |node| node.next.set(L::node(top)));
            if self.top.swing(top, node) {
                return;
            }
        }
    }

    fn pop(&self) -> Option<u32> {
        self.reclaimer.enter();
        let node = loop {
            let top = self.reclaimer.protect(&self.top);
            if L::node(top).is_null() {
                break Ptr::NULL;
            }
            let next = self.heap.with(L::node(top), |node| node.next.target());
            // If the top left and came back since it was read, `next` may be long gone.
            if self.top.swing(top, next) {
                break L::node(top);
            }
        };
        let node = Some(node).filter(|node| !node.is_null());
        let value = node.map(|node| self.heap.with(node, |node| node.value.load(SeqCst)));
        self.reclaimer.leave(&self.heap, node);
        value
    }

    fn draw(&self) -> Result<String, String> {
        draw(&self.heap, self.top.target())
    }
}

fn scenario<L: Link, R: Reclaimer>() -> Scenario<Stack<L, R>> {
    Scenario::new(Stack::<L, R>::of_three)
        .thread("slow", |stack| _ = call("pop", || stack.pop()))
        .thread("fast", |stack| {
            call("pop", || stack.pop());
            call("pop", || stack.pop());
            call("push 4", || stack.push(4));
        })
        .show(|stack| stack.draw().unwrap_or_else(|broken| broken))
        .invariant(|stack| stack.draw().map(drop).map_err(|list| format!("the stack is {list}")))
}

fn scripted<L: Link, R: Reclaimer>() -> Result<Report, Failure> {
    scenario::<L, R>().check(Script::new().until("slow", StepKind::Cas).finish("fast"))
}

const CASES: [Case; 5] = [
    Case {
        name: "naive",
        defence: "none",
        why: "a plain CAS cannot tell the new A from the old",
        should_fail: true,
        run: scripted::<Plain, AtOnce>,
    },
    Case {
        name: "tag",
        defence: "a 64-bit tag",
        why: "the CAS compares the tag too, which has changed",
        should_fail: false,
        run: scripted::<Tagged<64>, AtOnce>,
    },
    Case {
        name: "llsc",
        defence: "LL/SC",
        why: "store-conditional fails after any write",
        should_fail: false,
        run: scripted::<Linked, AtOnce>,
    },
    Case {
        name: "hazard",
        defence: "hazard pointers",
        why: "A is not reused while slow names it",
        should_fail: false,
        run: scripted::<Plain, Hazards>,
    },
    Case {
        name: "epoch",
        defence: "epochs",
        why: "nothing is reused while slow is in its epoch",
        should_fail: false,
        run: scripted::<Plain, Epochs>,
    },
];

const LESSON: Lesson = Lesson { story: STORY, cases: &CASES };

fn main() {
    LESSON.main();
}

#[test]
fn the_last_screen_has_the_bug_and_the_table() {
    LESSON.assert_last_screen(&["NO", "yes", "yes", "yes", "yes"]);
}

#[test]
fn the_script_shows_what_it_says_and_the_defences_hold_in_every_schedule() {
    use latchless_check::Search;
    assert!(CASES.iter().all(|case| (case.run)().err().map(|it| it.fatal_aba().is_some())
        == case.should_fail.then_some(true)));
    assert!(
        scenario::<Plain, AtOnce>().check(Search::exhaustive(1)).unwrap_err().fatal_aba().is_some()
    );
    scenario::<Tagged<64>, AtOnce>().check(Search::exhaustive(2)).unwrap();
    scenario::<Linked, AtOnce>().check(Search::exhaustive(2)).unwrap();
    scenario::<Plain, Hazards>().check(Search::exhaustive(2)).unwrap();
    scenario::<Plain, Epochs>().check(Search::exhaustive(2)).unwrap();
}
