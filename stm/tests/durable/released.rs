//! A program that `.ci/disks` builds on the first release. It adds an entry, and keeps the store until its input ends.

use latchless_stm::durable::{Error, Store};

fn add_entry() -> Result<(Store, usize), Error> {
    let store = Store::open(std::env::args_os().nth(1).expect("a directory"))?;
    // It is stored as bytes, as the tests' values are.
    let map = store.map::<u32, std::ffi::CString>("entries")?;
    let len = store.atomically(|tx| {
        let len = map.len(tx)?;
        map.insert(tx, len as u32, c"released".into()).map(|_| len + 1)
    })?;
    Ok((store, len))
}

fn main() {
    match add_entry() {
        Ok((_store, len)) => {
            println!("{len} entries");
            std::io::stdin().lines().count();
        }
        Err(error) => println!("{error}"),
    }
}
