//! What the ABA examples share: ways to defend a linked structure, and how a lesson is printed.

// Each example uses its own part.
#![allow(dead_code)]

pub mod lesson;
pub mod links;
mod notation;
pub mod reclaimers;

use latchless_check::atomic::{AtomicU32, Ordering::SeqCst};
use latchless_check::heap::{Heap, Ptr};
use links::Link;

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
