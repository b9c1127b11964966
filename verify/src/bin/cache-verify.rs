//! The program is a library, so that cargo can compile it while its dependencies are optimised.

fn main() -> std::process::ExitCode {
    cache_verify::main()
}
