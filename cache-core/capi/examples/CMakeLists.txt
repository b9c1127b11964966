# cmake -S . -B build -DCMAKE_PREFIX_PATH=PREFIX, after install.sh PREFIX.
cmake_minimum_required(VERSION 3.13)
project(mcache_examples C)

find_package(mcache 0.1 REQUIRED)
find_package(Threads REQUIRED)

add_executable(classes classes.c)
target_link_libraries(classes PRIVATE mcache::mcache Threads::Threads)

add_executable(classes-static classes.c)
target_link_libraries(classes-static PRIVATE mcache::static Threads::Threads)
