//! The outcomes of a program, straight from the axioms. It shares nothing with the harness: it guesses each
//! read's value and each modification order, and keeps the graphs that are consistent.
//!
//! The names are those of "Repairing Sequential Consistency in C/C++11" (Lahav and others, 2017).

use crate::program::{LOCATIONS, Op, Outcome, Program};
use latchless_check::atomic::Ordering::{self, *};
use std::collections::BTreeSet;
use std::ops::{BitAnd, BitOr, Mul};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Model {
    Rc11,
    /// RC11, except that only updates continue a release sequence, as in C++20.
    Rc11WithCpp20Sequences,
    /// The wording of C++20, which has no rule against values out of thin air.
    Cpp20,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Read,
    Write,
    Fence,
}

#[derive(Clone, Copy)]
struct Event {
    /// `None` for a location's first value.
    thread: Option<usize>,
    kind: Kind,
    location: Option<usize>,
    value: u8,
    order: Ordering,
    /// A write that is one update with the read before it.
    ends_update: bool,
}

/// Row `a` has bit `b` if `a` is related to `b`.
#[derive(Clone, Copy, PartialEq)]
struct Relation([u32; 32]);

impl Relation {
    fn of(len: usize, is_related: impl Fn(usize, usize) -> bool) -> Self {
        let row = |a| (0..len).filter(|&b| a < len && is_related(a, b)).map(|b| 1 << b).sum();
        Self(std::array::from_fn(row))
    }

    fn has(&self, a: usize, b: usize) -> bool {
        self.0[a] >> b & 1 == 1
    }

    fn plus(self) -> Self {
        let longer = self | (self * self);
        if longer == self { self } else { longer.plus() }
    }

    fn or_same(self) -> Self {
        Self(std::array::from_fn(|a| self.0[a] | 1 << a))
    }

    fn is_irreflexive(self) -> bool {
        (0..32).all(|a| !self.has(a, a))
    }
}

impl BitOr for Relation {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|a| self.0[a] | other.0[a]))
    }
}

impl BitAnd for Relation {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(std::array::from_fn(|a| self.0[a] & other.0[a]))
    }
}

/// Composition.
impl Mul for Relation {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self(self.0.map(|mut row| {
            let mut reached = 0;
            while row != 0 {
                reached |= other.0[row.trailing_zeros() as usize];
                row &= row - 1;
            }
            reached
        }))
    }
}

/// Each way to pick one item from every list.
fn product<T: Clone>(lists: impl IntoIterator<Item = Vec<T>>) -> Vec<Vec<T>> {
    lists.into_iter().fold(vec![Vec::new()], |heads, list| {
        let longer = |head: &Vec<T>| {
            Vec::from_iter(list.iter().map(|item| [&head[..], std::slice::from_ref(item)].concat()))
        };
        heads.iter().flat_map(longer).collect()
    })
}

/// The orders of `writes` that keep each thread's own, as coherence is bound to ask.
fn orders(writes: &[usize], events: &[Event]) -> Vec<Vec<usize>> {
    let mut all = Vec::from_iter(writes.is_empty().then(Vec::new));
    for (at, &first) in writes.iter().enumerate() {
        if writes[..at]
            .iter()
            .all(|&other| events[other].thread.is_some_and(|it| Some(it) != events[first].thread))
        {
            let rest = orders(&[&writes[..at], &writes[at + 1..]].concat(), events);
            all.extend(rest.into_iter().map(|rest| [vec![first], rest].concat()));
        }
    }
    all
}

/// Each sequence of events that a thread can make after `done`, if a read may give any of its location's `values`.
fn runs(thread: usize, ops: &[Op], values: &[Vec<u8>], done: Vec<Event>) -> Vec<Vec<Event>> {
    let Some((&op, mut rest)) = ops.split_first() else { return vec![done] };
    let event = |kind, location, value, order| Event {
        thread: Some(thread),
        kind,
        location,
        value,
        order,
        ends_update: false,
    };
    let read = |at, value, order| event(Kind::Read, Some(at), value, order);
    let write = |at, value, order| event(Kind::Write, Some(at), value, order);
    let update = |at, old, new, order| {
        vec![read(at, old, order), Event { ends_update: true, ..write(at, new, order) }]
    };
    let each = |at: usize, events: &dyn Fn(u8) -> Vec<Event>| {
        Vec::from_iter(values[at].iter().map(|&it| events(it)))
    };
    let courses = match op {
        Op::Load(at, order) => each(at, &|value| vec![read(at, value, order)]),
        Op::Store(at, value, order) => vec![vec![write(at, value, order)]],
        Op::Swap(at, new, order) => each(at, &|old| update(at, old, new, order)),
        Op::Cas(at, old, new, [success, failure]) => each(at, &|found| {
            if found == old {
                update(at, old, new, success)
            } else {
                vec![read(at, found, failure)]
            }
        }),
        Op::Fence(order) => vec![vec![event(Kind::Fence, None, 0, order)]],
        Op::IfSet => {
            if done.iter().rfind(|it| it.kind == Kind::Read).is_some_and(|it| it.value == 0) {
                rest = rest.get(1..).unwrap_or_default();
            }
            vec![Vec::new()]
        }
    };
    courses
        .into_iter()
        .flat_map(|new| runs(thread, rest, values, [&done[..], &new].concat()))
        .collect()
}

