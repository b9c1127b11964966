/* Asks each thread whether its PC is in the reader, or another handler may lie above one. */

extern const char __start_reader[], __stop_reader[];

enum answer { SILENT, INSIDE, OUTSIDE };
/* The question's number, times four, plus the answer. */
static atomic_long question;
static atomic_int asked_thread;

static bool may_be_in_a_handler(const ucontext_t *context) {
    for (int number = 1; number < 32; number++) {
        struct sigaction action;
        sigaction(number, NULL, &action);
        bool is_caught = action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN;
        bool is_hidden = action.sa_flags & SA_NODEFER;
        if (is_caught && (is_hidden || sigismember(&context->uc_sigmask, number))) return true;
    }
    return false;
}

static void answer(int number, siginfo_t *info, void *saved) {
    (void)number, (void)info;
    const ucontext_t *context = saved;
#ifdef __x86_64__
    uintptr_t pc = context->uc_mcontext.gregs[REG_RIP];
#else
    uintptr_t pc = context->uc_mcontext.pc;
#endif
    uintptr_t end = (uintptr_t)__stop_reader - (PLANTED == RANGE_SHORT ? 8 : 0);
    long open = question & ~3L;
    bool is_inside = ((uintptr_t)__start_reader <= pc && pc < end) ||
                     (PLANTED != BARE_PC && may_be_in_a_handler(context));
    if (asked_thread == gettid())
        atomic_compare_exchange_strong(&question, &open, open + (is_inside ? INSIDE : OUTSIDE));
}

__attribute__((constructor)) static void start_signals(void) {
    struct sigaction action = {.sa_sigaction = answer, .sa_flags = SA_SIGINFO | SA_RESTART};
    if (DESIGN == SIGNALS) sigaction(SIGRTMIN + 3, &action, NULL);
}

static enum answer ask(int thread) {
    asked_thread = thread;
    question = (question | 3) + 1;
    for (int naps = 0; naps < 300 && question % 4 == SILENT; naps++) {
        if (tgkill(getpid(), thread, naps ? 0 : SIGRTMIN + 3)) return errno == ESRCH ? OUTSIDE : INSIDE;
        usleep(50);
    }
    return question % 4;
}

static int list_threads(int *threads, int room) {
    DIR *tasks = opendir("/proc/self/task");
    if (!tasks) return -1;
    int count = 0;
    for (struct dirent *task; count < room && (task = readdir(tasks));)
        if (atoi(task->d_name)) threads[count++] = atoi(task->d_name);
    closedir(tasks);
    return count;
}

static bool every_thread_is_outside(void) {
    /* A listing may skip a thread when another exits, but then the next one differs. */
    int threads[512], again[512], count = list_threads(threads, 512);
    if (count < 1 || count != list_threads(again, 512)) return false;
    if (memcmp(threads, again, count * sizeof *threads)) return false;
    for (int i = 0; i < count; i++) {
        enum answer said = threads[i] == gettid() ? OUTSIDE : INSIDE;
        for (int tries = 0; tries < 4 && said == INSIDE; tries++) said = ask(threads[i]);
        if (said == INSIDE || (said == SILENT && PLANTED != SILENCE_IS_CONSENT)) return false;
    }
    return true;
}
