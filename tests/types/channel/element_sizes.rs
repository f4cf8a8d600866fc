//! Very large elements, and ones of no size.

use kit::channel::{CAPACITIES, Task, block_on, open};
use kit::sizes::Sample;
use latchless::channel::{Receiver, Select, Sender, never, select};
use std::time::Duration;

kit::for_both_sizes!(channel_tries, channel_waits, channel_futures, channel_select);

fn channel_tries<T: Sample>() {
    for capacity in CAPACITIES {
        let (sender, receiver) = open(capacity);
        let mut waiting = receiver.recv_async();
        assert!(Task::new().poll(&mut waiting).is_pending() && sender.try_send(T::VALUE).is_ok());
        receiver.try_recv().unwrap().check();
    }
}

fn channel_waits<T: Sample>() {
    on_channels::<T>(|to| to.send(T::VALUE).is_ok(), |from| from.iter().next().unwrap().check());
    on_channels::<T>(
        |to| to.send_timeout(T::VALUE, Duration::MAX).is_ok(),
        |from| from.recv_timeout(Duration::MAX).unwrap().check(),
    );
}

fn channel_futures<T: Sample>() {
    on_channels::<T>(
        |to| block_on(to.send_async(T::VALUE)).is_ok(),
        |from| block_on(from.recv_async()).unwrap().check(),
    );
}

fn channel_select<T: Sample>() {
    on_channels::<T>(
        |to| to.send(T::VALUE).is_ok(),
        |from| Select::new().recv(from, |it| it.unwrap().check()).wait(),
    );
    on_channels::<T>(
        |to| select! { send(to, T::VALUE) -> sent => sent.is_ok() },
        |from| select! { recv(from) -> it => it.unwrap().check(), recv(never::<u8>()) -> _ => panic!() },
    );
}

/// Runs the two on threads of their own, for each flavor. The receiver is gone for the second send.
fn on_channels<T: Sample>(send: fn(&Sender<T>) -> bool, recv: fn(&Receiver<T>)) {
    for capacity in CAPACITIES {
        let (sender, receiver) = open(capacity);
        let with_stack = || std::thread::Builder::new().stack_size(2 << 20);
        let receiving = with_stack().spawn(move || recv(&receiver)).unwrap();
        assert!(send(&sender));
        receiving.join().unwrap();
        assert!(!send(&sender));
    }
}
