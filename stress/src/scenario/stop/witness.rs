//! Sees the system calls by which a library could restart a reader that is running on another CPU.
//!
//! Any signal aborts a restartable sequence, so a reader that is stopped in the usual way is safe
//! whatever its collector does. A reader that has left rseq is not, and can stand for one that never
//! lost its CPU. It is then owed a restart only if one of these calls was made meanwhile.
//!
//! A seccomp filter reports each call to a thread here, which lets it go on unchanged. So it does
//! not matter how the library makes it.

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, c_int, c_long, sock_filter};
use nix::errno::Errno;
use nix::unistd::gettid;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU8};
use std::sync::{Arc, Barrier, OnceLock};
use std::time::{Duration, Instant};

const WATCHED: &[c_long] = &[
    libc::SYS_membarrier,
    libc::SYS_sched_setaffinity,
    // A signal restarts its receiver.
    libc::SYS_kill,
    libc::SYS_tkill,
    libc::SYS_tgkill,
    libc::SYS_rt_sigqueueinfo,
    libc::SYS_rt_tgsigqueueinfo,
    // `/proc` would tell, truly, that the reader has been off its CPU.
    libc::SYS_read,
    libc::SYS_pread64,
];

/// The reader may need a lock that the caller holds, so a call is not kept waiting for ever.
const LONGEST_DELAY: Duration = Duration::from_secs(1);

const IDLE: u8 = 0;
const HELD: u8 = 1;
const OWED_A_RESTART: u8 = 2;
/// The reader is going on where it stopped. Nothing could restart it now, so calls wait.
const FINISHING: u8 = 3;

/// All accesses are SeqCst: each call comes wholly before the reader's release, or after its lookup.
#[derive(Default)]
pub struct Witness {
    state: AtomicU8,
    reader: AtomicI32,
    /// A thread that is bound to a CPU can preempt the reader there with no further call.
    has_bound_a_thread: AtomicBool,
}

impl Witness {
    /// Watches the calling thread, and all that it starts from now on.
    pub fn start() -> nix::Result<Arc<Self>> {
        // Kernels that have this barrier can also let a reported call go on.
        let commands = membarrier([libc::MEMBARRIER_CMD_QUERY as u64, 0, 0])?;
        if commands & c_long::from(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ) == 0 {
            return Err(Errno::ENOSYS);
        }
        let witness = Arc::new(Self::default());
        let handshake = Arc::new((Barrier::new(2), OnceLock::<nix::Result<c_int>>::new()));
        let (serving, shared) = (Arc::clone(&witness), Arc::clone(&handshake));
        // It comes before the filter, so that its own calls are not watched. It must also be done
        // with starting, which takes the loader's lock: `dlopen` reads while it holds that.
        std::thread::spawn(move || {
            shared.0.wait();
            shared.1.wait().map(|listener| serving.serve(listener))
        });
        let (has_started, listener) = &*handshake;
        has_started.wait();
        (*listener.get_or_init(install_filter))?;
        Ok(witness)
    }

    /// The calling thread has stopped inside a sequence.
    pub fn hold(&self) {
        self.reader.store(gettid().as_raw(), SeqCst);
        self.state.store(HELD, SeqCst);
    }

    /// It is about to go on. Tells whether it must start over.
    pub fn release(&self) -> bool {
        self.has_bound_a_thread.load(SeqCst)
            || self.state.compare_exchange(HELD, FINISHING, SeqCst, SeqCst).is_err()
    }

    /// Its lookup is over.
    pub fn rest(&self) {
        self.state.store(IDLE, SeqCst);
    }

    fn serve(&self, listener: c_int) {
        loop {
            // SAFETY: all zeros is a valid notice, and the request only fills it.
            let (status, notice) = unsafe {
                let mut notice: libc::seccomp_notif = std::mem::zeroed();
                (libc::ioctl(listener, libc::SECCOMP_IOCTL_NOTIF_RECV, &raw mut notice), notice)
            };
            if status != 0 {
                // A signal came to this thread or to the caller, who will call again.
                continue;
            }
            self.note(&notice);
            let flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32;
            let answer = libc::seccomp_notif_resp { id: notice.id, val: 0, error: 0, flags };
            // SAFETY: the request only reads the answer.
            while unsafe { libc::ioctl(listener, libc::SECCOMP_IOCTL_NOTIF_SEND, &answer) } != 0
                && Errno::last() == Errno::EINTR
            {}
        }
    }

    fn note(&self, notice: &libc::seccomp_notif) {
        let [command, flags, cpu, ..] = notice.data.args;
        let restarts = match c_long::from(notice.data.nr) {
            // Tried here as well, since it fails in a process that has not registered for it.
            libc::SYS_membarrier => {
                command as c_int == libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ
                    && membarrier([command, flags, cpu]).is_ok()
            }
            libc::SYS_sched_setaffinity => {
                self.has_bound_a_thread.store(true, SeqCst);
                true
            }
            _ => notice.pid as i32 != self.reader.load(SeqCst),
        };
        let began = Instant::now();
        while restarts
            && self.state.compare_exchange(HELD, OWED_A_RESTART, SeqCst, SeqCst) == Err(FINISHING)
            && began.elapsed() < LONGEST_DELAY
        {
            std::thread::yield_now();
        }
    }
}

fn membarrier([command, flags, cpu]: [u64; 3]) -> nix::Result<c_long> {
    // SAFETY: it touches no memory.
    Errno::result(unsafe { libc::syscall(libc::SYS_membarrier, command, flags, cpu) })
}

/// Gives the descriptor on which the watched calls are reported.
fn install_filter() -> nix::Result<c_int> {
    let op = |code: u32, jt: usize, k| sock_filter { code: code as u16, jt: jt as u8, jf: 0, k };
    let tests = (WATCHED.iter().enumerate())
        .map(|(place, &call)| op(BPF_JMP | BPF_JEQ | BPF_K, WATCHED.len() - place, call as u32));
    let ends = [libc::SECCOMP_RET_ALLOW, libc::SECCOMP_RET_USER_NOTIF];
    // The call's number comes first in `seccomp_data`.
    let mut filter = vec![op(BPF_LD | BPF_W | BPF_ABS, 0, 0)];
    filter.extend(tests.chain(ends.map(|action| op(BPF_RET | BPF_K, 0, action))));
    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
    nix::sys::prctl::set_no_new_privs()?;
    let (mode, flags) = (libc::SECCOMP_SET_MODE_FILTER, libc::SECCOMP_FILTER_FLAG_NEW_LISTENER);
    // SAFETY: the kernel copies the program.
    let listener = unsafe { libc::syscall(libc::SYS_seccomp, mode, flags, &program) };
    Errno::result(listener as c_int)
}
