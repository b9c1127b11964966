//! Where a run took place.

use serde::{Deserialize, Serialize};
use std::{env, fs};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Host {
    pub architecture: String,
    pub kernel: String,
    /// What `MCACHE_RECLAIM` asked for.
    pub reclaim: String,
    /// The back ends that the checks ran under.
    pub backends: Vec<String>,
    pub emulated: bool,
}

impl Host {
    pub(super) fn current() -> Self {
        let kernel =
            nix::sys::utsname::uname().map(|name| name.release().to_string_lossy().into_owned());
        Self {
            architecture: env::consts::ARCH.into(),
            kernel: kernel.unwrap_or_else(|_| "unknown".into()),
            reclaim: setting("MCACHE_RECLAIM").unwrap_or_else(|| "auto".into()),
            backends: Vec::new(),
            emulated: setting("MCACHE_EMULATED").is_some_and(|value| value != "0")
                || kernel_is_foreign(),
        }
    }
}

fn setting(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

/// A user-mode emulator answers `uname` for its guest, but leaves this file to the real kernel.
fn kernel_is_foreign() -> bool {
    fs::read_to_string("/proc/sys/kernel/arch").is_ok_and(|arch| arch.trim() != env::consts::ARCH)
}
