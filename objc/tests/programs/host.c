/* Has no libobjc of its own. It runs the main of each plug-in, loaded into a scope of its own. */

#include <dlfcn.h>
#include <stdio.h>

int main(int argc, char **argv) {
    for (int i = 1; i < argc; i++) {
        void *plugin = dlopen(argv[i], RTLD_NOW | RTLD_LOCAL);
        if (!plugin || dlerror() || ((int (*)(void))dlsym(plugin, "main"))() || dlerror()) return 1;
    }
    puts("done");
    return 0;
}