pub(crate) fn outcomes(program: &Program, model: Model) -> BTreeSet<Outcome> {
    let mut values = vec![vec![0]; LOCATIONS];
    for &op in program.iter().flatten() {
        if let Op::Store(at, value, _) | Op::Swap(at, value, _) | Op::Cas(at, _, value, _) = op {
            assert!(!values[at].contains(&value), "a value must tell its write");
            values[at].push(value);
        }
    }
    let first = |at| Event {
        thread: None,
        kind: Kind::Write,
        location: Some(at),
        value: 0,
        order: Relaxed,
        ends_update: false,
    };
    let mut outcomes = BTreeSet::new();
    for threads in product(
        program.iter().enumerate().map(|(thread, ops)| runs(thread, ops, &values, Vec::new())),
    ) {
        let events = Vec::from_iter((0..LOCATIONS).map(first).chain(threads.concat()));
        let read = |run: &Vec<Event>| {
            Vec::from_iter(run.iter().filter(|it| it.kind == Kind::Read).map(|it| it.value))
        };
        for mo in consistent_orders(&events, model) {
            let last = std::array::from_fn(|at| events[*mo[at].last().unwrap()].value);
            outcomes.insert((threads.iter().map(read).collect(), last));
        }
    }
    outcomes
}

/// The modification orders with which these events are consistent.
fn consistent_orders(events: &[Event], model: Model) -> Vec<Vec<Vec<usize>>> {
    let len = events.len();
    let pairs =
        |test: &dyn Fn(Event, Event) -> bool| Relation::of(len, |a, b| test(events[a], events[b]));
    let only = |test: &dyn Fn(Event) -> bool| Relation::of(len, |a, b| a == b && test(events[a]));
    let is_loc = |a: Event, b: Event| a.location.is_some() && a.location == b.location;
    let rf = pairs(&|w, r| {
        w.kind == Kind::Write && r.kind == Kind::Read && is_loc(w, r) && w.value == r.value
    });
    if (0..len).any(|r| events[r].kind == Kind::Read && !(0..len).any(|w| rf.has(w, r))) {
        return Vec::new();
    }
    let po = Relation::of(len, |a, b| {
        a < b
            && events[b].thread.is_some()
            && events[a].thread.is_none_or(|it| Some(it) == events[b].thread)
    });
    if model != Model::Cpp20 && !(po | rf).plus().is_irreflexive() {
        return Vec::new();
    }
    let (loc, other_loc) = (pairs(&is_loc), pairs(&|a, b| !is_loc(a, b)));
    let rmw = Relation::of(len, |r, w| w == r + 1 && events[w].ends_update);
    let [reads, writes, fences] =
        [Kind::Read, Kind::Write, Kind::Fence].map(|kind| only(&|it| it.kind == kind));
    let releases =
        only(&|it| it.kind != Kind::Read && matches!(it.order, Release | AcqRel | SeqCst));
    let acquires =
        only(&|it| it.kind != Kind::Write && matches!(it.order, Acquire | AcqRel | SeqCst));
    let head = if model == Model::Rc11 { writes * (po & loc).or_same() * writes } else { writes };
    let rs = head * (rf * rmw).plus().or_same();
    let sw =
        releases * (fences * po).or_same() * rs * rf * reads * (po * fences).or_same() * acquires;
    let hb = (po | sw).plus();
    let (sc, from) = (only(&|it| it.order == SeqCst), Relation::of(len, |r, w| rf.has(w, r)));
    let sc_fences = sc & fences;

    let is_consistent = |order: &Vec<Vec<usize>>| {
        let rank =
            |event| order.iter().find_map(|writes| writes.iter().position(|&it| it == event));
        let mo = Relation::of(len, |a, b| {
            loc.has(a, b) && rank(a).zip(rank(b)).is_some_and(|(a, b)| a < b)
        });
        let rb = from * mo;
        let eco = (rf | mo | rb).plus();
        if !(hb * eco.or_same()).is_irreflexive() || (rmw & (rb * mo)).0 != [0; 32] {
            return false;
        }
        let (before, after) = (sc | (sc_fences * hb.or_same()), sc | (hb.or_same() * sc_fences));
        let psc = if model == Model::Cpp20 {
            // There an update is one operation.
            let sb = Relation::of(len, |a, b| po.has(a, b) && !rmw.has(a, b));
            let strongly = (po | (sc * sw * sc) | (sb * hb * sb)).plus();
            (sc * strongly * sc) | (before * eco * after)
        } else {
            let scb = po | ((po & other_loc) * hb * (po & other_loc)) | (hb & loc) | mo | rb;
            (before * scb * after) | (sc_fences * (hb | (hb * eco * hb)) * sc_fences)
        };
        psc.plus().is_irreflexive()
    };
    let writes_to = |at| {
        Vec::from_iter(
            (0..len)
                .filter(|&it| events[it].kind == Kind::Write && events[it].location == Some(at)),
        )
    };
    product((0..LOCATIONS).map(|at| orders(&writes_to(at), events)))
        .into_iter()
        .filter(is_consistent)
        .collect()
}
