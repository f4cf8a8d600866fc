//! A heap of nodes named A, B, C, ... that reuses addresses predictably and reports misuse.
//!
//! It has no unsafe code: a pointer is an index, so using a freed node is a report, not undefined
//! behaviour.

use crate::engine::{Context, Intent, Step};
use crate::record::Object;
use crate::trace::letters;
use crate::{FailureKind, StepKind};
use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

/// The address of a node in a [`Heap`], or null, which is the default.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Ptr(Option<usize>);

impl Ptr {
    /// The pointer to no node.
    pub const NULL: Self = Self(None);

    /// Whether this is [`NULL`](Self::NULL).
    #[must_use]
    pub fn is_null(self) -> bool {
        self.0.is_none()
    }
}

impl fmt::Debug for Ptr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map_or("null".into(), letters))
    }
}

/// Nodes of type `T`. An allocation takes the address that has been free the longest.
///
/// Misuse fails the schedule; outside a scenario it panics.
///
/// ```
/// use latchless_check::{FailureKind, Scenario, Search, heap::Heap};
///
/// let failure = Scenario::new(Heap::new)
///     .thread("one", |heap| {
///         let node = heap.alloc(7);
///         heap.free(node);
///         heap.with(node, |value| *value);
///     })
///     .check(Search::exhaustive(0))
///     .unwrap_err();
/// assert_eq!(failure.kind(), FailureKind::UseAfterFree);
/// ```
pub struct Heap<T> {
    nodes: Mutex<Nodes<T>>,
    is_type_stable: bool,
}

struct Nodes<T> {
    contents: Vec<Arc<T>>,
    free: VecDeque<usize>,
    /// Keeps the memory of overwritten contents, so that no new atomic has an old one's address.
    former: Vec<Weak<T>>,
}

impl<T> Heap<T> {
    /// Makes a heap like the system's, in which a freed node must not be used.
    #[must_use]
    pub const fn new() -> Self {
        Self {
            nodes: Mutex::new(Nodes {
                contents: Vec::new(),
                free: VecDeque::new(),
                former: Vec::new(),
            }),
            is_type_stable: false,
        }
    }

    /// Makes a heap like a node pool, in which a freed node may still be used and keeps its contents.
    /// Tagged pointers need that.
    #[must_use]
    pub const fn pool() -> Self {
        let mut heap = Self::new();
        heap.is_type_stable = true;
        heap
    }

    /// Allocates a node that holds `contents`.
    #[track_caller]
    pub fn alloc(&self, contents: T) -> Ptr {
        self.place(Arc::new(contents), true)
    }

    /// Like [`alloc`](Self::alloc), but a reused node keeps what it held, tags included.
    #[track_caller]
    pub fn reuse_or(&self, contents: T) -> Ptr {
        self.place(Arc::new(contents), false)
    }

    /// Frees a node.
    #[track_caller]
    pub fn free(&self, node: Ptr) {
        let step = self.begin();
        let was_live = self.is_live(node);
        if was_live {
            self.nodes().free.extend(node.0);
            step.as_ref().inspect(|step| step.release(self.object(node)));
        }
        end(step, &format!("free {node:?}"));
        if !was_live {
            misuse(FailureKind::DoubleFree, &format!("freed {node:?}, which was not allocated"));
        }
    }

    /// Follows a pointer, and lends the node to `f`.
    ///
    /// That is one step together with the first atomic access in `f`, so make only one there.
    #[track_caller]
    pub fn with<R>(&self, node: Ptr, f: impl FnOnce(&T) -> R) -> R {
        let step = self.begin();
        // An observer may look at freed nodes, to show a broken structure.
        let may_be_free =
            self.is_type_stable || Context::current().is_some_and(|it| it.is_observing.get());
        let contents = node.0.and_then(|index| self.nodes().contents.get(index).cloned());
        let Some(contents) = contents.filter(|_| may_be_free || self.is_live(node)) else {
            end(step, &format!("use {node:?}"));
            misuse(FailureKind::UseAfterFree, &format!("used {node:?}, which is not allocated"))
        };
        let Some(mut step) = step else { return f(&contents) };
        step.only_read();
        step.lend(format!("{node:?}"), format!("look at {node:?}"), || f(&contents))
    }

    /// Whether `node` is allocated. It is not a step: use it in invariants and final checks.
    #[must_use]
    pub fn is_live(&self, node: Ptr) -> bool {
        let nodes = self.nodes();
        node.0.is_some_and(|index| index < nodes.contents.len() && !nodes.free.contains(&index))
    }

    /// The allocated nodes, for finding leaks. It is not a step.
    #[must_use]
    pub fn live(&self) -> Vec<Ptr> {
        let count = self.nodes().contents.len();
        (0..count).map(|index| Ptr(Some(index))).filter(|&node| self.is_live(node)).collect()
    }

    #[track_caller]
    fn place(&self, mut contents: Arc<T>, overwrites: bool) -> Ptr {
        let (step, start) = (self.begin(), Arc::as_ptr(&contents).addr());
        let mut nodes = self.nodes();
        let reused = nodes.free.pop_front();
        match reused {
            Some(index) if overwrites => {
                std::mem::swap(&mut nodes.contents[index], &mut contents);
                nodes.former.extend(step.is_some().then(|| Arc::downgrade(&contents)));
            }
            Some(_) => {}
            None => nodes.contents.push(contents.clone()),
        }
        let node = Ptr(reused.or(Some(nodes.contents.len() - 1)));
        drop(nodes);
        if let Some(step) = &step {
            step.acquire(self.object(node));
            if reused.is_none() || overwrites {
                step.context.add_block(start..start + size_of::<T>());
            }
        }
        end(step, &format!("allocate {node:?}{}", if reused.is_some() { " again" } else { "" }));
        node
    }

    #[track_caller]
    fn begin(&self) -> Option<Step> {
        let heap = Object::Cell(std::ptr::from_ref(&self.nodes).addr());
        Step::begin(Intent::new(StepKind::Node), Some(heap.into()))
    }

    /// Where a free is ordered before the node's next allocation.
    fn object(&self, node: Ptr) -> Object {
        Object::Node(std::ptr::from_ref(&self.nodes).addr(), node.0.unwrap_or_default())
    }

    fn nodes(&self) -> MutexGuard<'_, Nodes<T>> {
        self.nodes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Default for Heap<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for Heap<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Heap").field("live", &self.live()).finish()
    }
}

fn end(step: Option<Step>, text: &str) {
    if let Some(step) = step {
        step.end(text.to_owned());
    }
}

#[track_caller]
fn misuse(kind: FailureKind, what: &str) -> ! {
    match Context::current() {
        Some(context) => context.fail(kind, what),
        None => panic!("{what}"),
    }
}
