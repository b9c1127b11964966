//! Makes `dlclose` leave this code mapped: the kernel keeps pointers to the signal handler and to
//! each thread's latest rseq descriptor.
//!
//! That takes the loader's lock. A constructor has it already, whereas an insert could be made
//! under a lock of the host's that some other constructor waits for.

#[used]
#[unsafe(link_section = ".init_array")]
static PIN: extern "C" fn() = pin;

/// A linker takes an archive's member only if something refers to it.
#[inline]
pub fn link_the_pin() {
    std::hint::black_box(&raw const PIN);
}

extern "C" fn pin() {
    unsafe extern "C" {
        /// The linker's name for the ELF header of this program or library.
        static __ehdr_start: libc::Elf64_Ehdr;
    }
    // SAFETY: the header is mapped and constant, and `info` is used only once `dladdr` fills it.
    unsafe {
        let own_headers = (&raw const __ehdr_start).addr() as u64 + __ehdr_start.e_phoff;
        let is_main_program = own_headers == libc::getauxval(libc::AT_PHDR);
        let mut info: libc::Dl_info = std::mem::zeroed();
        if !is_main_program && libc::dladdr((&raw const __ehdr_start).cast(), &mut info) != 0 {
            libc::dlopen(info.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE);
        }
    }
}
