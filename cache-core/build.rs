//! Sets `cfg(supported)`, so that on any other target the crate has one error and not hundreds.

fn main() {
    let target = |key: &str| std::env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(supported)");
    if ["OS", "POINTER_WIDTH", "ENDIAN"].map(target) == ["linux", "64", "little"]
        && matches!(&*target("ARCH"), "x86_64" | "aarch64")
    {
        println!("cargo::rustc-cfg=supported");
    }
}
