//! Stores that earlier releases have written. They must never change, and every release must open them.
//!
//! `format-1` was copied while it was open, and has a checkpoint, a closed log from before a crash, and a last log
//! with every kind of change, a commit with no mark after it, and a torn one.

use super::{Blob, files, new_dir, reopened};
use latchless_stm::durable::Store;
use latchless_stm::{abort, snapshot};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Dot,
    Circle(f64),
    Line(i8, i8),
    Label { text: String },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Everything {
    numbers: (u8, i16, u32, i64, u64, i128, u128, f32),
    others: (bool, char, (), Option<u8>, Option<u8>),
    bytes: Blob,
    shapes: Vec<Shape>,
    table: BTreeMap<(u8, u8), String>,
}

fn everything() -> Everything {
    Everything {
        numbers: (255, -300, 70_000, i64::MIN, u64::MAX, i128::MIN, u128::MAX, 0.5),
        others: (true, 'é', (), None, Some(0)),
        bytes: Blob((0..=255).collect()),
        shapes: vec![
            Shape::Dot,
            Shape::Circle(1.25),
            Shape::Line(-1, 1),
            Shape::Label { text: "名".into() },
        ],
        table: [((1, 2), "pair".into())].into(),
    }
}

fn format_1() -> tempfile::TempDir {
    let dir = new_dir();
    // Two packages build this test, from different folders.
    let above = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).ancestors();
    let fixture = above.map(|it| it.join("tests/durable/format-1")).find(|it| it.exists());
    for (name, bytes) in files(fixture.unwrap()) {
        std::fs::write(dir.path().join(name), bytes).unwrap();
    }
    dir
}

#[test]
fn a_map_of_format_1_opens_as_an_ordered_one() {
    reopened(format_1(), |store| {
        let stock = store.btree_map::<String, u32>("stock").unwrap();
        let text = snapshot(|view| format!("{:?}", stock.entries(view).unwrap()));
        assert_eq!(text, r#"[("pear", 30), ("quince", 4)]"#);
    });
}

#[test]
fn format_1_opens_whole() {
    let dir = format_1();
    let log = Store::inspect(&dir).unwrap();
    assert_eq!((log.checkpointed, log.records.len(), log.discarded > 0), (6, 7, true));
    reopened(&dir, |store| {
        assert_eq!(store.names(), ["", "cleared", "everything", "jobs", "später", "stock"]);
        let other = Everything { shapes: vec![], ..everything() };
        assert_eq!(store.var("everything", other).unwrap().read_atomic(), everything());
        assert_eq!(["", "später"].map(|name| store.var(name, 0).unwrap().read_atomic()), [3, -1]);

        let entries = |name| {
            let map = store.map::<String, u32>(name).unwrap();
            snapshot(|view| {
                map.entries(view)
                    .unwrap()
                    .into_iter()
                    .map(|(k, v)| (k.clone(), *v))
                    .collect::<BTreeMap<_, _>>()
            })
        };
        assert_eq!(entries("stock"), [("pear".into(), 30), ("quince".into(), 4)].into());
        assert_eq!(entries("cleared"), [("new".into(), 1)].into());
        let jobs = store.queue::<Shape>("jobs").unwrap();
        let waiting =
            store.try_atomically(|tx| abort::<(), _>(jobs.drain(tx)?)).unwrap().unwrap_err();
        assert_eq!(waiting, [Shape::Line(2, 3), Shape::Circle(9.0)]);
    });
}
