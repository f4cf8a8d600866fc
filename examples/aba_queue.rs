//! ABA corrupts a Michael-Scott queue. Four defences each make the same schedule harmless, and a tag
//! of two bits wraps round and fails again.

mod aba;

use aba::lesson::{Case, Lesson};
use aba::links::{Link, Linked, Plain, Tagged};
use aba::reclaimers::{AtOnce, Epochs, Hazards, Reclaimer};
use aba::{Node, draw};
use latchless_check::atomic::Ordering::SeqCst;
use latchless_check::heap::{Heap, Ptr};
use latchless_check::{Failure, Report, Scenario, Script, StepKind, call};

const STORY: &str = "\
Two threads share a queue, whose first node is a dummy. slow starts a dequeue: it reads
that the head is A and that B follows, and stops before its CAS. fast moves the head
four times, the last time to a new node that may have A's address. Then slow goes on.";

struct Queue<L, R> {
    head: L,
    tail: L,
    heap: Heap<Node<L>>,
    reclaimer: R,
}

impl<L: Link, R: Reclaimer> Queue<L, R> {
    /// A0 > B1 > C2 > D3.
    fn of_three() -> Self {
        let heap = R::heap();
        let dummy = Node::allocate(&heap, 0);
        let queue = Self {
            head: L::new("head", dummy),
            tail: L::new("tail", dummy),
            heap,
            reclaimer: R::default(),
        };
        (1..=3).for_each(|value| queue.enqueue(value));
        queue
    }

    fn enqueue(&self, value: u32) {
        let node = Node::allocate(&self.heap, value);
        self.heap.with(node, |node| node.next.set(Ptr::NULL));
        self.reclaimer.enter();
        loop {
            let tail = self.reclaimer.protect(&self.tail);
            let next = self.heap.with(L::node(tail), |last| last.next.read());
            if self.tail.read() != tail {
                continue;
            } else if !L::node(next).is_null() {
                self.tail.swing(tail, L::node(next));
            } else if self.heap.with(L::node(tail), |last| last.next.swing(next, node)) {
                self.tail.swing(tail, node);
                return self.reclaimer.leave(&self.heap, None);
            }
        }
    }

    fn dequeue(&self) -> Option<u32> {
        self.reclaimer.enter();
        let taken = loop {
            let head = self.reclaimer.protect(&self.head);
            let tail = self.tail.read();
            let next = self.heap.with(L::node(head), |dummy| dummy.next.target());
            self.reclaimer.protect_next(next);
            if self.head.read() != head {
                continue;
            } else if next.is_null() {
                break None;
            } else if L::node(head) == L::node(tail) {
                self.tail.swing(tail, next);
                continue;
            }
            let value = self.heap.with(next, |node| node.value.load(SeqCst));
            // If the head left and came back since it was read, `next` may be long gone.
            if self.head.swing(head, next) {
                break Some((L::node(head), value));
            }
        };
        self.reclaimer.leave(&self.heap, taken.map(|(dummy, _)| dummy));
        taken.map(|(_, value)| value)
    }

    fn draw(&self) -> Result<String, String> {
        draw(&self.heap, self.head.target())
    }
}

fn scenario<L: Link, R: Reclaimer>() -> Scenario<Queue<L, R>> {
    Scenario::new(Queue::<L, R>::of_three)
        .thread("slow", |queue| _ = call("dequeue", || queue.dequeue()))
        .thread("fast", |queue| {
            call("dequeue", || queue.dequeue());
            call("enqueue 4", || queue.enqueue(4));
            (0..3).for_each(|_| _ = call("dequeue", || queue.dequeue()));
        })
        .show(|queue| queue.draw().unwrap_or_else(|broken| broken))
        .invariant(|queue| queue.draw().map(drop).map_err(|list| format!("the queue is {list}")))
}

fn scripted<L: Link, R: Reclaimer>() -> Result<Report, Failure> {
    scenario::<L, R>().check(Script::new().until("slow", StepKind::Cas).finish("fast"))
}

const CASES: [Case; 6] = [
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
        why: "A and B are not reused while slow names them",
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
    Case {
        name: "narrow",
        defence: "a 2-bit tag",
        why: "after four changes the tag is back where it was",
        should_fail: true,
        run: scripted::<Tagged<2>, AtOnce>,
    },
];

const LESSON: Lesson = Lesson { story: STORY, cases: &CASES };

fn main() {
    LESSON.main();
}

#[test]
fn the_last_screen_has_the_bug_and_the_table() {
    LESSON.assert_last_screen(&["NO", "yes", "yes", "yes", "yes", "NO"]);
}

#[test]
fn the_script_shows_what_it_says_and_the_defences_hold_in_every_schedule() {
    use latchless_check::Search;
    assert!(CASES.iter().all(|case| (case.run)().err().map(|it| it.fatal_aba().is_some())
        == case.should_fail.then_some(true)));
    scenario::<Tagged<64>, AtOnce>().check(Search::exhaustive(2)).unwrap();
    scenario::<Linked, AtOnce>().check(Search::exhaustive(2)).unwrap();
    scenario::<Plain, Hazards>().check(Search::exhaustive(1)).unwrap();
    scenario::<Plain, Epochs>().check(Search::exhaustive(1)).unwrap();
}
