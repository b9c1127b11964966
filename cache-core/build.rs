//! Refuses an unsupported target in one sentence, before the compiler finds hundreds of errors.

fn main() {
    let target = |key: &str| std::env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    println!("cargo::rerun-if-changed=build.rs");
    if ["OS", "POINTER_WIDTH", "ENDIAN"].map(target) != ["linux", "64", "little"]
        || !matches!(&*target("ARCH"), "x86_64" | "aarch64")
    {
        println!(
            "cargo::error=cache-core supports only 64-bit little-endian Linux on x86_64 and arm64."
        );
    }
}
