/* Two plug-ins: tiny.so, and with EMBEDDING the one that libmcache.a is linked into. */

#ifdef EMBEDDING
__thread char message[4096];
#else
/* Each copy that is loaded takes this much of the loader's spare static TLS. */
static __thread char message[16] __attribute__((tls_model("initial-exec")));

void on_load(void) __attribute__((weak));

__attribute__((constructor)) static void load(void) {
    if (on_load) on_load();
}
#endif

char *plugin_message(void) { return message; }
