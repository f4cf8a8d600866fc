//! Sets `latchless_asm` where atomics may be inline assembly. Miri cannot run that, and
//! ThreadSanitizer cannot see it, so it would report races. Stable Rust has no `cfg` for the latter.

fn main() {
    let cfg = |name| std::env::var(format!("CARGO_CFG_{name}")).ok();
    let has = |name, value| cfg(name).is_some_and(|all| all.split(',').any(|one| one == value));
    let is_watched = cfg("MIRI").is_some() || has("SANITIZE", "thread");
    if has("TARGET_ARCH", "x86_64") && has("TARGET_POINTER_WIDTH", "64") && !is_watched {
        println!("cargo::rustc-cfg=latchless_asm");
    }
    println!("cargo::rustc-check-cfg=cfg(latchless_asm)");
    println!("cargo::rerun-if-changed=build.rs");
}
